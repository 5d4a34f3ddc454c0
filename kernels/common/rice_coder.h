// The Rice coder of planes (effort 1), for wavefront.h. It has one set of weights, and needs no
// tables.
//
// A code is q zeros, a one, and the k low bits of the folded residual, lowest first. A state always
// holds 16 valid bits, so q is its number of trailing zeros, and no code has more than 15 bits. The
// quotient 14 - k is an escape: bit k replaces the one, and the remaining bits follow in a separate
// turn, which most steps skip.
#pragma once
#include "plane_coder.h"

namespace gc {
namespace GC_TARGET {

template <int Plane>
constexpr int kRiceFeatures = 4 + (Plane < 2 ? Plane : 2);

// Predicts one pixel's planes in order.
struct RicePredictor {
  Lanes base;
  Lanes missed[kChannels];  // each plane's prediction error, in sixteenths

  template <int Plane>
  GC_INLINE Features<kRiceFeatures<Plane>> features(const Lanes* near, bool wraps) {
    base = base_of(near, wraps);
    Features<kRiceFeatures<Plane>> result;
    GC_UNROLL
    for (int k = 0; k < 4; ++k) result.value[k] = sixteenths(near[k] - base);
    GC_UNROLL
    for (int k = 4; k < kRiceFeatures<Plane>; ++k)
      result.value[k] = missed[Plane - kRiceFeatures<Plane> + k];
    result.weight_class = result.activity = 0;
    return result;
  }

  template <int Plane, int Count>
  GC_INLINE Lanes guess(const Model& model, const Features<Count>& features) const {
    return base + ((weighted_sum<Count>(features.value, 0, model.weights[Plane]) + 4) >> 3);
  }
};

struct RiceCoder : KeysAsTracks {
  static constexpr bool kRice = true;
  GC_INLINE static int idle_code(int) { return 1; }

  // A plane takes two turns: one for its code, and one for the rest of an escape.
  template <int Turn, class Symbols>
  GC_INLINE void ask(const Model&, const ScanPosition& position, Symbols&) {
    if constexpr (Turn % 2 == 0) scales[Turn / 2] = scale_of(position, Turn / 2);
  }

  template <int Turn, class Symbols>
  GC_INLINE void code(const Model& model, const ScanPosition& position, Symbols& symbols) {
    constexpr int kPlane = Turn / 2;
    if constexpr (Turn % 2 == 0 && Symbols::kReads) {
      read_code(scales[kPlane], position, symbols);
    } else if constexpr (Turn % 2 == 0) {
      write_code<kPlane>(model, position, symbols);
    } else {
      if constexpr (Symbols::kReads) {
        read_rest(scales[kPlane], position, symbols);
        keys.part[kPlane] = guess<kPlane>(model, position) + residual;
      }
      remember<kPlane>(position);
    }
  }

 private:
  static constexpr int kLongestRun = 14;  // of zeros, when k is 0

  // The expected magnitude of a plane's residual, and the Rice parameter that suits it.
  struct Scale {
    Lanes expected, k;
    Lanes unit, stop;  // 2^k, and the bit at which a run of zeros is an escape
  };

  RicePredictor predictor;
  Scale scales[kChannels];
  U16s keys;
  Lanes residual, folded, low_bits, last_bit;
  Mask escapes;

  // About half of all steps have an escape, so a branch on that is often mispredicted. Where
  // handling the escape costs less than the misprediction, it is done unconditionally.
  static constexpr bool kAlwaysWritesEscapes = kShareStride == 1;

  GC_INLINE static Scale scale_of(const ScanPosition& position, int plane) {
    Lanes near[4];
    position.recall<4>(kErrorTrack + plane, near);
    const Lanes expected =
        multiply_rounded(near[kW] + near[kNE], 10240) + multiply_rounded(near[kN], 12288);
    const Lanes k = small_log2((expected + 1) >> 2);
    return {expected, k, power_of_two(k), power_of_two(kLongestRun - k)};
  }

  template <int Plane>
  GC_INLINE Lanes guess(const Model& model, const ScanPosition& position) {
    Lanes near[4];
    position.recall<4>(Plane, near);
    return predictor.guess<Plane>(model, predictor.features<Plane>(near, model.layout.wraps));
  }

  template <int Plane, class Symbols>
  GC_INLINE void write_code(const Model& model, const ScanPosition& position, Symbols& symbols) {
    if constexpr (Plane == 0) keys = symbols.template pixel<4>(position.part);
    residual = keys.part[Plane] - guess<Plane>(model, position);
    folded = (residual << 1) ^ (residual >> 15);
    const Lanes k = scales[Plane].k, unit = scales[Plane].unit, down = power_of_two(15 - k);
    // The shift drops the top bit of `folded`, so a value that has this bit is escaped.
    const Lanes quotient = multiply_high(folded << 1, down) | (folded >> 15 & 15);
    const Lanes most = kLongestRun - k, zeros = min(quotient, most);
    escapes = (zeros == most) & position.active;
    Lanes one = 1, rest = 1;
    if (kAlwaysWritesEscapes || any(escapes)) {
      one = select(escapes & ((folded & unit) == 0), 0, 1);
      rest = select(escapes, multiply_high(folded, down) | down, 1);
    }
    // A listed code has a marker bit above its bits, which gives their count.
    const Lanes listed = ((((folded & (unit - 1)) | unit) << 1) | one) * power_of_two(zeros);
    symbols.note(position.part, 2 * Plane, select(position.active, listed, 1));
    symbols.note(position.part, 2 * Plane + 1, rest);
  }

  template <class Symbols>
  GC_INLINE void read_code(const Scale& scale, const ScanPosition& position, Symbols& symbols) {
    const Lanes bits = symbols.peek(position.part), stopped = bits | scale.stop;
    const Lanes zeros = low_zeros(stopped);
    symbols.skip(position.part, position.if_active(zeros + (scale.k + 1), 0));
    // Shifts the code's last bit to the top, and then its last k bits to the bottom.
    low_bits = multiply_high(bits * power_of_two(15 - scale.k - zeros), scale.unit);
    folded = zeros * scale.unit | low_bits;
    escapes = ((stopped & (0 - stopped)) == scale.stop) & position.active;
    last_bit = bits & scale.stop;
  }

  template <class Symbols>
  GC_INLINE void read_rest(const Scale& scale, const ScanPosition& position, Symbols& symbols) {
    if (any(escapes)) {
      const Lanes rest = symbols.pop_bits(position.part, select(escapes, 15 - scale.k, 0));
      const Lanes quotient = (rest << 1) | min(last_bit, 1);
      folded = select(escapes, quotient * scale.unit | low_bits, folded);
    }
    residual = ((folded >> 1) & 32767) ^ (0 - (folded & 1));
  }

  template <int Plane>
  GC_INLINE void remember(const ScanPosition& position) {
    const Lanes missed = clamp(residual, -2047, 2047);
    predictor.missed[Plane] = missed << 4;
    position.remember(Plane, keys.part[Plane]);
    position.remember(kErrorTrack + Plane, (abs(missed) * 5 + scales[Plane].expected + 1) >> 1);
  }
};

}  // namespace GC_TARGET
}  // namespace gc
