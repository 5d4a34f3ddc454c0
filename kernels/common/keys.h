// Reads and writes the plane coder's keys in the caller's array.
#pragma once
#include "format.h"

namespace gc {
namespace GC_TARGET {

// The number of u16s that a pixel takes in a raw or constant tile.
GC_INLINE int u16s_of(const Layout& layout) { return layout.planes ? layout.planes : 2; }

// Converts between a number's bits and an order-preserving key. If only one of `flip` and `toggle`
// is set, the conversion is its own inverse.
GC_INLINE u16 flipped(u16 bits, i32 flip, i32 toggle) {
  return u16(bits ^ ((i16(bits) >> 15 & flip) | toggle));
}

struct KeyPlane {
  u16* first;
  const u16* map;  // or null
  i32 stride, flip, toggle;

  GC_INLINE KeyPlane(const Picture& picture, const Layout& layout, int plane)
      : first(reinterpret_cast<u16*>(picture.pixels) + layout.offset[plane]),
        map(picture.maps ? picture.maps + (plane << 16) : nullptr),
        stride(layout.stride),
        flip(layout.flip),
        toggle(layout.toggle) {}

  GC_INLINE u16 get(i64 at) const {
    return map ? map[first[at * stride]] : flipped(first[at * stride], flip, toggle);
  }
  GC_INLINE void set(i64 at, u16 key) const {
    first[at * stride] = map ? map[key] : flipped(key, flip, toggle);
  }
};

}  // namespace GC_TARGET
}  // namespace gc
