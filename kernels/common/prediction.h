// What the RGBE coder and the plane coder share: features, weights and folded residuals.
#pragma once
#include "lanes.h"

namespace gc {
namespace GC_TARGET {

enum Neighbour { kW, kN, kNW, kNE, kWW, kNN };

template <int Count>
struct Features {
  Lanes value[Count];
  Lanes weight_class;  // selects the set of weights
  Lanes activity;
};

// The result is in half the features' scale.
#if !defined(GC_OWN_WEIGHTED_SUM)
template <int Count>
GC_INLINE Lanes weighted_sum(const Lanes* features, Lanes weight_class,
                             const u8 (*weights)[kClasses]) {
  Lanes sum = 0;
  GC_UNROLL
  for (int i = 0; i < Count; ++i)
    sum = sum + multiply_rounded(features[i], lookup_high(weights[i], weight_class));
  return sum;
}
#endif

// Zigzag-codes a residual with the likelier sign first: 0, 1, -1, 2, ... if `upward`, and otherwise
// 0, -1, 1, -2, ...
template <int Bits>
GC_INLINE Lanes fold(Lanes value, Lanes base, Mask upward) {
  const Lanes residual = (select(upward, base - value, value - base) << (16 - Bits)) >> (16 - Bits);
  return (residual << 1) ^ (residual >> 15);
}

template <int Bits>
GC_INLINE Lanes unfold(Lanes folded, Lanes base, Mask upward) {
  const Lanes half = Bits < 16 ? folded >> 1 : (folded >> 1) & 32767;
  const Lanes residual = half ^ (0 - (folded & 1));
  return select(upward, base - residual, base + residual) & ((1 << Bits) - 1);
}

}  // namespace GC_TARGET
}  // namespace gc
