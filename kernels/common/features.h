// The RGBE coder's prediction features, and the class that selects their weights.
//
// Mantissas are in 64ths and lie in 0..32767 after rescaling, so the difference of any two fits 16
// bits. Only the weighted sum can wrap. It wraps identically on every target, and is then clamped.
#pragma once
#include "prediction.h"

namespace gc {
namespace GC_TARGET {

template <bool Guided>
constexpr int kNear = Guided ? 6 : 4;

template <bool Guided, int Channel>
constexpr int kFeatures = Channel == 0   ? (Guided ? 13 : 3)
                          : Channel == 1 ? (Guided ? 17 : 6)
                                         : kNear<Guided> + 1 + (Channel - 1) * (kNear<Guided> + 1);

// The offset of a channel's byte in a pixel.
template <int Channel>
constexpr int kByte = Channel == 0   ? 3
                      : Channel == 1 ? 1
                      : Channel == 2 ? 0
                                     : 2;

template <bool Guided>
struct Surroundings {
  Lanes height[kNear<Guided>];
  Lanes green[kNear<Guided> + 2];  // the preview's, at the neighbours and then east and south
  Pixel sdr;
};

// Approximates 128 log2 of the largest channel: the exponent, followed by seven fractional bits.
GC_INLINE Lanes height_of(const Pixel& pixel) {
  const Lanes rise = max(max(max(pixel.byte[0], pixel.byte[1]), pixel.byte[2]) - 128, 0);
  return (pixel.byte[3] << 7) + rise + multiply_rounded(rise * (128 - rise), 88);
}

// Returns a difference of heights in 2048ths of a stop, limited to 8 stops.
GC_INLINE Lanes height_step(Lanes to, Lanes from) { return clamp(to - from, -1023, 1023) << 4; }

GC_INLINE Lanes edge_class(Lanes w, Lanes n, Lanes nw, Lanes ne) {
  const Lanes across = (abs(n - nw) >> 1) + (abs(n - ne) >> 2);
  const Lanes down = abs(w - nw) >> 1;
  return (rank(across, 64, 272, 1024) << 2) + rank(down, 16, 144, 832);
}

// Predicts one pixel's channels in order. Each step may use only what earlier steps have decoded.
template <bool Guided>
struct Predictor {
  static constexpr int kCount = kNear<Guided>;
  Surroundings<Guided> around;
  Lanes exponent, scale[kCount], ceiling[kCount], local_mean[3];
  Lanes spread[3][kCount];  // neighbours minus the level; [0] is the pixel's own, once revealed
  Lanes pull[2];            // how far the neighbours lie outside this exponent's range

  GC_INLINE Features<kFeatures<Guided, 0>> exponent_features(const Model& model) const {
    Features<kFeatures<Guided, 0>> features;
    Lanes* value = features.value;
    GC_UNROLL
    for (int k = 1; k < kCount; ++k) value[k - 1] = height_step(around.height[k], around.height[0]);
    if constexpr (Guided) {
      const Lanes slope = lookup_low(model.stops_per_code, around.sdr.byte[1] >> 4) << 1;
      GC_UNROLL
      for (int k = 0; k < kCount + 2; ++k)
        value[kCount - 1 + k] = clamp(around.green[k] - around.sdr.byte[1], -64, 64) * slope;
    }
    features.weight_class = edge_class(0, value[0], value[1], value[2]);
    features.activity = total_size(value[0], value[1], value[2]);
    return features;
  }

  GC_INLINE void reveal_exponent(Lanes value) {
    exponent = value;
    GC_UNROLL
    for (int k = 0; k < kCount; ++k) {
      const Lanes shift = clamp((around.height[k] >> 7) - (exponent - 5), 0, 12);
      scale[k] = power_of_two(shift);
      ceiling[k] = headroom(shift);
    }
    const Lanes* height = around.height;
    const Lanes rise = clamp((height[kW] >> 1) + (height[kN] >> 1) - (exponent << 7), -64, 191);
    const Lanes rough =
        total_size(height[kW] - height[kN], height[kN] - height[kNE], height[kN] - height[kNW]);
    const Lanes margin = min(rough >> 3, 60);
    pull[0] = (clamp(rise, 10, 118) - rise) << 7;
    pull[1] = (clamp(rise, margin, 127 - margin) - rise) << 7;
  }

  // Rescales the neighbours' mantissas, given as 2 M + 1, to this pixel's exponent.
  template <int Channel>
  GC_INLINE void rescale(const Lanes* odd) {
    constexpr int c = Channel - 1;
    Lanes near[kCount];
    GC_UNROLL
    for (int k = 0; k < kCount; ++k) near[k] = min(odd[k], ceiling[k]) * scale[k];
    local_mean[c] = (near[kW] >> 1) + (near[kN] >> 1);
    GC_UNROLL
    for (int k = 1; k < kCount; ++k) spread[c][k] = near[k] - local_mean[c];
  }

  template <int Channel>
  GC_INLINE Lanes activity() const {
    return total_size(spread[Channel - 1][kN], spread[Channel - 1][kNW], spread[Channel - 1][kNE]);
  }

  template <int Channel>
  GC_INLINE Features<kFeatures<Guided, Channel>> mantissa_features(const Model& model) const {
    constexpr int c = Channel - 1;
    Features<kFeatures<Guided, Channel>> features;
    Lanes* next = features.value;
    GC_UNROLL
    for (int k = 1; k < kCount; ++k) *next++ = spread[c][k];
    features.activity = activity<Channel>();
    GC_UNROLL
    for (int earlier = 0; earlier < c; ++earlier) {
      const Lanes ratio = min(quotient_q13(coarse_mean(c), coarse_mean(earlier)), 16383) << 1;
      GC_UNROLL
      for (int k = 0; k < kCount; ++k)
        *next++ = multiply_rounded(add_saturated(spread[earlier][k], spread[earlier][k]), ratio);
      *next++ = spread[earlier][0];
    }
    if constexpr (c == 0) {
      features.weight_class =
          edge_class(0 - spread[0][kN], spread[0][kN], spread[0][kNW], spread[0][kNE]);
      *next++ = multiply_rounded(local_mean[0], pull[1]);
    } else {
      features.weight_class =
          colour_class(features.value, features.value + kCount, features.activity);
    }
    if constexpr (c == 0 || !Guided) *next++ = multiply_rounded(local_mean[c], pull[0]);
    if constexpr (Guided) next = add_guide<Channel>(model, next);
    *next = 64;
    return features;
  }

  template <int Channel>
  GC_INLINE void reveal_mantissa(Lanes value) {
    spread[Channel - 1][0] = (value << 6) + 32 - local_mean[Channel - 1];
  }

 private:
  GC_INLINE Lanes coarse_mean(int c) const { return min(local_mean[c] >> 4, 2039) + 8; }

  // Classifies by activity, and by how much of that activity green does not explain.
  static GC_INLINE Lanes colour_class(const Lanes* colour, const Lanes* green, Lanes activity) {
    const Lanes misfit =
        total_size((colour[0] >> 1) - (green[0] >> 1), (colour[1] >> 1) - (green[1] >> 1),
                   (colour[2] >> 1) - (green[2] >> 1));
    const Lanes part = activity >> 4;
    return (rank(activity, 288, 1120, 5824) << 2) + rank(misfit, part, part * 3, part * 6);
  }

  // Adds SLRME's estimate and, for green, its slope times the preview's gradients. The regression
  // lines cover 16 exponents, beyond which the preview is black or saturated.
  template <int Channel>
  GC_INLINE Lanes* add_guide(const Model& model, Lanes* next) const {
    constexpr int c = Channel - 1;
    const Lanes wanted = exponent - model.first_exponent[0];
    const Lanes line = clamp(wanted, 0, 15);
    const Mask covered = wanted == line;
    const Lanes slope = lookup_low(model.slope[c][0], line) | lookup_high(model.slope[c][1], line);
    const Lanes offset =
        lookup_low(model.offset[c][0], line) | lookup_high(model.offset[c][1], line);
    const Lanes sdr = around.sdr.byte[kByte<Channel>];
    *next++ = select(covered, (clamp(slope * sdr + offset, 0, 8191) << 1) - local_mean[c], 0);
    if constexpr (c == 0) {
      const Lanes gain = select(covered, slope << 1, 0);
      GC_UNROLL
      for (int k = 0; k < kCount + 2; ++k) *next++ = clamp(around.green[k] - sdr, -31, 31) * gain;
    }
    return next;
  }
};

}  // namespace GC_TARGET
}  // namespace gc
