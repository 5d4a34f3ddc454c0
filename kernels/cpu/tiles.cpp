// The wavefront coder, one tile at a time. Compiled once for each instruction set.
#include "tile.h"
// Lanes must come first.
#include "../common/wavefront.h"
#if defined(__AVX2__)
#include "rans_x86.h"
#elif defined(GC_NEON)
#include "rans_neon.h"
#else
#include "rans_portable.h"
#endif

namespace gc {
namespace GC_TARGET {

namespace {

struct TileSymbols {
  Skew first, second;
  const bool is_guided, has_second;
  const int steps;
  int step = 0;

  explicit TileSymbols(const Tile& tile)
      : first(tile.skew(0)),
        second(tile.skew(1)),
        is_guided(tile.is_guided()),
        has_second(tile.layout.planes > 2),
        steps(steps_of(tile.rect.width, tile.rect.height)) {
    std::memset(&tile.scratch.recent, 0, sizeof(Recent));
    std::memset(&tile.scratch.carried, 0, sizeof(Carried));
    if (is_guided) tile.fetch_guide(), second.fetch(0);
  }

  GC_INLINE void move_to(int now) {
    step = now;
    if (is_guided) second.fetch(step + 1);
  }

  GC_INLINE Pixel guide(int part, int ahead) {
    return load_pixels(second.words(step + ahead, part));
  }
};

// rANS writes backwards, so the encoder first lists all its codes.
struct Recorder : TileSymbols, RowCounter {
  static constexpr bool kReads = false;
  u16 (*const codes)[kLanes];

  explicit Recorder(const Tile& tile) : TileSymbols(tile), codes(tile.scratch.codes) {}

  GC_INLINE bool begin(int now) {
    move_to(now);
    first.fetch(step);
    if (has_second) second.fetch(step);
    return true;
  }

  template <int Count>
  GC_INLINE U16s pixel(int part) {
    U16s loaded = {{0, 0, 0, 0}};
    load_words(first.words(step, part), loaded.part[0], loaded.part[1]);
    if (Count > 2 && has_second)
      load_words(second.words(step, part), loaded.part[2], loaded.part[3]);
    return loaded;
  }

  GC_INLINE void note(int part, int row, Lanes code) {
    store(reinterpret_cast<i16*>(codes[rows + row]) + part * kWidth, code);
  }

  GC_INLINE void end(int, bool is_quiet) { end_step(step, steps, is_quiet); }
};

struct Reader : TileSymbols {
  static constexpr bool kReads = true;
  const DecodingTables& tables;
  const u8 *words, *const limit;
  const u64 flags;
  States states;
  OneState shared;
  Entries asked[kParts];
  Lanes contexts[kParts];

  Reader(const Tile& tile, const DecodingTables& tables, u64 flags, const u8* start,
         const u8* limit)
      : TileSymbols(tile),
        tables(tables),
        words(start + (flags & kOneState ? 4 : kStateBytes)),
        limit(limit),
        flags(flags),
        states(load_unaligned<States>(start)),
        shared(load_unaligned<OneState>(start)) {}

  GC_INLINE bool begin(int now) { return move_to(now), words <= limit; }
  GC_INLINE bool is_quiet(int) const { return flags & ~kOneState & quiet_flag(step); }

  GC_INLINE void ask(int part, Lanes context) {
    if (flags & kOneState) {
      contexts[part] = context;
    } else {
      asked[part] = states.ask(tables, part, context);
    }
  }

  GC_INLINE Lanes pop(int part) {
    return flags & kOneState ? pop_shared(&tables, contexts[part])
                             : states.pop(tables, part, asked[part], words);
  }

  GC_INLINE Lanes pop_bits(int part, Lanes count) {
    return flags & kOneState ? pop_shared(nullptr, count) : states.pop_bits(part, count, words);
  }

  GC_INLINE Lanes peek(int part) const { return states.peek(part); }
  GC_INLINE void skip(int part, Lanes count) { states.pop_bits(part, count, words); }

  GC_INLINE Lanes pop_shared(const DecodingTables* from, Lanes wanted) {
    i16 values[kWidth];
    store(values, wanted);
    words = shared.pop(from, values, words);
    return load(values);
  }

  template <int Count>
  GC_INLINE void put(int part, const U16s& pixel) {
    store_words(first.words(step, part), pixel.part[0], pixel.part[1]);
    if (Count > 2 && has_second)
      store_words(second.words(step, part), pixel.part[2], pixel.part[3]);
  }

  GC_INLINE void end(int) {
    first.deliver(step, step + 1 == steps);
    if (has_second) second.deliver(step, step + 1 == steps);
  }
};

template <class Coder, class Symbols>
GC_APART bool walk_with(const Tile& tile, const Model& model, Symbols& symbols) {
  return Walk<Coder, Symbols>(model, symbols)
      .run(tile.scratch.recent, tile.scratch.carried, tile.rect.width, tile.rect.height);
}

template <class Symbols>
bool walk(const Tile& tile, const Model& model, Symbols& symbols) {
  if (model.layout.rice) return walk_with<RiceCoder>(tile, model, symbols);
  if (model.layout.planes) return walk_with<PlaneCoder>(tile, model, symbols);
  if (tile.is_guided()) return walk_with<RgbeCoder<true>>(tile, model, symbols);
  return walk_with<RgbeCoder<false>>(tile, model, symbols);
}

RowCounter record(const Tile& tile, const Model& model) {
  Recorder recorder(tile);
  walk(tile, model, recorder);
  return recorder;
}

States fresh_states() {
  u32 floors[kLanes];
  for (u32& floor : floors) floor = kStateFloor;
  return load_unaligned<States>(floors);
}

// The bits of the Rice codes are counted as the first context's symbols.
void count_rice(const u16 (*codes)[kLanes], int rows, u32* counts) {
  for (int row = rows - 1; row >= 0; --row) {
    const bool are_copies = !*codes[row];
    row -= are_copies;
    for (const u16 code : codes[row]) counts[are_copies ? code : count_of(code)] += code > 1;
  }
}

void count(const Picture& picture, const Model& model, Rect rect, void* memory, u32* counts) {
  const Tile tile(picture, model.layout, rect, memory);
  tile.fetch_keys();
  if (model.layout.copies && tile.is_constant()) return;
  const int rows = record(tile, model).rows;
  if (model.layout.rice) return count_rice(tile.scratch.codes, rows, counts);
  u16 idle[kLanes];
  for (u16& code : idle) code = kIdleContext << 8;
  // A lane at a time, since the lanes of a row often count the same thing and would wait in line.
  for (int row = 0; row < rows;) {
    const u16* batch[4] = {idle, idle, idle, idle};
    for (int size = 0; row < rows && size < 4; ++row)
      if (!is_raw(*tile.scratch.codes[row])) batch[size++] = tile.scratch.codes[row];
    for (int lane = 0; lane < kLanes; ++lane) {
      const u32 codes[4] = {batch[0][lane], batch[1][lane], batch[2][lane], batch[3][lane]};
      // No other context has all the idle one's bits, as it is the last.
      if ((codes[0] & codes[1] & codes[2] & codes[3]) >> 8 == kIdleContext) continue;
      ++counts[codes[0]], ++counts[codes[1]], ++counts[codes[2]], ++counts[codes[3]];
    }
  }
}

// `none` is the code for no bits.
GC_INLINE bool has_no_bits(const u16* codes, u32 none) {
  if (codes[0] != none) return false;
  Lanes others = 0;
  for (int at = 0; at < kLanes; at += kWidth)
    others = others | (load(reinterpret_cast<const i16*>(codes) + at) ^ int(none));
  return !any((others > 0) | (others < 0));
}

// Both return where the states begin, or anything up to `limit` if they do not fit above it.
template <bool Rice>
GC_APART u8* push_in_lanes(const EncodingTables& tables, const u16* codes, int rows, u8* words,
                           const u8* limit) {
  States states = fresh_states();
  for (int row = rows - 1; row >= 0 && words > limit; --row) {
    if (has_no_bits(codes + row * kLanes, Rice ? 1 : kRawCode + 1)) continue;
    if (Rice && codes[row * kLanes]) {
      states.push_bits(codes + row * kLanes, 0xffff, words);
    } else {
      states.push(tables, codes + (row -= Rice) * kLanes, words);
    }
  }
  std::memcpy(words - kStateBytes, &states, kStateBytes);
  return words - kStateBytes;
}

u8* push_shared(const EncodingTables& tables, const u16* codes, int rows, u8* words,
                const u8* limit) {
  OneState shared = {kStateFloor};
  words = shared.push(tables, codes, rows, words, limit) - 4;
  std::memcpy(words, &shared, 4);
  return words;
}

// Returns where the coded tile starts, or anything up to `raw` if it does not fit above that.
u8* push_tile(const Tile& tile, const Model& model, const EncodingTables& tables, u8* raw,
              u8* end) {
  RowCounter recorded = record(tile, model);
  const auto push = model.layout.rice ? push_in_lanes<true> : push_in_lanes<false>;
  u8* start = push(tables, tile.scratch.codes[0], recorded.rows, end, raw);
  if (!model.layout.copies) return start;
  if (!model.layout.rice && end - larger(start, raw) < kOneStateBytes) {
    recorded.flags |= kOneState;
    start = push_shared(tables, tile.scratch.codes[0], recorded.rows, end, raw);
  }
  std::memcpy(start - kFlagBytes, &recorded.flags, kFlagBytes);
  return start - kFlagBytes;
}

int encode(const Picture& picture, const Model& model, const EncodingTables& tables, Rect rect,
           void* memory, u8* end) {
  const Tile tile(picture, model.layout, rect, memory);
  tile.fetch_keys();
  if (tile.is_constant()) {
    tile.store_pixel(end - tile.pixel_bytes(), 0, 0);
    return tile.pixel_bytes();
  }
  u8* const raw = end - tile.raw_bytes();
  if (!model.layout.is_noise)
    if (const u8* start = push_tile(tile, model, tables, raw, end); start > raw)
      return int(end - start);
  tile.store_raw(raw);
  return tile.raw_bytes();
}

bool read(const Tile& tile, const Model& model, const DecodingTables& tables, const u8* coded,
          i64 size, i64 readable) {
  if (readable < size + kSlackBytes) {
    u8* padded = reinterpret_cast<u8*>(tile.scratch.codes);
    std::memcpy(padded, coded, size_t(size));
    std::memset(padded + size, 0, kSlackBytes);
    coded = padded;
  }
  const u64 flags = model.layout.copies ? load_unaligned<u64>(coded) : 0;
  if (model.layout.rice && flags & kOneState) return false;
  Reader reader(tile, tables, flags, coded + (model.layout.copies ? kFlagBytes : 0), coded + size);
  if (!walk(tile, model, reader) || reader.words != reader.limit) return false;
  const States fresh = fresh_states();
  return flags & kOneState ? reader.shared.state == kStateFloor
                           : !std::memcmp(&reader.states, &fresh, kStateBytes);
}

bool decode(const Picture& picture, const Model& model, const DecodingTables& tables, Rect rect,
            void* memory, const u8* coded, i64 size, i64 readable) {
  const Tile tile(picture, model.layout, rect, memory);
  if (size == tile.raw_bytes() || size == tile.pixel_bytes()) {
    tile.load_raw(coded, size == tile.raw_bytes() ? tile.pixel_bytes() : 0);
  } else if (size > tile.raw_bytes() || !read(tile, model, tables, coded, size, readable)) {
    return false;
  }
  tile.deliver_keys();
  return true;
}

}  // namespace

const TileKernels tile_kernels = {count, encode, decode};

}  // namespace GC_TARGET
}  // namespace gc
