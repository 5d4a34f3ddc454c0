// Copy coding. A pixel that repeats a neighbour is coded as one symbol: 0 for the expected one of W
// and N, 1 for the other, 2 for NE and 3 for NW. Symbol 4 means that the pixel is new.
#pragma once
#include "prediction.h"

namespace gc {
namespace GC_TARGET {

constexpr int kNewPixel = 4;

// Which neighbours equal each other, in all the tracks added so far.
struct Likeness {
  Mask w_n{}, w_nw{}, n_nw{}, n_ne{}, w_ww{}, n_nn{};

  GC_INLINE void add(const Lanes* near, bool is_first) {
    const auto join = [&](Mask& all, Mask one) { all = is_first ? one : all & one; };
    join(w_n, near[kW] == near[kN]), join(w_nw, near[kW] == near[kNW]);
    join(n_nw, near[kN] == near[kNW]), join(n_ne, near[kN] == near[kNE]);
    join(w_ww, near[kW] == near[kWW]), join(n_nn, near[kN] == near[kNN]);
  }

  // Where no two neighbours are equal, a copy is rare, so the pixel is coded as new without a
  // symbol.
  GC_INLINE Mask is_asked() const { return w_n | w_nw | n_nw | n_ne; }

  GC_INLINE Lanes context() const {
    const Lanes corner = min(select(w_n, 8, 0) + select(w_nw, 16, 0) + select(n_nw, 24, 0), 32);
    return kFirstCopyContext + corner + select(n_ne, 4, 0) + select(w_ww, 2, 0) +
           select(n_nn, 1, 0);
  }

  // Returns the neighbour that a symbol names. A vertical edge between W and N is expected to
  // continue.
  GC_INLINE Lanes named(Lanes symbol, const Lanes* near) const {
    const Mask is_north = select(w_nw, 0, 1) == symbol;
    return select(symbol > 1, select(symbol > 2, near[kNW], near[kNE]),
                  select(is_north, near[kN], near[kW]));
  }
};

// Which neighbours the pixel equals, in all the tracks added so far.
struct Matches {
  Mask equals[4] = {};

  GC_INLINE void add(Lanes value, const Lanes* near, bool is_first) {
    GC_UNROLL
    for (int k = 0; k < 4; ++k)
      equals[k] = is_first ? value == near[k] : equals[k] & (value == near[k]);
  }

  GC_INLINE Lanes symbol(const Likeness& likeness) const {
    const Lanes far = select(equals[kNE], 2, select(equals[kNW], 3, kNewPixel));
    const Lanes north = select(likeness.w_nw, 0, 1);
    return min(select(equals[kN], north, far), select(equals[kW], 1 - north, far));
  }
};

}  // namespace GC_TARGET
}  // namespace gc
