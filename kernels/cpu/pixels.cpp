// Per-pixel kernels. Compiled once for each instruction set.
#include "kernels.h"
#include "simd.h"
// Lanes must come first.
#include "../common/shrink.h"
#include "../common/tone.h"
#include "../common/values.h"

namespace gc {
namespace GC_TARGET {
namespace {

template <class Bits>
bool pack_floats(const Bits* __restrict rgb, u8* __restrict rgbe, i64 count) {
  u32 faults = 0;
  for (i64 i = 0; i < count; ++i) {
    const u32 red = widen(rgb[3 * i]), green = widen(rgb[3 * i + 1]), blue = widen(rgb[3 * i + 2]);
    faults |= u32(!is_codable(red)) | u32(!is_codable(green)) | u32(!is_codable(blue));
    const u32 pixel = pack_rgbe(red, green, blue);
    std::memcpy(rgbe + 4 * i, &pixel, 4);
  }
  return faults == 0;
}

constexpr int kStretch = 512;
constexpr int kFloat16Infinity = 0x7c00;

// pack_rgbe for float16s, which fit the lanes.
GC_INLINE Pixel pack_float16s(const Lanes (&bits)[3]) {
  Lanes values[3];
  GC_UNROLL
  for (int c = 0; c < 3; ++c) values[c] = select(bits[c] > kFloat16Infinity, 0, max(bits[c], 0));
  const Lanes top = max(max(values[0], values[1]), values[2]), highest = max(top >> 10, 1);
  const Lanes lift = max(10 - (log2_q8(max(top, 1)) >> 8), 0);  // of subnormals
  const Mask is_infinite = top == kFloat16Infinity;
  Pixel pixel;
  GC_UNROLL
  for (int c = 0; c < 3; ++c) {
    const Lanes exponent = max(values[c] >> 10, 1),
                significand = values[c] - ((exponent - 1) << 10);
    const Lanes mantissa = multiply_high(significand * power_of_two(lift),
                                         power_of_two(max(exponent - highest + 13, 0)));
    pixel.byte[c] = select(is_infinite, all_bits(values[c] == top) & 255, mantissa);
  }
  pixel.byte[3] = select(is_infinite, 255, select(top == 0, 0, highest - lift + 114));
  return pixel;
}

// With compile-time strides, the compiler vectorises the deinterleaving of the colours.
template <int Stride, class Bits>
void part_colours(const Bits* __restrict from, i64 stride, int next, int count,
                  Bits (*__restrict planes)[kStretch]) {
  for (int i = 0; i < count; ++i)
    for (int c = 0; c < 3; ++c)
      planes[c][i] = Stride ? from[i * Stride + c] : from[i * stride + c * next];
}

// Packs up to kStretch pixels as RGBE. `next` is 0 for grey. Returns false if a float16 had to be
// clamped.
template <int Kind, class Bits>
bool pack_stretch(const Bits* from, i64 stride, int next, int count, u32* words) {
  Bits planes[3][kStretch];
  (next && stride == 3   ? part_colours<3, Bits>
   : next && stride == 4 ? part_colours<4, Bits>
                         : part_colours<0, Bits>)(from, stride, next, count, planes);
  Lanes faults = 0;
  if constexpr (Kind == kFloat16) {
    for (int i = count; i % kWidth; ++i) planes[0][i] = planes[1][i] = planes[2][i] = 0;
    for (int i = 0; i < count; i += kWidth) {
      Lanes bits[3];
      for (int c = 0; c < 3; ++c) {
        bits[c] = load(reinterpret_cast<i16*>(planes[c]) + i);
        faults = faults | select(bits[c] == -32768, 0, bits[c] | (bits[c] + 0x400));
      }
      store_pixels(words + i, pack_float16s(bits));
    }
  } else {
    const auto wide = [&](int c, int i) { return u32(planes[c][i]) << (32 - 8 * sizeof(Bits)); };
    for (int i = 0; i < count; ++i) words[i] = pack_rgbe(wide(0, i), wide(1, i), wide(2, i));
  }
  return !any(faults < 0);
}

bool float16s_to_rgbe(const u16* rgb, u8* rgbe, i64 count) {
  bool is_valid = true;
  for (i64 first = 0; first < count; first += kStretch) {
    u32 words[kStretch];
    const int length = int(smaller<i64>(kStretch, count - first));
    is_valid &= pack_stretch<kFloat16>(rgb + 3 * first, 3, 1, length, words);
    std::memcpy(rgbe + 4 * first, words, size_t(4 * length));
  }
  return is_valid;
}

bool to_rgbe(const void* rgb, int bytes, u8* rgbe, i64 count) {
  if (bytes == 2) return float16s_to_rgbe(static_cast<const u16*>(rgb), rgbe, count);
  if (bytes == 4) return pack_floats(static_cast<const u32*>(rgb), rgbe, count);
  return pack_floats(static_cast<const u64*>(rgb), rgbe, count);
}

// Returns up to kStretch pixels as RGBE. They are written to `words`, unless they already have that
// layout.
const u8* shown(const u8* pixels, const Scene& scene, i64 first, i64 step, int count, u32* words) {
  if (scene.format == kRgbe) {
    if (step == 1) return pixels + 4 * first;
    for (int i = 0; i < count; ++i) words[i] = load_unaligned<u32>(pixels + 4 * (first + i * step));
  } else {
    const i64 start = first * scene.channels, stride = step * scene.channels;
    const u16* u16s = reinterpret_cast<const u16*>(pixels) + start;
    if (scene.format == kFloat32) {
      const u32* singles = reinterpret_cast<const u32*>(pixels) + start;
      pack_stretch<kFloat32>(singles, stride, !scene.grey, count, words);
    } else {
      (scene.format == kFloat16
           ? pack_stretch<kFloat16, u16>
           : pack_stretch<kBfloat16, u16>)(u16s, stride, !scene.grey, count, words);
    }
  }
  return reinterpret_cast<const u8*>(words);
}

void analyse(const u8* pixels, const Scene& scene, i64 first, i64 last, i64 step, i64 count,
             i64 (*sums)[2]) {
  for (last = smaller(last, count); first < last; first += kStretch * step) {
    const int length = int(smaller<i64>(kStretch, (last - first + step - 1) / step));
    const int pairs = length - (first + (length - 1) * step == count - 1);  // the last has no pair
    u32 sample_words[kStretch], next_words[kStretch];
    const u8* values = shown(pixels, scene, first, step, length, sample_words);
    const u8* next = shown(pixels, scene, first + 1, step, pairs, next_words);
    for (int at = 0; at < length; at += kWidth) {
      const Pixel pixel = load_some(values + 4 * at, length - at);
      Lanes green, colour;
      roughness(pixel, load_some(next + 4 * at, pairs - at), green, colour);
      i16 brightnesses[kWidth], greens[kWidth], colours[kWidth];
      store(brightnesses, brightness(pixel, scene.xyz)), store(greens, green),
          store(colours, colour);
      for (int i = 0; i < smaller(int(kWidth), length - at); ++i) {
        ++sums[brightnesses[i] >> 6][0], sums[brightnesses[i] >> 6][1] += brightnesses[i];
        if (at + i < pairs) ++sums[kStops + greens[i]][0], ++sums[kStops + colours[i]][1];
      }
    }
  }
}

// A channel is examined only while its statistics can still change. For noise, that is one batch.
template <class Bits>
void analyse_stretch(const Bits* all, int channels, i64 first, int count, u64* facts) {
  const Bits* const pixels = all + first * channels;
  for (int channel = 0; channel < channels; ++channel, facts += kChannelFacts) {
    const u64 alike = ((1ull << channel) - 1) & ~facts[kDiffersFrom];
    if (!alike && facts[kFlags] & kVaries && (sizeof(Bits) == 2 || facts[kUsedBits] & 1)) continue;
    Bits values[kStretch], changes = 0;
    for (int i = 0; i < count; ++i) values[i] = pixels[i * channels + channel];
    for (int i = 0; i < count; ++i) changes |= values[i] ^ all[channel];
    facts[kFlags] |= changes ? kVaries : 0, facts[kUsedBits] |= changes | all[channel];
    if (sizeof(Bits) == 4 && !(facts[kFlags] & kIsNoFloat16)) {
      u32 others = 0;
      for (int i = 0, last = changes ? count : 1; i < last; ++i) others |= !is_float16(values[i]);
      facts[kFlags] |= others ? kIsNoFloat16 : 0;
    }
    for (int earlier = 0; alike >> earlier; ++earlier) {
      if (!(alike >> earlier & 1)) continue;
      int i = 0;
      while (i < count && values[i] == pixels[i * channels + earlier]) ++i;
      facts[kDiffersFrom] |= u64(i < count) << earlier;
    }
  }
}

void analyse_channels(const u8* pixels, int channels, int bytes, i64 first, i64 count, u64* facts) {
  for (const i64 last = first + count; first < last; first += kStretch) {
    const int length = int(smaller<i64>(kStretch, last - first));
    if (bytes == 4) {
      analyse_stretch(reinterpret_cast<const u32*>(pixels), channels, first, length, facts);
    } else {
      analyse_stretch(reinterpret_cast<const u16*>(pixels), channels, first, length, facts);
    }
  }
}

// Calls use(offset, pixel, dimming) for a batch of pixels. In a single loop, the long dependency
// chain from a pixel to its code would fill the out-of-order window, and little would overlap.
template <class Use>
GC_INLINE void dim_stretch(const u8* pixels, const Scene& scene, const ToneTables& tables,
                           i64 first, int length, Use use) {
  u32 floats[kStretch];
  const u8* rgbe = shown(pixels, scene, first, 1, length, floats);
  Pixel values[kStretch / kWidth];
  Lanes steps[kStretch / kWidth];
  const int count = (length + kWidth - 1) / kWidth;
  for (int i = 0; i < count; ++i) {
    values[i] = load_some(rgbe + 4 * kWidth * i, length - kWidth * i);
    steps[i] = exposed_of(values[i], scene);
  }
  for (int i = 0; i < count; ++i) steps[i] = dimming_of(values[i], steps[i], scene, tables);
  for (int i = 0; i < count; ++i) use(kWidth * i, values[i], steps[i]);
}

void tone_map_pixels(const u8* pixels, const Scene& given, const ToneTables& tables, i64 first,
                     i64 count, u8* sdr) {
  const Scene scene = given;  // a copy, which no store can alias
  u32 words[kStretch];
  for (i64 start = 0; start < count; start += kStretch) {
    const int length = int(smaller<i64>(kStretch, count - start));
    dim_stretch(pixels, scene, tables, first + start, length,
                [&](int at, const Pixel& pixel, Lanes dimming) {
                  store_pixels(words + at, tone_map(pixel, dimming, scene, tables));
                });
    store_triples(words, length, sdr + 3 * start);
  }
}

void gain_map(const u8* pixels, const u8* sdr, const Scene& scene, const ToneTables& tables,
              i32 low, i32 high, i64 first, i64 count, u8* codes) {
  u32 floats[kStretch], previews[kStretch] = {};
  i16 wide_codes[kStretch];
  for (i64 start = 0; start < count; start += kStretch) {
    const int length = int(smaller<i64>(kStretch, count - start));
    const u8* rgbe = shown(pixels, scene, first + start, 1, length, floats);
    for (int i = 0; sdr && i < length; ++i)
      std::memcpy(previews + i, sdr + 3 * (first + start + i), 3);
    for (int i = 0; i < length; i += kWidth) {
      const Pixel preview = load_pixels(previews + i);
      store(wide_codes + i, gain_code(load_some(rgbe + 4 * i, length - i), sdr ? &preview : nullptr,
                                      scene, low, high, tables));
    }
    for (int i = 0; i < length; ++i) codes[start + i] = u8(wide_codes[i]);
  }
}

void linear(const u8* pixels, const Scene& given, const ToneTables& tables, i64 first,
            const LinearRow& into) {
  const Scene scene = given;
  const LinearRow row = into;
  for (int start = 0; start < row.width; start += kStretch) {
    const int length = smaller(int(kStretch), row.width - start);
    dim_stretch(pixels, scene, tables, first + start, length,
                [&](int at, const Pixel& pixel, Lanes dimming) {
                  Lanes values[3];
                  tone_linear(pixel, dimming, scene, values);
                  for (int c = 0; c < 3; ++c)
                    store(row.first + c * row.stride + start + at, values[c]);
                });
  }
}

void squares(const u8* codes, const LinearRow& row) {
  for (int c = 0; c < row.channels; ++c) {
    i16* plane = row.first + c * row.stride;
    for (i64 x = 0; x < row.width; ++x) plane[x] = codes[x * row.channels + c];
    for (int x = 0; x < row.width; x += kWidth) store(plane + x, square_of(load(plane + x)));
  }
}

// Each pass works in place: a result overwrites only what no later result reads.
template <int Scale>
void shrink_by(const i16* const* rows, const ToneTables* tables, const LinearRow row, u8* to) {
  const int width = row.width, cells = (width + Scale - 1) / Scale;
  i16 *const sums = row.first, *const column = sums + Scale / 2;
  for (int c = 0; c < row.channels; ++c) {
    for (int x = 0; x < width; x += kWidth)
      store(column + x, tent(Scale, [&](int tap) { return load(rows[tap] + c * row.stride + x); }));
    for (int x = 0; x < Scale / 2; ++x) sums[x] = column[0];
    for (int x = width; x < width + 2 * Scale; ++x) column[x] = column[width - 1];
    for (int x = 0; x < width; x += kWidth)
      store(sums + x, tent(Scale, [&](int tap) { return load(sums + x + tap); }));
    for (int cell = 0; cell < cells; ++cell) sums[cell] = sums[cell * Scale];
    for (int cell = 0; cell < cells; cell += kWidth) {
      const Lanes mean = load(sums + cell);
      store(sums + cell, tables ? code_of_linear(mean, *tables) : root_of(mean));
    }
    for (i64 cell = 0; cell < cells; ++cell) to[cell * row.channels + c] = u8(sums[cell]);
  }
}

void shrink(const i16* const* rows, int scale, const ToneTables* tables, const LinearRow& sums,
            u8* to) {
  (scale == 2 ? shrink_by<2> : scale == 4 ? shrink_by<4> : shrink_by<8>)(rows, tables, sums, to);
}

}  // namespace

const PixelKernels pixel_kernels = {to_rgbe,  analyse, analyse_channels, tone_map_pixels,
                                    gain_map, linear,  squares,          shrink};

}  // namespace GC_TARGET
}  // namespace gc
