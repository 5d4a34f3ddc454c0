// Reinhard's global operator, in logarithms of 256 steps a stop.
#pragma once
#include "lanes.h"

namespace gc {
namespace GC_TARGET {

// log2_q8 is a chord of the logarithm; a parabola brings it within 0.01 of a stop.
GC_INLINE Lanes smooth_log2(Lanes value) {
  const Lanes chord = log2_q8(max(value, 1));
  const Lanes fraction = chord & 255;
  return chord + multiply_rounded(fraction * (256 - fraction), 44);
}

// Linear RGB and luminance in 32nds of a mantissa step: at most 2.69 * 8176.
struct Light {
  Lanes rgb[3], luminance;
};

GC_INLINE Lanes mix(const Lanes (&values)[3], int first, int second, int third) {
  return multiply_rounded(values[0], first) + multiply_rounded(values[1], second) +
         multiply_rounded(values[2], third);
}

GC_INLINE Light light_of(const Pixel& pixel, bool xyz) {
  Light light;
  GC_UNROLL
  for (int c = 0; c < 3; ++c) light.rgb[c] = (pixel.byte[c] << 5) + 16;
  if (xyz) {  // sRGB primaries with Radiance's equal-energy white
    const Lanes wide[3] = {light.rgb[0] << 2, light.rgb[1] << 2, light.rgb[2] << 2};
    light.luminance = light.rgb[1];
    light.rgb[0] = mix(wide, 22034, -10452, -3390);
    light.rgb[1] = mix(wide, -8373, 16206, 359);
    light.rgb[2] = mix(wide, 501, -1839, 9530);
  } else {
    light.luminance = mix(light.rgb, 6966, 23436, 2366);
  }
  return light;
}

GC_INLINE Mask is_lit(const Pixel& pixel) {
  return (pixel.byte[3] > 0) & ((pixel.byte[0] | pixel.byte[1] | pixel.byte[2]) > 0);
}

// 64 (log2 luminance + 141), or 0 if unlit: from 64 to 64 * 268.
GC_INLINE Lanes brightness(const Pixel& pixel, bool xyz) {
  const Lanes mantissa = smooth_log2(light_of(pixel, xyz).luminance) >> 2;
  return select(is_lit(pixel), (pixel.byte[3] << 6) + mantissa, 0);
}

// A falling curve at x / 256 stops. Between knots it sags by up to `sag` / 256 of the fall.
GC_INLINE Lanes follow(const u8* knots, Lanes x, int sag) {
  const Lanes held = clamp(x, 0, 4095), stop = held >> 8, fraction = held & 255;
  const Lanes share = (fraction << 7) + multiply_rounded(fraction * (256 - fraction), sag << 8);
  const Lanes first = lookup_low(knots, stop);
  return first - multiply_rounded(first - lookup_low(knots + 1, stop), share);
}

// `white` is 256 (log2 L + 141) of the luminance L that is scaled to 1.
GC_INLINE Pixel tone_map(const Pixel& pixel, i32 white, bool xyz, const ToneTables& tables) {
  const Light light = light_of(pixel, xyz);
  // Further than 40 stops from white, a pixel is black or saturated anyway.
  const Lanes gain = (clamp(pixel.byte[3] - (white >> 8), -40, 40) << 8) - (white & 255);
  const Lanes level = smooth_log2(light.luminance) + gain;
  const Lanes shade = max(level, 0) + follow(tables.shade, abs(level), 16);
  const Mask lit = is_lit(pixel);
  Pixel sdr;
  GC_UNROLL
  for (int c = 0; c < 3; ++c) {
    const Lanes darkness = shade - gain - smooth_log2(light.rgb[c]);
    sdr.byte[c] = select(lit, follow(tables.curve, darkness, 9), 0);
  }
  sdr.byte[3] = 0;
  return sdr;
}

}  // namespace GC_TARGET
}  // namespace gc
