#include "values.h"

#include <chrono>
#include <cstring>

#include "../common/colour_table.h"
#include "parallel.h"

namespace gc {
namespace {

// Returns whether the 8 pixels from `at` equal the pixel before them, in all their channels.
bool is_run(const Channel& channel, i64 at) {
  const u8* loaded = channel.first + at * channel.stride;
  return channel.stride == 4 && !std::memcmp(loaded, loaded - 4, 32);
}

// A hash table that numbers words. No result depends on the seed, which only prevents a file from
// choosing words that collide.
class WordTable {
 public:
  struct Slot {
    u32 word, number;  // counted from 1
  };

  explicit WordTable(i64 most)
      : seed(u32(std::chrono::steady_clock::now().time_since_epoch().count())) {
    while (i64(1) << (32 - shift) < std::min<i64>(8 * most, 1 << 17)) --shift;
    slots.resize(size_t(1) << (32 - shift));
  }

  Slot& slot_of(u32 word) {
    size_t at = generic::scrambled(word ^ seed) >> shift;
    while (slots[at].word != word && slots[at].number) at = (at + 1) & (slots.size() - 1);
    return slots[at];
  }

 private:
  const u32 seed;
  int shift = 28;
  std::vector<Slot> slots;
};

// Returns the same as painted_code, mostly with two lookups instead of a search.
class CodeFinder {
 public:
  explicit CodeFinder(const ColourTable& colour_table)
      : colour_table(colour_table), lowest(colour_table.bounds[1]) {
    while ((i64(colour_table.bounds[255]) - lowest) >> shift >= kCells - 2) ++shift;
    for (int cell = 1, code = 0; cell <= kCells; ++cell) {
      while (code < 255 && colour_table.bounds[code + 1] <= lowest + (i64(cell - 1) << shift))
        ++code;
      first_codes[cell] = u8(code);
    }
  }

  u32 operator()(i32 value) const {
    const i32 key = generic::mapped_key(colour_table, value);
    const i64 cell = std::clamp<i64>(((key - lowest) >> shift) + 1, 0, kCells - 1);
    const u32 code = first_codes[cell], most = cell ? first_codes[cell + 1] : 0;
    if (most - code > 1) return generic::mapped_code(colour_table, value);
    return colour_table.bounds[most] <= key ? most : code;
  }

 private:
  static constexpr int kCells = 2048;
  const ColourTable& colour_table;
  const i64 lowest;
  int shift = 0;
  u8 first_codes[kCells + 1] = {};  // cell 0 holds all the keys that map to black
};

template <class Value>
void map_row(const Value* pixel, const ColourTable& colour_table, const CodeFinder& code_of,
             i64 stride, i64 count, u8* sdr) {
  for (i64 x = 0; x < count; ++x, pixel += stride, sdr += 3) {
    const u32 colour = generic::mapped_colour(colour_table, pixel, code_of);
    std::memcpy(sdr, &colour, 3);
  }
}

// The channel is a copy, which no store can alias.
void mark_stretch(const Channel u16s, u8* marks) {
  i64 i = 0;
  for (; i + 8 <= u16s.count; i += 8) {
    u16 loaded[8];  // all are loaded first, or each load would have to wait for the store before it
    for (int k = 0; k < 8; ++k) loaded[k] = get<u16>(u16s, i + k);
    for (int k = 0; k < 8; ++k) marks[loaded[k]] = 1;
  }
  for (; i < u16s.count; ++i) marks[get<u16>(u16s, i)] = 1;
}

}  // namespace

void map_colours(const Picture& picture, const ColourTable& given, int step, u8* sdr, int threads) {
  const i64 columns = (picture.width + i64(step) - 1) / step;
  const i64 rows = (picture.height + i64(step) - 1) / step;
  const int bands = workers_for(threads, rows * columns >> 16);
  parallel_for(threads, bands, [&](int, i64 band) {
    const ColourTable colour_table = given;  // a copy, which no store can alias
    const CodeFinder code_of(colour_table);
    const i64 stride = i64(step) * colour_table.channels;
    for (i64 y = rows * band / bands; y < rows * (band + 1) / bands; ++y) {
      const u8* row = picture.pixels + y * picture.width * stride * colour_table.bytes;
      if (colour_table.bytes == 2) {
        map_row(reinterpret_cast<const i16*>(row), colour_table, code_of, stride, columns,
                sdr + 3 * y * columns);
      } else {
        map_row(reinterpret_cast<const i32*>(row), colour_table, code_of, stride, columns,
                sdr + 3 * y * columns);
      }
    }
  });
}

void mark_u16s(const std::vector<Channel>& channels, u8* marks, int threads) {
  constexpr size_t kMarks = 1 << 16;
  const size_t size = channels.size() * kMarks;
  const i64 pixels = channels.front().count;
  // Each worker has its own marks, because the threads would otherwise contend for every cache
  // line.
  const int workers = workers_for(threads, pixels >> 17);
  std::vector<u8> helpers_marks(size_t(workers - 1) * size);
  parallel_pixels(workers, pixels, [&](int worker, i64 first, i64 count) {
    u8* into = worker ? &helpers_marks[size_t(worker - 1) * size] : marks;
    for (const Channel& u16s : channels) {
      mark_stretch(u16s.part(first, count), into);
      into += kMarks;
    }
  });
  const u8* helper = helpers_marks.data();
  for (int worker = 1; worker < workers; ++worker, helper += size)
    for (size_t i = 0; i < size; ++i) marks[i] |= helper[i];
}

i64 distinct_words(const Channel& given, i64 limit, u32* values) {
  const Channel words = given;
  WordTable table(limit);
  i64 size = 0;
  // Batches from across the picture come first, so that a constant sky does not delay the early
  // exit.
  constexpr i64 kStretch = 1024, kRounds = 16;
  for (i64 round = 0; round < kRounds; ++round)
    for (i64 first = round * kStretch; first < words.count; first += kRounds * kStretch) {
      const i64 last = std::min(first + kStretch, words.count);
      for (i64 i = first; i < last; ++i) {
        while (i > first && i + 8 < last && is_run(words, i)) i += 8;
        const u32 word = get<u32>(words, i);
        WordTable::Slot& slot = table.slot_of(word);
        if (slot.number) continue;
        if (size == limit) return limit + 1;
        values[size++] = word, slot = {word, u32(size)};
      }
    }
  return size;
}

void index_words(const Channel& words, const u32* listed, i64 size, const Channel& keys,
                 int threads) {
  WordTable table(size);
  for (i64 i = 0; i < size; ++i) table.slot_of(listed[i]) = {listed[i], u32(i + 1)};
  parallel_pixels(threads, words.count, [&table, words, keys](int, i64 first, i64 length) {
    u16 key = 0;
    for (i64 i = first, last = first + length; i < last; ++i) {
      for (; i > first && i + 8 < last && is_run(words, i); i += 8)
        for (int k = 0; k < 8; ++k) set(keys, i + k, key);
      set(keys, i, key = u16(table.slot_of(get<u32>(words, i)).number - 1));
    }
  });
}

void narrow_words(const Channel& words, const Channel& u16s, int threads) {
  parallel_pixels(threads, words.count, [words, u16s](int, i64 first, i64 length) {
    for (i64 i = first; i < first + length; ++i) set(u16s, i, generic::narrow(get<u32>(words, i)));
  });
}

bool look_up_words(const Channel& keys, const u32* table, i64 size, const Channel& words,
                   int threads) {
  std::atomic<bool> valid{true};
  parallel_pixels(threads, keys.count, [&](int, i64 first, i64 length) {
    if (!look_up_stretch(keys.part(first, length), table, size, words.part(first, length)))
      valid = false;
  });
  return valid;
}

void fill_u16s(const Channel& pixels, const Fill* fills, i64 size, int threads) {
  constexpr i64 kInCache = 1024;
  parallel_pixels(threads, pixels.count, [=](int, i64 first, i64 length) {
    for (i64 start = first; start < first + length; start += kInCache)
      fill_stretch(pixels.part(start, std::min(kInCache, first + length - start)), fills, size);
  });
}

}  // namespace gc
