// Downscales a picture with a tent filter twice as wide as the scale, on linear values. A box
// filter, or a mean of sRGB codes, would make fine detail crawl and highlights flicker.
//
// Linear values have 14 bits. They are exact for our own preview. For other previews, the square of
// a code is a sufficient approximation.
#pragma once
#include "lanes.h"

namespace gc {
namespace GC_TARGET {

// The taps are 1, 3, 5, ..., 5, 3, 1. They start half the scale before the cell.
template <class Tap>
GC_INLINE Lanes tent(int scale, Tap tap) {
  Lanes sum = 0;
  for (int i = 0; i < scale; ++i)
    sum = sum + multiply_rounded(tap(i) + tap(2 * scale - 1 - i),
                                 (2 * i + 1) * (16384 / (scale * scale)));
  return sum;
}

GC_INLINE Lanes square_of(Lanes code) { return multiply_high(code << 7, code << 7); }

GC_INLINE Lanes root_of(Lanes square) {
  Lanes root = 0;
  GC_UNROLL
  for (int bit = 128; bit; bit >>= 1) {
    const Lanes trial = root | bit;
    root = select(multiply_high(trial << 7, (trial - 1) << 7) < square, trial, root);
  }
  return root;
}

}  // namespace GC_TARGET
}  // namespace gc
