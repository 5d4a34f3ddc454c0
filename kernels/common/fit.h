// Samples for the encoder's least-squares fit of the weights. No decoder depends on this file.
#pragma once
#include "keys.h"
#include "wavefront.h"

namespace gc {
namespace GC_TARGET {

// Products of weighted values stay under 2^22, so 512 of them fit a 32-bit sum.
constexpr int kWeighedLimit = 2047;

// A pixel and its neighbours, as the wavefront scan would store them.
struct Patch {
  Lanes centre[kChannels], near[kChannels][6];
  Mask is_copy;
};

// `source.pixel(dx, dy)` and `source.sdr(dx, dy)` give the pixel at an offset from each lane's.
template <class Coder, class Source>
GC_INLINE Patch patch_of(const Layout& layout, const Source& source) {
  constexpr int dx[7] = {-1, 0, -1, 1, -2, 0, 0}, dy[7] = {0, -1, -1, -1, 0, -2, 0};
  Patch patch;
  GC_UNROLL
  for (int k = 0; k < 7; ++k) {
    const U16s tracks = Coder::tracks_of(source.pixel(dx[k], dy[k]));
    GC_UNROLL
    for (int c = 0; c < kChannels; ++c)
      (k < 6 ? patch.near[c][k] : patch.centre[c]) = tracks.part[c];
  }
  Likeness likeness;
  Matches matches;
  GC_UNROLL
  for (int c = 0; c < kChannels; ++c)
    likeness.add(patch.near[c], c == 0), matches.add(patch.centre[c], patch.near[c], c == 0);
  patch.is_copy =
      likeness.is_asked() & (matches.symbol(likeness) < kNewPixel) & (Lanes(layout.copies) > 0);
  return patch;
}

// A class of -1 excludes a sample from the fit.
template <int Count, class Sink>
GC_INLINE void add_sample(Sink& sink, const Patch& patch, int channel, Lanes target,
                          Features<Count> features) {
  features.weight_class = select(patch.is_copy, -1, features.weight_class);
  sink.add(channel, target, features);
}

template <int Channel, bool Guided, class Sink>
GC_INLINE void sample_mantissa(const Model& model, const Patch& patch, Predictor<Guided>& predictor,
                               Sink& sink) {
  predictor.template rescale<Channel>(patch.near[Channel]);
  predictor.template reveal_mantissa<Channel>(patch.centre[Channel] >> 1);
  add_sample(sink, patch, Channel, predictor.spread[Channel - 1][0],
             predictor.template mantissa_features<Channel>(model));
}

template <bool Guided, class Source, class Sink>
GC_INLINE void sample_rgbe(const Model& model, const Source& source, Sink& sink) {
  const Patch patch = patch_of<RgbeCoder<Guided>>(model.layout, source);
  Predictor<Guided> predictor;
  GC_UNROLL
  for (int k = 0; k < kNear<Guided>; ++k) predictor.around.height[k] = patch.near[0][k];
  if constexpr (Guided) {
    constexpr int dx[8] = {-1, 0, -1, 1, -2, 0, 1, 0}, dy[8] = {0, -1, -1, -1, 0, -2, 0, 1};
    predictor.around.sdr = source.sdr(0, 0);
    GC_UNROLL
    for (int k = 0; k < 8; ++k) predictor.around.green[k] = source.sdr(dx[k], dy[k]).byte[1];
  }
  add_sample(sink, patch, 0, height_step(patch.centre[0], patch.near[0][kW]),
             predictor.exponent_features(model));
  predictor.reveal_exponent(patch.centre[0] >> 7);
  sample_mantissa<1>(model, patch, predictor, sink);
  sample_mantissa<2>(model, patch, predictor, sink);
  sample_mantissa<3>(model, patch, predictor, sink);
}

template <int Plane = 0, class Sink>
GC_INLINE void sample_planes(const Layout& layout, const Patch& patch, PlanePredictor& predictor,
                             Sink& sink) {
  const auto features = predictor.features<Plane>(patch.near[Plane], layout.wraps);
  add_sample(sink, patch, Plane, predictor.reveal<Plane>(patch.centre[Plane]), features);
  if constexpr (Plane + 1 < kChannels)
    if (Plane + 1 < layout.planes) sample_planes<Plane + 1>(layout, patch, predictor, sink);
}

// The residuals of earlier planes are computed with the current weights.
template <int Plane = 0, class Sink>
GC_INLINE void sample_rice(const Model& model, const Patch& patch, RicePredictor& predictor,
                           Sink& sink) {
  const auto features = predictor.features<Plane>(patch.near[Plane], model.layout.wraps);
  add_sample(sink, patch, Plane, sixteenths(patch.centre[Plane] - predictor.base), features);
  predictor.missed[Plane] =
      sixteenths(patch.centre[Plane] - predictor.guess<Plane>(model, features));
  if constexpr (Plane + 1 < kChannels)
    if (Plane + 1 < model.layout.planes) sample_rice<Plane + 1>(model, patch, predictor, sink);
}

// The u16s beyond the layout's planes must be equal in all pixels.
template <class Source, class Sink>
GC_INLINE void sample_pixel(const Model& model, bool guided, const Source& source, Sink& sink) {
  if (model.layout.rice) {
    RicePredictor predictor;
    sample_rice(model, patch_of<PlaneCoder>(model.layout, source), predictor, sink);
  } else if (model.layout.planes) {
    PlanePredictor predictor;
    sample_planes(model.layout, patch_of<PlaneCoder>(model.layout, source), predictor, sink);
  } else if (guided) {
    sample_rgbe<true>(model, source, sink);
  } else {
    sample_rgbe<false>(model, source, sink);
  }
}

// Calls visit(Constant<the number of features of that channel>()).
template <int Channel = 0, class Visit>
GC_INLINE void with_feature_count(const Layout& layout, bool guided, int channel, Visit visit) {
  if (channel != Channel) {
    if constexpr (Channel + 1 < kChannels)
      with_feature_count<Channel + 1>(layout, guided, channel, visit);
  } else if (layout.rice) {
    visit(Constant<kRiceFeatures<Channel>>());
  } else if (layout.planes) {
    visit(Constant<kPlaneFeatures<Channel>>());
  } else if (guided) {
    visit(Constant<kFeatures<true, Channel>>());
  } else {
    visit(Constant<kFeatures<false, Channel>>());
  }
}

// Scales a sample (its target, then its features) by 1 / sqrt(error * size). Least squares on the
// result moves the weights toward the least absolute error, which is robust against outliers.
template <int Count>
GC_INLINE void weigh_sample(Lanes* columns, Lanes weight_class, const u8 (*weights)[kClasses]) {
  const Lanes miss = (columns[0] >> 1) - weighted_sum<Count>(columns + 1, weight_class, weights);
  const Lanes error = abs(clamp(miss, -8191, 8191)) * 2 + 64;
  Lanes size = 128;
  GC_UNROLL
  for (int i = 1; i <= Count; ++i)
    size = add_saturated(size, multiply_rounded(abs(max(columns[i], -32767)), 32767 / Count));
  const Lanes quarters = ((log2_q8(error) + log2_q8(size)) >> 7) - 24;  // 2..35
  const Lanes gain =
      multiply_high((128 - 18 * (quarters & 3)) << 8, power_of_two(15 - (quarters >> 2)));
  GC_UNROLL
  for (int i = 0; i <= Count; ++i)
    columns[i] = clamp(multiply_rounded(columns[i], gain), -kWeighedLimit, kWeighedLimit);
}

}  // namespace GC_TARGET
}  // namespace gc
