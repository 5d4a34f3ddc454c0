// One tile's pixels as rows of words, and its raw and constant forms.
#pragma once
#include "kernels.h"
#include "key_mover.h"
#include "skew.h"
// Lanes must come first.
#include "../common/keys.h"

namespace gc {
namespace GC_TARGET {

// Padded, or rows would share cache sets.
using TileWords = u32[kMaxTileHeight][kMaxTileWidth + 16];

struct Scratch {
  u16 codes[kMaxSteps * (kMaxRows + 1)][kLanes];  // the decoder may keep the tile's bytes here
  TileWords first, second;  // keys in pairs; for RGBE, the second is the guide
  alignas(64) Recent recent;
  Carried carried;
};
static_assert(sizeof(Scratch) <= kScratchBytes, "callers bring this much");

// RGBE is coded where it lies. Keys go through the scratch.
class Tile {
 public:
  const Picture& picture;
  const Layout& layout;
  const Rect rect;
  Scratch& scratch;

  Tile(const Picture& picture, const Layout& layout, Rect rect, void* memory)
      : picture(picture), layout(layout), rect(rect), scratch(*static_cast<Scratch*>(memory)) {}

  int pixel_bytes() const { return 2 * u16s_of(layout); }
  int raw_bytes() const { return pixel_bytes() * rect.width * rect.height; }
  bool is_guided() const { return picture.guide; }

  Skew skew(int word) const {
    return Skew(row(word, 0), row(word, 1) - row(word, 0), rect.width, rect.height);
  }

  void fetch_keys() const {
    if (!layout.planes) return;
    const KeyMover mover(layout);
    for (int y = 0; y < rect.height; ++y) {
      prefetch_row(y + 2);
      mover.fetch(pixels_at(y), rect.width, scratch.first[y], scratch.second[y]);
      translate_keys(y);
    }
  }

  void deliver_keys() const {
    if (!layout.planes) return;
    const KeyMover mover(layout);
    for (int y = 0; y < rect.height; ++y) {
      prefetch_row(y + 2);
      translate_keys(y);
      mover.deliver(pixels_at(y), rect.width, scratch.first[y], scratch.second[y]);
    }
  }

  // Red, green, blue, and the green of the row below.
  void fetch_guide() const {
    for (int y = 0; y < rect.height; ++y) {
      const u8* sdr = picture.guide + 3 * at(y);
      const u8* below = rect.y + y + 1 < picture.height ? sdr + 3 * i64(picture.width) : sdr;
      int x = 0;
      for (; x + 6 <= rect.width; x += 4)
        spread_guide(sdr + 3 * x, below + 3 * x, scratch.second[y] + x);
      for (; x < rect.width; ++x)
        scratch.second[y][x] = load_unaligned<u16>(sdr + 3 * x) | u32(sdr[3 * x + 2]) << 16 |
                               u32(below[3 * x + 1]) << 24;
    }
  }

  bool is_constant() const {
    for (int word = 0; 4 * word < pixel_bytes(); ++word)
      for (int y = 0; y < rect.height; ++y) {
        const u8* words = row(word, y);
        if (std::memcmp(words, row(word, 0), 4) ||
            std::memcmp(words, words + 4, size_t(4 * rect.width - 4)))
          return false;
      }
    return true;
  }

  void store_pixel(u8* to, int x, int y) const {
    for (int byte = 0; byte < pixel_bytes(); byte += 2)
      std::memcpy(to + byte, u16_at(x, y, byte), 2);
  }

  void store_raw(u8* to) const {
    for (int y = 0; y < rect.height; ++y, to += pixel_bytes() * rect.width) {
      if (pixel_bytes() == 4) {
        std::memcpy(to, row(0, y), size_t(4 * rect.width));
        continue;
      }
      for (int byte = 0, step = pixel_bytes(), width = rect.width; byte < step; byte += 2) {
        const u8* const keys = u16_at(0, y, byte);
        for (int x = 0; x < width; ++x) std::memcpy(to + x * step + byte, keys + 4 * x, 2);
      }
    }
  }

  // With a step of 0, all pixels are the one.
  void load_raw(const u8* from, int step) const {
    for (int y = 0; y < rect.height; ++y, from += step * rect.width) {
      if (!step && y) {
        for (int word = 0; 4 * word < pixel_bytes(); ++word)
          std::memcpy(row(word, y), row(word, 0), size_t(4 * rect.width));
      } else if (step == 4) {
        std::memcpy(row(0, y), from, size_t(4 * rect.width));
      } else {
        for (int byte = 0, width = rect.width; byte < pixel_bytes(); byte += 2) {
          u8* const keys = u16_at(0, y, byte);
          for (int x = 0; x < width; ++x) std::memcpy(keys + 4 * x, from + x * step + byte, 2);
        }
      }
    }
  }

 private:
  i64 at(int y) const { return i64(rect.y + y) * picture.width + rect.x; }

  u8* row(int word, int y) const {
    if (!word && !layout.planes) return picture.pixels + 4 * at(y);
    return reinterpret_cast<u8*>((word ? scratch.second : scratch.first)[y]);
  }

  u8* u16_at(int x, int y, int byte) const { return row(byte / 4, y) + 4 * x + byte % 4; }

  u8* pixels_at(int y) const { return picture.pixels + 2 * at(y) * layout.stride; }

  // A tile's rows are too short for the hardware to see the next one coming.
  void prefetch_row(int y) const {
    if (y >= rect.height) return;
    for (int at = 0, end = 2 * layout.stride * rect.width; at < end; at += 64)
      prefetch(pixels_at(y) + at);
  }

  // From u16s to keys, or back: through the maps, or by flipping.
  void translate_keys(int y) const {
    for (int plane = 0; picture.maps && plane < layout.planes; ++plane) {
      const u16* const map = picture.maps + (plane << 16);
      u8 *key = u16_at(0, y, 2 * plane), *const end = key + 4 * rect.width;
      GC_KEEP_LOOP
      for (; key != end; key += 4) std::memcpy(key, map + load_unaligned<u16>(key), 2);
    }
    if (picture.maps || !(layout.flip | layout.toggle)) return;
    const Lanes flip = layout.flip, toggle = layout.toggle;
    for (int word = 0; 2 * word < layout.planes; ++word) {
      i16* keys = reinterpret_cast<i16*>(row(word, y));
      for (int i = 0, count = 2 * rect.width; i < count; i += kWidth)
        store(keys + i, load(keys + i) ^ ((load(keys + i) >> 15 & flip) | toggle));
    }
  }
};

}  // namespace GC_TARGET
}  // namespace gc
