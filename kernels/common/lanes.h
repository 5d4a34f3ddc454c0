// Helpers on top of Lanes, which each target defines before it includes this file.
//
// Lanes is 32 signed 16-bit integers (one for each thread of a warp, on a GPU). Arithmetic wraps.
//   + - * & | ^ << >>, abs, min, max     as for integers; comparisons give a Mask
//   select(mask, a, b)                   a where the mask is set, else b
//   add_saturated(a, b)                  a + b, held to the 16-bit range
//   multiply_rounded(a, b)               (a b + 2^14) >> 15
//   multiply_high(a, b)                  (a b) >> 16, both unsigned
//   power_of_two(n)                      1 << n, for n in 0..15
//   log2_q8(a)                           256 floor(log2 a) + the next 8 bits of a, for a >= 1
//   quotient_q13(a, b)                   min((a << 13) / b, 32767), for a and b in 1..2047
//   lookup_low, lookup_high(table, i)    one of 16 bytes, in the low or the high half
//   load, store, lane_index              element i of the memory belongs to lane i
#pragma once
#include "format.h"

namespace gc {
namespace GC_TARGET {

GC_INLINE Lanes clamp(Lanes value, Lanes low, Lanes high) { return min(max(value, low), high); }

// How many of three thresholds the value is above.
GC_INLINE Lanes rank(Lanes value, Lanes first, Lanes second, Lanes third) {
  return select(value > second, select(value > third, 3, 2), select(value > first, 1, 0));
}

// The four bytes of a pixel: red, green, blue, and the exponent (or a guide's southern green).
struct Pixel {
  Lanes byte[4];
};

GC_INLINE Pixel split_bytes(Lanes low, Lanes high) {
  return {{low & 255, (low >> 8) & 255, high & 255, (high >> 8) & 255}};
}

}  // namespace GC_TARGET
}  // namespace gc
