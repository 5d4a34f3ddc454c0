// A smaller preview: a tent filter twice as wide as the scale, on squares, which are about as light
// adds up. A box, or a mean of sRGB codes, would let fine detail crawl and highlights flicker.
#pragma once
#include "types.h"

namespace gc {
namespace GC_TARGET {

// The taps are 1, 3, 5, ..., 5, 3, 1. They start half the scale before the cell.
GC_INLINE u32 tent_tap(int tap, int scale) {
  return u32(2 * smaller(tap, 2 * scale - 1 - tap) + 1);
}

GC_INLINE int tent_source(int cell, int tap, int scale, int size) {
  return within(cell * scale - scale / 2 + tap, 0, size - 1);
}

// The sum is at most 4 * 8^4 * 255^2, which is under 2^31.
GC_INLINE u8 code_of_squares(u32 sum, int scale) {
  const int shift = scale == 2 ? 6 : scale == 4 ? 10 : 14;
  const u32 mean = (sum + (1u << (shift - 1))) >> shift;
  u32 root = 0;
  GC_UNROLL
  for (u32 bit = 128; bit; bit >>= 1)
    root |= u16((root | bit) * ((root | bit) - 1)) < mean ? bit : 0;
  return u8(root);
}

}  // namespace GC_TARGET
}  // namespace gc
