// Samples for the encoder's fit of the weights. No decoder depends on this file.
#pragma once
#include "features.h"

namespace gc {
namespace GC_TARGET {

// Products of weighed values stay under 2^22, so 512 of them fit a 32-bit sum.
constexpr int kWeighedLimit = 2047;

// `source.pixel(dx, dy)` and `source.sdr(dx, dy)` give the pixel at an offset from each lane's.
template <bool Guided, class Source, class Sink>
GC_INLINE void sample_pixel(const Model& model, const Source& source, Sink& sink) {
  constexpr int dx[8] = {-1, 0, -1, 1, -2, 0, 1, 0};
  constexpr int dy[8] = {0, -1, -1, -1, 0, -2, 0, 1};
  Surroundings<Guided> around;
  GC_UNROLL
  for (int k = 0; k < kNear<Guided>; ++k) {
    const Pixel near = source.pixel(dx[k], dy[k]);
    around.height[k] = height_of(near);
    around.mantissa[0][k] = (near.byte[1] << 1) + 1;
    around.mantissa[1][k] = (near.byte[0] << 1) + 1;
    around.mantissa[2][k] = (near.byte[2] << 1) + 1;
  }
  if constexpr (Guided) {
    around.sdr = source.sdr(0, 0);
    GC_UNROLL
    for (int k = 0; k < 8; ++k) around.green[k] = source.sdr(dx[k], dy[k]).byte[1];
  }
  const Pixel pixel = source.pixel(0, 0);
  Predictor<Guided> predictor(model, around);
  sink.add(0, height_step(height_of(pixel), around.height[kW]), predictor.exponent_features());
  predictor.reveal_exponent(pixel.byte[3]);
  predictor.template reveal_mantissa<1>(pixel.byte[1]);
  predictor.template reveal_mantissa<2>(pixel.byte[0]);
  predictor.template reveal_mantissa<3>(pixel.byte[2]);
  sink.add(1, predictor.spread[0][0], predictor.template mantissa_features<1>());
  sink.add(2, predictor.spread[1][0], predictor.template mantissa_features<2>());
  sink.add(3, predictor.spread[2][0], predictor.template mantissa_features<3>());
}

// Scales a sample (its target, then its features) by 1 / sqrt(error * size). Least squares on the
// result moves the weights toward the least absolute error, which outliers cannot own.
template <int Count>
GC_INLINE void weigh_sample(Lanes* columns, Lanes group, const u8 (*weights)[kClasses]) {
  const Lanes miss = (columns[0] >> 1) - weighted_sum<Count>(columns + 1, group, weights);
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
