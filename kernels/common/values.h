// Per-channel statistics, and the conversions that a channel's form (its storage mode) applies.
#pragma once
#include "rgbe.h"

namespace gc {

// What the analysis pass records for each channel. Each field is an OR over all pixels.
enum ChannelFact {
  kFirstValue,   // of the first pixel alone
  kFlags,        // kVaries and kIsNoFloat16
  kUsedBits,     // only its lowest set bit matters
  kDiffersFrom,  // a bit for each earlier channel
  kChannelFacts
};
constexpr u64 kVaries = 1, kIsNoFloat16 = 2;
constexpr int kMostChannels = 64;

// Copies one u16 of each pixel to another. If `from` is negative, it writes `value` instead.
struct Fill {
  i32 to, from, value;
};

namespace GC_TARGET {

// Returns the float16 that widens to these bits, if there is one.
GC_INLINE u16 narrow(u32 single) {
  const u32 body = single & ~kFloatSign, exponent = body >> 23;
  const u32 subnormal =
      ((body & 0x7fffffu) | 0x800000u) >> smaller(126 - smaller(exponent, 126u), 31u);
  const u32 normal = (body >> 13) - (exponent == 255 ? 224u << 10 : 112u << 10);
  return u16((single >> 16 & 0x8000u) | ((exponent < 113 ? subnormal : normal) & 0x7fffu));
}

GC_INLINE bool is_float16(u32 single) { return widen(narrow(single)) == single; }

// Hashes a value. Quantised floats share many bits, so one multiplication would leave clusters.
GC_INLINE u32 scrambled(u32 value) {
  value *= 0x9e3779b1u;
  return (value ^ value >> 15) * 0x85ebca6bu;
}

}  // namespace GC_TARGET
}  // namespace gc
