// The coder of an RGBE pixel's four channels, for wavefront.h.
#pragma once
#include "features.h"
#include "wavefront_state.h"

namespace gc {
namespace GC_TARGET {

template <bool Guided>
struct RgbeCoder {
  static constexpr bool kGuided = Guided;
  static constexpr bool kRice = false;
  static constexpr int kTurnsEach = 1;
  GC_INLINE static int idle_code(int) { return kIdleContext << 8; }
  GC_INLINE static int channels(const Layout&) { return kChannels; }

  GC_INLINE static U16s tracks_of(const U16s& word) {
    const Pixel pixel = split_bytes(word.part[0], word.part[1]);
    return {{height_of(pixel), (pixel.byte[1] << 1) + 1, (pixel.byte[0] << 1) + 1,
             (pixel.byte[2] << 1) + 1}};
  }

  GC_INLINE static U16s u16s_at(const ScanPosition& position) {
    return {{(position.current(2) >> 1) | (position.current(1) >> 1) << 8,
             (position.current(3) >> 1) | (position.current(0) >> 7) << 8, 0, 0}};
  }

  template <int Channel, class Symbols>
  GC_INLINE void ask(const Model& model, const ScanPosition& position, Symbols& symbols) {
    if constexpr (Channel == 0) {
      context = position.if_active(exponent_context(model, position, symbols));
    } else {
      context = position.if_active(mantissa_context<Channel>(model, position));
    }
    if constexpr (Symbols::kReads) symbols.ask(position.part, context);
  }

  template <int Channel, class Symbols>
  GC_INLINE void code(const Model& model, const ScanPosition& position, Symbols& symbols) {
    if constexpr (Channel == 0) {
      const Lanes west = predictor.around.height[kW], target = ((west & 127) << 3) + 4 + climb;
      code_byte<0>(position, symbols, (west >> 7) + (target >> 10), (target & 1023) > 511);
    } else {
      code_mantissa<Channel>(model, position, symbols);
    }
    if constexpr (Channel == kChannels - 1) {
      const Lanes height = height_of(pixel);
      const Lanes miss = abs((height_step(height, predictor.around.height[kW]) >> 1) - climb);
      position.remember(0, height);
      position.remember(kErrorTrack, (min(miss, 8191) + expected_climb) >> 1);
    }
  }

 private:
  Predictor<Guided> predictor;
  Pixel pixel;
  Lanes climb, expected_climb;  // the predicted rise and its expected error, in 1024ths of a stop
  Lanes damping[4];             // rescales the errors of the four nearest neighbours
  Lanes surprise;               // log2 of how much larger than expected this pixel's errors were
  Lanes context, expected, doubt, order;  // of the current channel

  template <int Channel, class Symbols>
  GC_INLINE void code_byte(const ScanPosition& position, Symbols& symbols, Lanes base,
                           Mask upward) {
    Lanes& value = pixel.byte[kByte<Channel>];
    if constexpr (Symbols::kReads) {
      value = unfold<8>(symbols.pop(position.part), base, upward);
    } else {
      symbols.note(position.part, Channel, context << 8 | fold<8>(value, base, upward));
    }
  }

  // Errors are stored up to 8191, and damping is at most 1/2: the sum is at most 8 * 4095.
  GC_INLINE Lanes expected_error(const ScanPosition& position, int channel) const {
    Lanes near[4];
    position.recall<4>(kErrorTrack + channel, near);
    GC_UNROLL
    for (int k = 0; k < 4; ++k)
      near[k] = channel == 0 ? near[k] >> 3 : multiply_high(near[k], damping[k]);
    return min(near[kW] * 3 + ((near[kN] + near[kNE]) << 1) + near[kNW], 8191);
  }

  // The context encodes how near the prediction is to the adjacent exponent.
  template <class Symbols>
  GC_INLINE Lanes exponent_context(const Model& model, const ScanPosition& position,
                                   Symbols& symbols) {
    Surroundings<Guided>& around = predictor.around;
    if constexpr (!Symbols::kReads) {
      const U16s word = symbols.template pixel<2>(position.part);
      pixel = split_bytes(word.part[0], word.part[1]);
    }
    position.recall<kNear<Guided>>(0, around.height);
    if constexpr (Guided) {
      around.sdr = symbols.guide(position.part, 0);
      position.recall<6>(kGreenTrack, around.green);
      const Lanes east = symbols.guide(position.part, 1).byte[1];
      around.green[6] = select(position.x == position.width - 1, around.sdr.byte[1], east);
      around.green[7] = around.sdr.byte[3];
    }
    const auto features = predictor.exponent_features(model);
    const Lanes sum =
        weighted_sum<kFeatures<Guided, 0>>(features.value, features.weight_class, model.weights[0]);
    climb = clamp(sum, -8191, 8191);
    expected_climb = expected_error(position, 0);

    doubt = expected_climb + (features.activity >> 6);
    const Lanes fraction = ((around.height[kW] << 3) + 4 + climb) & 1023;
    const Lanes room = min(fraction, 1023 - fraction);
    const Lanes odds = log2_q8(room + 4) - log2_q8(doubt + 4);
    const Lanes safety = clamp(multiply_rounded(odds, 192) + 3, 0, 7);
    const Lanes band = rank(doubt, 48, 160, 400) + one_if(doubt > 2);
    return (band << 3) + safety;
  }

  template <int Channel>
  GC_INLINE Lanes mantissa_context(const Model& model, const ScanPosition& position) {
    if constexpr (Channel == 1) {
      predictor.reveal_exponent(pixel.byte[3]);
      GC_UNROLL
      for (int k = 0; k < 4; ++k) damping[k] = clamp(predictor.scale[k], 8, 128) << 8;
    }
    Lanes near[kNear<Guided>];
    position.recall<kNear<Guided>>(Channel, near);
    predictor.template rescale<Channel>(near);
    expected = expected_error(position, Channel);
    doubt = expected + 16 + (predictor.template activity<Channel>() >> 5);
    if constexpr (Guided && Channel == 1) {
      const auto features = predictor.template mantissa_features<Channel>(model);
      const Lanes* gradient = features.value + 8;
      doubt = doubt + (total_size(gradient[kW], gradient[6], gradient[7]) >> 4);
    }
    order = log2_q8(doubt);
    Lanes magnitude = order - 1024;
    if constexpr (Channel > 1) magnitude = magnitude + surprise;
    return clamp(magnitude * 3 >> 8, 0, kMantissaContexts - 1) +
           (kExponentContexts + (Channel - 1) * kMantissaContexts);
  }

  // The prediction is in 32nds of a mantissa step, and errors are in 128ths.
  template <int Channel, class Symbols>
  GC_INLINE void code_mantissa(const Model& model, const ScanPosition& position, Symbols& symbols) {
    const auto features = predictor.template mantissa_features<Channel>(model);
    const Lanes sum = weighted_sum<kFeatures<Guided, Channel>>(
        features.value, features.weight_class, model.weights[Channel]);
    const Lanes guess = clamp((predictor.local_mean[Channel - 1] >> 1) + sum, 16, 8176);
    code_byte<Channel>(position, symbols, guess >> 5, (guess & 31) > 16);
    const Lanes value = pixel.byte[kByte<Channel>];
    predictor.template reveal_mantissa<Channel>(value);
    position.remember(Channel, (value << 1) + 1);
    const Lanes error = min(abs((value << 5) + 16 - guess), 2047) << 2;
    position.remember(kErrorTrack + Channel, (error + expected) >> 1);
    if constexpr (Channel < 3) {
      const Lanes news = log2_q8(doubt + multiply_rounded(error - doubt, 6144)) - order;
      surprise = Channel == 1 ? news : surprise + news;
    }
  }
};

}  // namespace GC_TARGET
}  // namespace gc
