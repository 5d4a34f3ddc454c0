// Converts one row between pixels of interleaved u16s and a row of keys for each plane.
#pragma once
#include "simd.h"
// Lanes must come first.
#include "../common/keys.h"

namespace gc {
namespace GC_TARGET {

// Each has room for kWidth keys past the row's end.
struct KeyRows {
  i16* plane[kChannels];
};

// Whole vectors of pixels go through byte shuffles, where the instruction set has them and a pixel
// has at most eight u16s. The pixels may lie at any address.
class KeyMover {
 public:
  // The layout has planes. `maps` is null, or has a table for each.
  KeyMover(const Layout& layout, const u16* maps) : layout(layout), maps(maps) {
#if defined(GC_SHUFFLES)
    if (layout.stride <= kBlockLanes) find_selectors();
#endif
  }

  void fetch(const u8* pixels, int width, const KeyRows& rows) const {
    bool is_moved = false;
#if defined(GC_SHUFFLES)
    is_moved =
        with_vectors(width, [&](auto... shape) { fetch_vectors(shape..., pixels, width, rows); });
#endif
    for (int plane = 0; plane < layout.planes; ++plane) {
      i16* const keys = rows.plane[plane];
      const u8* const first = pixels + 2 * layout.offset[plane];
      const i64 step = 2 * layout.stride;
      if (!is_moved) {
        for (int x = 0; x < width; ++x) keys[x] = load_unaligned<i16>(first + x * step);
        flip_row(keys, width);
      }
      if (maps) map_row(keys, width, plane);
    }
  }

  // This may overwrite `rows`.
  void deliver(u8* pixels, int width, const KeyRows& rows) const {
    for (int plane = 0; maps && plane < layout.planes; ++plane)
      map_row(rows.plane[plane], width, plane);
#if defined(GC_SHUFFLES)
    if (with_vectors(width, [&](auto... shape) { deliver_vectors(shape..., pixels, width, rows); }))
      return;
#endif
    for (int plane = 0; plane < layout.planes; ++plane) {
      i16* const keys = rows.plane[plane];
      u8* const first = pixels + 2 * layout.offset[plane];
      const i64 step = 2 * layout.stride;
      flip_row(keys, width);
      for (int x = 0; x < width; ++x) std::memcpy(first + x * step, keys + x, 2);
    }
  }

 private:
  const Layout layout;
  const u16* const maps;

  // Lookup tables replace the flipping of bits.
  struct Flipper {
    Lanes flip, toggle;
    GC_INLINE Lanes operator()(Lanes bits) const { return bits ^ ((bits >> 15 & flip) | toggle); }
  };
  GC_INLINE Flipper flipper() const { return {maps ? 0 : layout.flip, maps ? 0 : layout.toggle}; }

  void flip_row(i16* keys, int width) const {
    const Flipper flipped = flipper();
    for (int x = 0; x < width; x += kWidth) store(keys + x, flipped(load(keys + x)));
  }

  void map_row(i16* keys, int width, int plane) const {
    const u16* const map = maps + (plane << 16);
    for (int x = 0; x < width; x += kWidth) {
      // Constant runs are common in pictures that have lookup tables, and need only one lookup.
      const Lanes others = load(keys + x) ^ keys[x];
      if (any((others > 0) | (others < 0))) {
        GC_UNROLL
        for (int block = 0; block < kWidth; block += kBlockLanes) map_block(keys + x + block, map);
      } else {
        store(keys + x, map[u16(keys[x])]);
      }
    }
  }

  // The results are gathered in a register, since eight small stores take longer.
  GC_INLINE static void map_block(i16* keys, const u16* map) {
#if defined(GC_SHUFFLES)
    u16 values __attribute__((vector_size(2 * kBlockLanes))) = {};
#else
    u16 values[kBlockLanes];
#endif
    GC_UNROLL
    for (int lane = 0; lane < kBlockLanes; ++lane) values[lane] = map[u16(keys[lane])];
    std::memcpy(keys, &values, sizeof values);
  }

#if defined(GC_SHUFFLES)
  // Eight pixels make `stride` blocks of 16 bytes. These have selectors for each block and plane.
  u8 inward[kBlockLanes][kChannels][16], outward[kBlockLanes][kChannels][16];
  u8 kept[kBlockLanes][16];  // the u16s that belong to no plane

  void find_selectors() {
    constexpr u8 kNothing = 0x80;  // a selector that gives zero
    std::memset(inward, kNothing, sizeof inward);
    std::memset(outward, kNothing, sizeof outward);
    for (int byte = 0; byte < 16 * layout.stride; ++byte)
      kept[byte / 16][byte % 16] = u8(byte % 16);
    for (int plane = 0; plane < layout.planes; ++plane)
      for (int key_byte = 0; key_byte < 16; ++key_byte) {
        const int byte = 2 * (key_byte / 2 * layout.stride + layout.offset[plane]) + key_byte % 2;
        inward[byte / 16][plane][key_byte] = u8(byte % 16);
        outward[byte / 16][plane][byte % 16] = u8(key_byte);
        kept[byte / 16][byte % 16] = kNothing;
      }
  }

  // Calls move(the number of planes, the stride), unless the row does not suit vectors.
  template <class Move>
  GC_INLINE bool with_vectors(int width, Move move) const {
    if (layout.stride > kBlockLanes || width < kWidth) return false;
    with_count(layout.planes, [&](auto planes) {
      if (layout.stride == planes.value) return move(planes, Setting<planes.value>());
      move(planes, Setting<kUnknown>{layout.stride});
    });
    return true;
  }

  // The last vector overlaps the one before it, so nothing outside the row is touched.
  template <int Planes, int Stride>
  void fetch_vectors(Constant<Planes>, Setting<Stride> stride, const u8* pixels, int width,
                     const KeyRows rows) const {
    const Flipper flipped = flipper();
    for (int next = 0; next < width; next += kWidth) {
      const int x = smaller(next, width - kWidth);
      Lanes keys[Planes];
      for (Lanes& each : keys) each = 0;
      for (int block = 0; block < stride; ++block) {
        const Lanes u16s = load_blocks(pixels + 2 * x * stride + 16 * block, 16 * stride);
        GC_UNROLL
        for (int plane = 0; plane < Planes; ++plane)
          keys[plane] = keys[plane] | picked(u16s, inward[block][plane]);
      }
      GC_UNROLL
      for (int plane = 0; plane < Planes; ++plane)
        store(rows.plane[plane] + x, flipped(keys[plane]));
    }
  }

  template <int Planes, int Stride>
  void deliver_vectors(Constant<Planes>, Setting<Stride> stride, u8* pixels, int width,
                       const KeyRows rows) const {
    const Flipper flipped = flipper();
    const bool keeps_others = !layout.clears && stride > Planes;
    for (int next = 0; next < width; next += kWidth) {
      const int x = smaller(next, width - kWidth);
      Lanes keys[Planes];
      GC_UNROLL
      for (int plane = 0; plane < Planes; ++plane)
        keys[plane] = flipped(load(rows.plane[plane] + x));
      for (int block = 0; block < stride; ++block) {
        u8* const to = pixels + 2 * x * stride + 16 * block;
        Lanes u16s = keeps_others ? picked(load_blocks(to, 16 * stride), kept[block]) : 0;
        GC_UNROLL
        for (int plane = 0; plane < Planes; ++plane)
          u16s = u16s | picked(keys[plane], outward[block][plane]);
        store_blocks(to, 16 * stride, u16s);
      }
    }
  }
#endif
};

}  // namespace GC_TARGET
}  // namespace gc
