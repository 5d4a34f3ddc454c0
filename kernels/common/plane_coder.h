// The coder of one to four planes of 16-bit keys, for wavefront.h.
//
// The prediction is the median predictor, which follows an edge of any height, plus weighted
// features. The features are clamped to 2047 keys, so that they fit 16 bits in sixteenths of a key.
#pragma once
#include "wavefront_state.h"

namespace gc {
namespace GC_TARGET {

template <int Plane>
constexpr int kPlaneFeatures = 7 + 6 * (Plane < 2 ? Plane : 2);

GC_INLINE Lanes sixteenths(Lanes change) { return clamp(change, -2047, 2047) << 4; }

GC_INLINE Lanes base_of(const Lanes* near, bool wraps) {
  const Lanes w = near[kW], n = near[kN], nw = near[kNW];
  return w + n - (wraps ? nw : clamp(nw, min(w, n), max(w, n)));
}

// Predicts one pixel's planes in order.
struct PlanePredictor {
  Lanes base[kChannels];
  Lanes spread[kChannels][5];  // W, N, NW, NE and, once revealed, the pixel: each minus the base
  Lanes slopes[kChannels][3];  // between the neighbours, in keys

  template <int Plane>
  GC_INLINE Features<kPlaneFeatures<Plane>> features(const Lanes* near, bool wraps) {
    base[Plane] = base_of(near, wraps);
    Features<kPlaneFeatures<Plane>> result;
    Lanes* next = result.value;
    Lanes held[6];
    GC_UNROLL
    for (int k = 0; k < 6; ++k)
      held[k] = clamp(near[k] - base[Plane], -2047, 2047), *next++ = held[k] << 4;
    GC_UNROLL
    for (int k = 0; k < 4; ++k) spread[Plane][k] = result.value[k];
    GC_UNROLL
    for (int earlier = Plane < 2 ? 0 : Plane - 2; earlier < Plane; ++earlier) {
      const Lanes* other = spread[earlier];
      GC_UNROLL
      for (int k = 0; k < 5; ++k) *next++ = other[k];
      // Keys are nearly logarithmic, so an equal change in radiance moves the darker plane's key
      // further.
      const Lanes change = (other[4] >> 1) - (other[kW] >> 2) - (other[kN] >> 2);
      *next++ = multiply_rounded(change, sixteenths(base[earlier] - base[Plane]));
    }
    *next = 16;

    Lanes* const slope = slopes[Plane];
    slope[0] = held[kW] - held[kNW], slope[1] = held[kN] - held[kNW],
    slope[2] = held[kN] - held[kNE];
    const Lanes down = abs(slope[0]), across = abs(slope[1]);
    result.activity = down + across + abs(slope[2]);
    Mask side = down > across;
    if constexpr (Plane > 0) {
      const Lanes* other = slopes[Plane < 2 ? 0 : Plane - 2];
      side = total_size(slope[0] - other[0], slope[1] - other[1], slope[2] - other[2]) >
             (result.activity >> 1);
    }
    result.weight_class = (min(log2_q8(result.activity + 1) * 5 >> 11, 7) << 1) + one_if(side);
    return result;
  }

  template <int Plane>
  GC_INLINE Lanes reveal(Lanes key) {
    return spread[Plane][4] = sixteenths(key - base[Plane]);
  }
};

// A folded residual is coded as a symbol and raw bits. Symbols up to 63 stand for themselves. The
// next two octaves have 32 symbols each, and the remaining eight have 16 each.
GC_INLINE Lanes raw_count(Lanes symbol) {
  return select(symbol > 127, (symbol >> 4) - 4, max((symbol >> 5) - 1, 0));
}

GC_INLINE Lanes symbol_of(Lanes folded) {
  const Lanes octave = log2_q8(max((folded >> 1) & 32767, 1));
  const Lanes wide = select(octave > 1791, (octave >> 4) + 16, (octave >> 3) - 96);
  return select(octave > 1279, wide, folded);
}

GC_INLINE Lanes lead_of(Lanes symbol) {
  return select(symbol > 127, (symbol & 15) + 16, select(symbol > 63, (symbol & 31) + 32, symbol));
}

// What the wavefront scan needs to know about any coder of planes.
struct KeysAsTracks {
  static constexpr bool kGuided = false;
  static constexpr int kTurnsEach = 2;
  GC_INLINE static int channels(const Layout& layout) { return layout.planes; }
  GC_INLINE static U16s tracks_of(const U16s& keys) { return keys; }

  GC_INLINE static U16s u16s_at(const ScanPosition& position) {
    return {{position.current(0), position.current(1), position.current(2), position.current(3)}};
  }
};

struct PlaneCoder : KeysAsTracks {
  static constexpr bool kRice = false;
  GC_INLINE static int idle_code(int turn) { return turn % 2 ? kRawCode + 1 : kIdleContext << 8; }

  // A plane takes two turns, since its raw bits come after the symbols of all lanes.
  template <int Turn, class Symbols>
  GC_INLINE void ask(const Model& model, const ScanPosition& position, Symbols& symbols) {
    if constexpr (Turn % 2 == 0) predict<Turn / 2>(model, position, symbols);
  }

  template <int Turn, class Symbols>
  GC_INLINE void code(const Model&, const ScanPosition& position, Symbols& symbols) {
    if constexpr (Turn % 2 == 0) {
      code_symbol<Turn / 2>(position, symbols);
    } else {
      code_bits<Turn / 2>(position, symbols);
    }
  }

 private:
  PlanePredictor predictor;
  U16s keys;
  Lanes context, guess, folded, symbol;
  // These are in eighths of a key. `lean` is the fraction that rounding removed from the
  // prediction.
  Lanes lean, expected, doubt;
  Lanes order;     // log2 of the doubt
  Lanes surprise;  // log2 of how much larger than expected this pixel's errors were

  template <int Plane, class Symbols>
  GC_INLINE void predict(const Model& model, const ScanPosition& position, Symbols& symbols) {
    Lanes near[6];
    position.recall<6>(Plane, near);
    const auto features = predictor.features<Plane>(near, model.layout.wraps);

    position.recall<4>(kErrorTrack + Plane, near);
    expected = multiply_rounded(near[kW], 10240) + multiply_rounded(near[kN] + near[kNE], 9216) +
               multiply_rounded(near[kNW], 4096);
    const Lanes activity = model.layout.wraps ? 0 : features.activity;
    doubt = expected + 1 + (activity >> 2);
    order = log2_q8(doubt);
    context = clamp((Plane ? order + surprise : order) >> 7, 0, kPlaneContexts - 1) +
              Plane * kPlaneContexts;
    if (Plane == 0 && model.layout.planes == 1)  // which has the others' contexts to spare
      context = context + rank(activity, expected >> 3, expected >> 1, expected) * kPlaneContexts;

    if constexpr (Symbols::kReads) symbols.ask(position.part, position.if_active(context));
    const Lanes sum = weighted_sum<kPlaneFeatures<Plane>>(features.value, features.weight_class,
                                                          model.weights[Plane]);
    guess = predictor.base[Plane] + ((sum + 4) >> 3), lean = ((sum + 4) & 7) - 4;
  }

  template <int Plane, class Symbols>
  GC_INLINE void code_symbol(const ScanPosition& position, Symbols& symbols) {
    if constexpr (Symbols::kReads) {
      symbol = symbols.pop(position.part);
    } else {
      if constexpr (Plane == 0) keys = symbols.template pixel<4>(position.part);
      folded = select(position.active, fold<16>(keys.part[Plane], guess, lean > 0), 0);
      symbol = symbol_of(folded);
      symbols.note(position.part, 2 * Plane, position.if_active(context) << 8 | symbol);
    }
  }

  template <int Plane, class Symbols>
  GC_INLINE void code_bits(const ScanPosition& position, Symbols& symbols) {
    Lanes& key = keys.part[Plane];
    Lanes residual;
    if constexpr (Symbols::kReads) {
      folded = symbol;
      if (any(symbol > 63)) {
        const Lanes count = raw_count(symbol);
        folded = lead_of(symbol) * power_of_two(count) + symbols.pop_bits(position.part, count);
      }
      residual = unfold<16>(folded, 0, lean > 0);
      key = guess + residual;
    } else {
      residual = key - guess;
      const Lanes top = power_of_two(raw_count(symbol));
      symbols.note(position.part, 2 * Plane + 1, (folded & (top - 1)) | top | int(kRawCode));
    }
    predictor.reveal<Plane>(key);
    position.remember(Plane, key);
    const Lanes error = abs((clamp(residual, -2047, 2047) << 3) - lean);
    position.remember(kErrorTrack + Plane, (error + expected + 1) >> 1);
    const Lanes news = log2_q8(doubt + multiply_rounded(error - doubt, 8192)) - order;
    surprise = Plane ? surprise + news : news;
  }
};

}  // namespace GC_TARGET
}  // namespace gc
