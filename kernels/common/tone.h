// Reinhard's global tone-mapping operator, in logarithms with 256 steps per stop.
#pragma once
#include "lanes.h"

namespace gc {
namespace GC_TARGET {

// log2_q8 is piecewise linear. Adding a parabola brings it within 0.01 stops of the logarithm.
GC_INLINE Lanes smooth_log2(Lanes value) {
  const Lanes chord = log2_q8(max(value, 1));
  const Lanes fraction = chord & 255;
  return chord + multiply_rounded(fraction * (256 - fraction), 44);
}

// Linear RGB and luminance in 32nds of a mantissa step: at most 2.69 * 8176.
struct Linear {
  Lanes rgb[3], luminance;
};

GC_INLINE Lanes mix(const Lanes (&values)[3], int first, int second, int third) {
  return multiply_rounded(values[0], first) + multiply_rounded(values[1], second) +
         multiply_rounded(values[2], third);
}

GC_INLINE Linear linear_of(const Pixel& pixel, bool xyz) {
  Linear linear;
  GC_UNROLL
  for (int c = 0; c < 3; ++c) linear.rgb[c] = (pixel.byte[c] << 5) + 16;
  if (xyz) {  // sRGB primaries with Radiance's equal-energy white
    const Lanes wide[3] = {linear.rgb[0] << 2, linear.rgb[1] << 2, linear.rgb[2] << 2};
    linear.luminance = linear.rgb[1];
    linear.rgb[0] = mix(wide, 22034, -10452, -3390);
    linear.rgb[1] = mix(wide, -8373, 16206, 359);
    linear.rgb[2] = mix(wide, 501, -1839, 9530);
  } else {
    linear.luminance = mix(linear.rgb, 6966, 23436, 2366);
  }
  return linear;
}

GC_INLINE Mask is_lit(const Pixel& pixel) {
  return (pixel.byte[3] > 0) & ((pixel.byte[0] | pixel.byte[1] | pixel.byte[2]) > 0);
}

// Returns 64 (log2 luminance + 141), which runs from 64 to 64 * 268, or 0 for a black pixel.
GC_INLINE Lanes brightness(const Pixel& pixel, bool xyz) {
  const Lanes mantissa = smooth_log2(linear_of(pixel, xyz).luminance) >> 2;
  return select(is_lit(pixel), (pixel.byte[3] << 6) + mantissa, 0);
}

// Evaluates a decreasing curve at x / 256 stops. Between knots, it lies below the straight line by
// up to `sag` / 256 of the drop.
GC_INLINE Lanes follow(const u8* knots, Lanes x, int sag) {
  const Lanes held = clamp(x, 0, 4095), stop = held >> 8, fraction = held & 255;
  const Lanes share = (fraction << 7) + multiply_rounded(fraction * (256 - fraction), sag << 8);
  const Lanes first = lookup_low(knots, stop);
  return first - multiply_rounded(first - lookup_low(knots + 1, stop), share);
}

// Further than 40 stops from white, a pixel is black or saturated anyway.
GC_INLINE Lanes exposure_of(const Pixel& pixel, i32 white) {
  return (clamp(pixel.byte[3] - (white >> 8), -40, 40) << 8) - (white & 255);
}

// log2(1 + 2^level)
GC_INLINE Lanes shade_of(Lanes exposed, const ToneTables& tables) {
  return max(exposed, 0) + follow(tables.shade, abs(exposed), 16);
}

// log2 of the exposed luminance.
GC_INLINE Lanes exposed_of(const Pixel& pixel, const Scene& scene) {
  return smooth_log2(linear_of(pixel, scene.xyz).luminance) + exposure_of(pixel, scene.white);
}

// log2 of the divisor that the operator applies to the mantissas.
GC_INLINE Lanes dimming_of(const Pixel& pixel, Lanes exposed, const Scene& scene,
                           const ToneTables& tables) {
  return shade_of(exposed, tables) - exposure_of(pixel, scene.white);
}

GC_INLINE Lanes dimming_of(const Pixel& pixel, const Scene& scene, const ToneTables& tables) {
  return dimming_of(pixel, exposed_of(pixel, scene), scene, tables);
}

GC_INLINE Pixel tone_map(const Pixel& pixel, Lanes dimming, const Scene& scene,
                         const ToneTables& tables) {
  const Linear linear = linear_of(pixel, scene.xyz);
  const Mask lit = is_lit(pixel);
  Pixel sdr;
  GC_UNROLL
  for (int c = 0; c < 3; ++c) {
    const Lanes darkness = dimming - smooth_log2(linear.rgb[c]);
    sdr.byte[c] = select(lit, follow(tables.curve, darkness, 9), 0);
  }
  sdr.byte[3] = 0;
  return sdr;
}

// Like tone_map, but gives linear values for shrink.h, and takes no logarithm of any channel. 16384
// is white.
GC_INLINE void tone_linear(const Pixel& pixel, Lanes dimming, const Scene& scene,
                           Lanes (&shown)[3]) {
  const Linear linear = linear_of(pixel, scene.xyz);
  const Lanes stops = (dimming >> 8) - 14, fraction = dimming & 255;
  // 65536 * 2^-fraction, as a parabola.
  const Lanes fine = -1 - (fraction << 7) - multiply_rounded(fraction * (256 - fraction), 5636);
  const Lanes down = multiply_high(fine, power_of_two(15 - clamp(stops, 0, 15)));
  const Lanes factor = select(is_lit(pixel), down, 0), up = clamp(0 - stops, 0, 10);
  const Lanes limit = multiply_high(headroom(up), 32736);  // the filter needs some headroom
  GC_UNROLL
  for (int c = 0; c < 3; ++c)
    shown[c] = min(multiply_high(max(linear.rgb[c], 0) << 1, factor), limit) * power_of_two(up);
}

GC_INLINE Lanes code_of_linear(Lanes linear, const ToneTables& tables) {
  return follow(tables.curve, 14 * 256 - smooth_log2(linear), 9);
}

// Returns a gain map's code, for gains from `low` to `high`, which are at least 8 apart. Without
// `sdr`, the gain undoes Reinhard's operator. With `sdr`, the gain is the ratio of the pixel to
// `sdr`, after adding 1/64 to both.
GC_INLINE Lanes gain_code(const Pixel& pixel, const Pixel* sdr, const Scene& scene, i32 low,
                          i32 high, const ToneTables& tables) {
  const Lanes exposed = select(is_lit(pixel), exposed_of(pixel, scene), -8192);
  Lanes gain = shade_of(sdr ? exposed + 6 * 256 : exposed, tables);
  if (sdr) {
    Lanes linear[3];  // 16384 is white; a cubic is within a twentieth of a stop of sRGB's curve
    GC_UNROLL
    for (int c = 0; c < 3; ++c) {
      const Lanes code = (sdr->byte[c] << 7) + (sdr->byte[c] >> 1);
      linear[c] =
          multiply_rounded(code, multiply_rounded(code, multiply_rounded(code, 6554) + 9175) + 655);
    }
    gain = gain - smooth_log2(mix(linear, 6966, 23436, 2366) + 256) + 8 * 256;
  }
  const i32 span = high - low, doublings = 12 - i32(float_bits(span) >> 23) + 127;
  const Lanes above = (clamp(gain, low, high) - low) * (1 << doublings);
  return min(multiply_rounded(above, (255 << 15) / (span << doublings)), 255);
}

// Gives the histogram bins, by bit length, of the change in green and in colour to the next pixel.
// Bin 0 of `green` is for equal pixels.
GC_INLINE void roughness(const Pixel& pixel, const Pixel& next, Lanes& green, Lanes& colour) {
  const Mask comparable = pixel.byte[3] == next.byte[3];
  const Lanes step = pixel.byte[1] - next.byte[1];
  const Lanes tint =
      abs(pixel.byte[0] - next.byte[0] - step) + abs(pixel.byte[2] - next.byte[2] - step);
  const Mask is_equal = comparable & ((abs(step) | tint) == 0);
  green = select(is_equal, 0, select(comparable, (log2_q8(abs(step) + 1) >> 8) + 1, 11));
  colour = select(comparable, log2_q8(tint + 1) >> 8, 11);
}

}  // namespace GC_TARGET
}  // namespace gc
