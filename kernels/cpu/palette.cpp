#include "palette.h"

#include <cstring>

#include "../common/rgbe.h"
#include "parallel.h"

namespace gc {
namespace {

u32 word_at(const u8* rgbe, i64 at) {
  u32 word;
  std::memcpy(&word, rgbe + 4 * at, 4);
  return word;
}

// Places in a list of pixels, by their hash.
class PixelTable {
 public:
  explicit PixelTable(const u32* pixels) : pixels(pixels), places(kPaletteSlots, kEmpty) {}
  static constexpr u16 kEmpty = 0xffff;

  u16& place_of(u32 pixel) {
    u32 slot = generic::palette_slot(pixel);
    while (places[slot] != kEmpty && pixels[places[slot]] != pixel)
      slot = (slot + 1) % kPaletteSlots;
    return places[slot];
  }

 private:
  const u32* pixels;
  std::vector<u16> places;
};

}  // namespace

i64 distinct_pixels(const u8* rgbe, i64 count, i64 limit, u32* found) {
  PixelTable table(found);
  i64 size = 0;
  // Stretches from all over come first, so that a flat sky does not put off giving up.
  constexpr i64 kStretch = 1024, kRounds = 16;
  for (i64 round = 0; round < kRounds; ++round)
    for (i64 first = round * kStretch; first < count; first += kRounds * kStretch) {
      const i64 last = std::min(first + kStretch, count);
      for (i64 i = first; i < last; ++i) {
        while (i > first && i + 8 < last && !std::memcmp(rgbe + 4 * i, rgbe + 4 * i - 4, 32))
          i += 8;
        u16& place = table.place_of(word_at(rgbe, i));
        if (place != PixelTable::kEmpty) continue;
        if (size == limit) return limit + 1;
        place = u16(size), found[size++] = word_at(rgbe, i);
      }
    }
  return size;
}

void index_pixels(const u8* rgbe, i64 count, const u32* palette, i64 size, u16* indices,
                  int threads) {
  PixelTable table(palette);
  for (i64 i = 0; i < size; ++i) table.place_of(palette[i]) = u16(i);
  parallel_pixels(threads, count, [&](int, i64 first, i64 length) {
    for (i64 i = first, last = first + length; i < last; ++i) {
      for (; i > first && i + 8 < last && !std::memcmp(rgbe + 4 * i, rgbe + 4 * i - 4, 32); i += 8)
        std::fill_n(indices + i, 8, u16(indices[i - 1]));
      indices[i] = table.place_of(word_at(rgbe, i));
    }
  });
}

bool look_up_pixels(const u16* indices, i64 count, const u32* palette, i64 size, u8* rgbe,
                    int threads) {
  std::atomic<bool> valid{true};
  parallel_pixels(threads, count,
                  [&valid, indices, palette, size, rgbe](int, i64 first, i64 length) {
                    u16 highest = 0;
                    for (i64 i = first; i < first + length; ++i)
                      highest = std::max(highest, indices[i]);
                    if (highest >= size) return void(valid = false);
                    const u16* from = indices + first;
                    const u32* colours = palette;
                    for (u8 *to = rgbe + 4 * first, *end = to + 4 * length; to < end; to += 4)
                      std::memcpy(to, colours + *from++, 4);
                  });
  return valid;
}

void count_values(const u16* values, i64 count, const Layout& layout, u32* counts, int threads) {
  parallel_for(threads, layout.planes, [&](int, i64 plane) {
    u32* own = counts + (plane << 16);
    const u16* value = values + layout.offset[plane];
    const i64 stride = layout.stride;
    ++own[*value];
    for (i64 i = 1; i < count; ++i)
      own[value[i * stride]] += value[i * stride] != value[(i - 1) * stride];
  });
}

}  // namespace gc
