// The walk over one tile, shared by encoder and decoder, CPU and GPU.
//
// Lane l holds rows l, l + 32, ... and runs two columns behind lane l - 1, so every neighbour was
// coded at one of the last four steps. Lanes outside the tile compute nonsense that is never used:
// a missing neighbour is replaced by one that exists.
#pragma once
#include "features.h"

namespace gc {
namespace GC_TARGET {

// The steps that a lane spends on one row.
GC_INLINE int period_of(int width) { return larger(width, int(kMinPeriod)); }

GC_INLINE int steps_of(int width, int height) {
  return period_of(width) * ((height - 1) / kLanes) + width + 2 * ((height - 1) % kLanes);
}

constexpr int kMaxSteps = kMaxTileWidth * (kMaxTileHeight / kLanes) + 2 * kLanes;

enum Plane { kHeightPlane, kMantissaPlane, kErrorPlane = 4, kGreenPlane = 8, kPlanes };

struct History {
  // The last steps. Two places in front of lane 0 hold the rows above it.
  i16 recent[8][kPlanes][kRowLead + kLanes];
  // Lanes 30 and 31 on their way to those places.
  i16 carried[256][kPlanes][2];
};

// A residual as a symbol in 0..255, the likelier direction first.
GC_INLINE Lanes fold(Lanes value, Lanes base, Mask upward) {
  const Lanes residual = (select(upward, base - value, value - base) << 8) >> 8;
  return (residual << 1) ^ (residual >> 15);
}

GC_INLINE Lanes unfold(Lanes symbol, Lanes base, Mask upward) {
  const Lanes residual = (symbol >> 1) ^ (0 - (symbol & 1));
  return select(upward, base - residual, base + residual) & 255;
}

// A Stream brings pixels and symbols:
//   guide(step)                          the preview's pixels, asked for one step ahead
//   begin(step)                          false abandons the tile
//   code<Channel>(context, base, upward) the channel's value
//   end(step, pixel)
template <bool Guided, class Stream>
class Walk {
 public:
  GC_INLINE Walk(const Model& model, History& history, Stream& stream, int width, int height)
      : model(model), history(history), stream(stream), width(width), height(height) {}

  GC_INLINE bool run() {
    const int period = period_of(width), steps = steps_of(width, height);
    x = lane_index() * -2;
    y = lane_index();
    if constexpr (Guided) ahead = stream.guide(0);
    int column = 0;
    for (step = 0; step < steps; ++step) {
      if (!stream.begin(step)) return false;
      at_border = column <= kMinPeriod || column >= width - 1 || step < period + 2;
      inside = (x > -1) & (x < width) & (y < height);
      code_pixel();
      carry_rows(period - kMinPeriod);
      const Mask wraps = x == period - 1;
      x = select(wraps, 0, x + 1);
      y = select(wraps, y + kLanes, y);
      if (++column == period) column = 0;
    }
    return true;
  }

 private:
  static constexpr int kUsedPlanes = Guided ? kPlanes : kGreenPlane;
  const Model& model;
  History& history;
  Stream& stream;
  const int width, height;
  int step;
  bool at_border;  // false only if no lane of the tile lacks a neighbour
  Lanes x, y;
  Mask inside;
  Pixel ahead;
  Lanes damping[4];  // rescales the errors of the four nearest neighbours
  Lanes surprise;    // log2 of how much larger than expected the errors of this pixel were

  GC_INLINE i16* row(int plane, int age) {
    return history.recent[(step - age) & 7][plane] + kRowLead;
  }

  template <int Count>
  GC_INLINE void recall(int plane, Lanes* near) {
    near[kW] = load(row(plane, 1));
    near[kN] = load(row(plane, 2) - 1);
    near[kNW] = load(row(plane, 3) - 1);
    near[kNE] = load(row(plane, 1) - 1);
    if constexpr (Count > 4) {
      near[kWW] = load(row(plane, 2));
      near[kNN] = load(row(plane, 4) - 2);
    }
    if (!at_border) return;
    const Mask left = x == 0, top = y == 0;
    near[kW] = select(left, select(top, 0, near[kN]), near[kW]);
    near[kN] = select(top, near[kW], near[kN]);
    near[kNW] = select(left | top, near[kN], near[kNW]);
    near[kNE] = select((x == width - 1) | top, near[kN], near[kNE]);
    if constexpr (Count > 4) {
      near[kWW] = select(x < 2, near[kW], near[kWW]);
      near[kNN] = select(y < 2, near[kN], near[kNN]);
    }
  }

  GC_INLINE void carry_rows(int delay) {
    sync_lanes();
    for (int plane = first_share(); plane < kUsedPlanes; plane += kShareStride) {
      copy_pair(history.carried[(step + delay) & 255][plane], row(plane, 0) + kLanes - 2);
      copy_pair(row(plane, 0) - 2, history.carried[step & 255][plane]);
    }
    sync_lanes();
  }

  // Errors are stored up to 8191, and damping is at most 1/2: the sum is at most 8 * 4095.
  GC_INLINE Lanes expected_error(int channel) {
    Lanes near[4];
    recall<4>(kErrorPlane + channel, near);
    GC_UNROLL
    for (int k = 0; k < 4; ++k)
      near[k] = channel == 0 ? near[k] >> 3 : multiply_high(near[k], damping[k]);
    return min(near[kW] * 3 + ((near[kN] + near[kNE]) << 1) + near[kNW], 8191);
  }

  GC_INLINE void remember_error(int channel, Lanes error, Lanes expected) {
    store(row(kErrorPlane + channel, 0), (error + expected) >> 1);
  }

  GC_INLINE void code_pixel() {
    Surroundings<Guided> around;
    recall<kNear<Guided>>(kHeightPlane, around.height);
    GC_UNROLL
    for (int c = 0; c < 3; ++c) recall<kNear<Guided>>(kMantissaPlane + c, around.mantissa[c]);
    if constexpr (Guided) {
      around.sdr = ahead;
      ahead = stream.guide(step + 1);
      recall<6>(kGreenPlane, around.green);
      around.green[6] = select(x == width - 1, around.sdr.byte[1], ahead.byte[1]);
      around.green[7] = around.sdr.byte[3];
      store(row(kGreenPlane, 0), around.sdr.byte[1]);
    }
    Predictor<Guided> predictor(model, around);
    Pixel pixel;

    const auto features = predictor.exponent_features();
    const Lanes climb =
        clamp(weighted_sum<kFeatures<Guided, 0>>(features.value, features.group, model.weights[0]),
              -8191, 8191);
    const Lanes expected = expected_error(0);
    pixel.byte[3] = code_exponent(around.height[kW], climb, expected + (features.activity >> 6));
    predictor.reveal_exponent(pixel.byte[3]);
    GC_UNROLL
    for (int k = 0; k < 4; ++k) damping[k] = clamp(predictor.scale[k], 8, 128) << 8;

    pixel.byte[1] = code_mantissa<1>(predictor);
    pixel.byte[0] = code_mantissa<2>(predictor);
    pixel.byte[2] = code_mantissa<3>(predictor);

    const Lanes own = height_of(pixel);
    store(row(kHeightPlane, 0), own);
    remember_error(0, min(abs((height_step(own, around.height[kW]) >> 1) - climb), 8191), expected);
    stream.end(step, pixel);
  }

  // `climb` and `doubt` are in 1024ths of a stop. The context tells how near the next exponent is.
  GC_INLINE Lanes code_exponent(Lanes west, Lanes climb, Lanes doubt) {
    const Lanes target = ((west & 127) << 3) + 4 + climb;
    const Lanes fraction = target & 1023;
    const Lanes room = min(fraction, 1023 - fraction);
    const Lanes odds = log2_q8(room + 4) - log2_q8(doubt + 4);
    const Lanes safety = clamp(multiply_rounded(odds, 192) + 3, 0, 7);
    const Lanes band = select(doubt > 2, rank(doubt, 48, 160, 400) + 1, 0);
    return stream.template code<0>(select(inside, (band << 3) + safety, kIdleContext),
                                   (west >> 7) + (target >> 10), fraction > 511);
  }

  // The guess is in 32nds of a mantissa step, errors in 128ths.
  template <int Channel>
  GC_INLINE Lanes code_mantissa(Predictor<Guided>& predictor) {
    const auto features = predictor.template mantissa_features<Channel>();
    const Lanes sum = weighted_sum<kFeatures<Guided, Channel>>(features.value, features.group,
                                                               model.weights[Channel]);
    const Lanes guess = clamp((predictor.level[Channel - 1] >> 1) + sum, 16, 8176);
    const Lanes expected = expected_error(Channel);
    Lanes doubt = expected + 16 + (features.activity >> 5);
    if constexpr (Guided && Channel == 1) {
      const Lanes* gradient = features.value + 8;
      doubt = doubt + (total_size(gradient[kW], gradient[6], gradient[7]) >> 4);
    }
    const Lanes order = log2_q8(doubt);
    Lanes context = order - 1024;
    if constexpr (Channel > 1) context = context + surprise;
    context = clamp(context * 3 >> 8, 0, kMantissaContexts - 1) +
              (kExponentContexts + (Channel - 1) * kMantissaContexts);

    const Lanes value = stream.template code<Channel>(select(inside, context, kIdleContext),
                                                      guess >> 5, (guess & 31) > 16);
    predictor.template reveal_mantissa<Channel>(value);
    store(row(kMantissaPlane + Channel - 1, 0), (value << 1) + 1);
    const Lanes error = min(abs((value << 5) + 16 - guess), 2047) << 2;
    remember_error(Channel, error, expected);
    if constexpr (Channel < 3) {
      const Lanes news = log2_q8(doubt + multiply_rounded(error - doubt, 6144)) - order;
      surprise = Channel == 1 ? news : surprise + news;
    }
    return value;
  }
};

}  // namespace GC_TARGET
}  // namespace gc
