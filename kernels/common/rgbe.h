// Converts floats to RGBE and back. It works on the floats' bits, because CuPy flushes subnormal
// floats to zero and CPUs do not.
#pragma once
#include "format.h"

namespace gc {
namespace GC_TARGET {

constexpr u32 kFloatSign = 0x80000000u;
constexpr u32 kFloatInfinity = 0x7f800000u;
constexpr u32 kLargestCodable = 0x7effffffu;  // just under 2^127

// Each widen() gives the bits of a float32 that has the same RGBE and the same validity.
GC_INLINE u32 widen(u32 float32) { return float32; }

GC_INLINE u32 widen(u16 float16) {
  const u32 body = float16 & 0x7fffu;
  // Masks, since GCC does not vectorise a conversion under a condition.
  const u32 subnormal = (float_bits(i32(body)) - (24u << 23)) & (0 - u32(body - 1 < 0x3ffu));
  const u32 normal = (body << 13) + (body >= 0x7c00u ? 224u << 23 : 112u << 23);
  return u32(float16 & 0x8000u) << 16 | subnormal | (normal & (0 - u32(body >= 0x400u)));
}

// Truncates, as RGBE does. The smallest doubles stay non-zero, so that their sign still counts.
GC_INLINE u32 widen(u64 wide) {
  const u64 body = wide & ~(1ull << 63);
  const i32 exponent = i32(body >> 52) - 1023 + 127;
  const u32 fraction = u32(body >> 29) & 0x7fffffu;
  const u32 subnormal = (fraction | 0x800000u) >> within(1 - exponent, 0, 31) | (body != 0);
  const u32 huge = kFloatInfinity | (body > 0x7ffull << 52);
  const u32 normal = exponent > 254 ? huge : u32(exponent) << 23 | fraction;
  return (u32(wide >> 32) & kFloatSign) | (exponent < 1 ? subnormal : normal);
}

GC_INLINE bool is_codable(u32 bits) { return (bits <= kLargestCodable) | (bits == kFloatSign); }

// As unsigned bits, NaN and all negative values lie above infinity. They become zero.
GC_INLINE u32 clamp_float(u32 bits) {
  return bits > kFloatInfinity ? 0 : smaller(bits, kLargestCodable);
}

GC_INLINE u32 mantissa_under(u32 bits, i32 exponent) {
  const i32 biased = i32(bits >> 23);
  const u32 significand = (bits & 0x7fffffu) | (biased ? 0x800000u : 0);
  return significand >> smaller(14 + exponent - larger(biased, 1), 31);
}

// Red is in the low byte of the result.
GC_INLINE u32 pack_rgbe(u32 red, u32 green, u32 blue) {
  red = clamp_float(red), green = clamp_float(green), blue = clamp_float(blue);
  const u32 top = larger(red, larger(green, blue));
  const i32 exponent = top >> 23 ? i32(top >> 23) + 2 : smaller(i32(top >> 21), 2);
  const u32 pixel = mantissa_under(red, exponent) | mantissa_under(green, exponent) << 8 |
                    mantissa_under(blue, exponent) << 16 | u32(exponent) << 24;
  return exponent ? pixel : 0;
}

// Each expand() gives the bits of (mantissa + 0.5) * 2^(exponent - 136), or zero at exponent 0.
GC_INLINE void expand(u32 mantissa, u32 exponent, u32& float32) {
  const u32 odd = 2 * mantissa + 1;
  const i32 scaled = i32(float_bits(i32(odd))) + (i32(exponent) - 137) * (1 << 23);
  const u32 subnormal = odd << smaller(exponent + 12, 22u);
  float32 = exponent == 0 ? 0 : scaled >= 1 << 23 ? u32(scaled) : subnormal;
}

GC_INLINE void expand(u32 mantissa, u32 exponent, u64& wide) {
  const u64 odd = u64(float_bits(i32(2 * mantissa + 1))) << 29;
  wide = exponent == 0 ? 0 : odd + (u64(exponent + 1023 - 127 - 137) << 52);
}

// Nine significant bits fit a float16, so only its subnormals round (to even).
GC_INLINE void expand(u32 mantissa, u32 exponent, u16& float16) {
  const u32 odd = 2 * mantissa + 1;
  const i32 scaled = i32(float_bits(i32(odd)) >> 13) + (i32(exponent) - 137 - 112) * (1 << 10);
  const i32 dropped = within(125 - i32(exponent), 2, 24);
  const u32 fine = odd << 12;
  const u32 subnormal = (fine + (1u << (dropped - 1)) - 1 + (fine >> dropped & 1)) >> dropped;
  float16 = u16(scaled >= 1 << 10 ? u32(smaller(scaled, 0x7c00)) : subnormal);
}

constexpr u32 kChecksumKeyStep = 0x9e3779b1u, kChecksumMixer = 0x85ebca6bu;

// The pixel checksum is the sum of these terms modulo 2^64, so any split of the work gives the same
// value. For a given index the term is one-to-one, so a single wrong pixel is always detected.
GC_INLINE u64 checksum_term(u32 pixel, u32 index) {
  const u32 key = (index + 1) * kChecksumKeyStep;
  u32 mixed = (pixel ^ key) * kChecksumMixer;
  mixed ^= mixed >> 15;
  return u64(mixed) * u64(key | 1);
}

}  // namespace GC_TARGET
}  // namespace gc
