// Helpers on top of Lanes, which each target defines before it includes this file.
//
// Lanes is kWidth signed 16-bit integers: a register, or one for each thread of a warp. A step of
// 32 lanes takes kParts of them in turn. Arithmetic wraps.
//   + - * & | ^ << >>, min, max          as for integers; comparisons give a Mask
//   abs(a)                               for a > -32768
//   select(mask, a, b)                   a where the mask is set, else b
//   add_saturated(a, b)                  a + b, clamped to the 16-bit range
//   multiply_rounded(a, b)               (a b + 2^14) >> 15, unless both are -32768
//   multiply_high(a, b)                  (a b) >> 16, both unsigned
//   power_of_two(n)                      1 << n, for n in 0..15
//   headroom(n)                          32767 >> n, likewise
//   log2_q8(a)                           256 floor(log2 a) + the next 8 bits of a, for a >= 1
//   quotient_q13(a, b)                   min((a << 13) / b, 32767), for a and b in 1..2047
//   lookup_low, lookup_high(table, i)    one of 16 bytes, in the low or the high bits
//   all_bits(mask)                       -1 where it is set, else 0
//   any(mask)                            whether a lane is set
//   load, store, lane_index              element i of the memory belongs to lane i
#pragma once
#include "format.h"

namespace gc {
namespace GC_TARGET {

constexpr int kParts = kLanes / kWidth;

// Hides a loop's trip count to prevent unrolling, because a step's code must fit the processor's
// instruction caches.
template <int Count>
GC_INLINE int next_of(int index) {
#if defined(__GNUC__) && !defined(__CUDACC__)
  if constexpr (Count > 1) asm("" : "+r"(index));
#endif
  return index + 1;
}
#if defined(GC_UNROLL_PARTS)
#define GC_EACH_OF(i, Count) \
  GC_UNROLL                  \
  for (int i = 0; i < Count; ++i)
#else
#define GC_EACH_OF(i, Count) for (int i = 0; i < Count; i = next_of<Count>(i))
#endif

GC_INLINE Lanes clamp(Lanes value, Lanes low, Lanes high) { return min(max(value, low), high); }

#if defined(GC_SHUFFLES)
// Returns floor(log2) of a value under 4096, or 0 for 0. The middle lookup may be wrong where the
// top nibble is not zero, but the top nibble's lookup is then the maximum.
GC_INLINE Lanes small_log2(Lanes value) {
  static constexpr u8 kByNibble[3][16] = {
      {0, 0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3},
      {0, 4, 5, 5, 6, 6, 6, 6, 7, 7, 7, 7, 7, 7, 7, 7},
      {0, 8, 9, 9, 10, 10, 10, 10, 11, 11, 11, 11, 11, 11, 11, 11}};
  return max(max(shuffle(kByNibble[0], value & 15), shuffle(kByNibble[1], value >> 4)),
             shuffle(kByNibble[2], value >> 8));
}

// Counts the trailing zeros of a value whose lowest set bit is below bit 15. Multiplying that bit
// by a de Bruijn sequence gives each position a distinct top nibble.
GC_INLINE Lanes low_zeros(Lanes value) {
  static constexpr u8 kPlaces[16] = {0, 1, 8, 2, 14, 9, 11, 3, 15, 7, 13, 10, 6, 12, 5, 4};
  return shuffle(kPlaces, shifted_down((value & (0 - value)) * 0x0f2d, 12));
}
#else
GC_INLINE Lanes small_log2(Lanes value) { return log2_q8(value | 1) >> 8; }
GC_INLINE Lanes low_zeros(Lanes value) { return log2_q8(value & (0 - value)) >> 8; }
#endif

GC_INLINE Lanes one_if(Mask mask) { return 0 - all_bits(mask); }

// Returns how many of three thresholds the value exceeds.
GC_INLINE Lanes rank(Lanes value, Lanes first, Lanes second, Lanes third) {
  return 0 - (all_bits(value > first) + all_bits(value > second) + all_bits(value > third));
}

GC_INLINE Lanes total_size(Lanes a, Lanes b, Lanes c) {
  return add_saturated(add_saturated(abs(a), abs(b)), abs(c));
}

// A pixel as up to four u16s: its keys, or the two of its RGBE word.
struct U16s {
  Lanes part[kChannels];
};

// The four bytes of a pixel: red, green, blue, and the exponent (or a guide's southern green).
struct Pixel {
  Lanes byte[4];
};

GC_INLINE Pixel split_bytes(Lanes low, Lanes high) {
  return {{low & 255, (low >> 8) & 255, high & 255, (high >> 8) & 255}};
}

}  // namespace GC_TARGET
}  // namespace gc
