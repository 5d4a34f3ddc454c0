// Kernels that look at one pixel at a time. Compiled once for each SIMD level.
#include "kernels.h"
#include "simd.h"
// Lanes must come first.
#include "../common/rgbe.h"
#include "../common/shrink.h"
#include "../common/tone.h"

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

bool to_rgbe(const void* rgb, int bytes, u8* rgbe, i64 count) {
  if (bytes == 2) return pack_floats(static_cast<const u16*>(rgb), rgbe, count);
  if (bytes == 4) return pack_floats(static_cast<const u32*>(rgb), rgbe, count);
  return pack_floats(static_cast<const u64*>(rgb), rgbe, count);
}

template <class Bits>
void expand_pixels(const u8* __restrict rgbe, Bits* __restrict rgb, i64 count) {
  for (i64 i = 0; i < count; ++i) {
    const u32 pixel = load_unaligned<u32>(rgbe + 4 * i);
    for (int c = 0; c < 3; ++c) expand(pixel >> 8 * c & 255, pixel >> 24, rgb[3 * i + c]);
  }
}

void from_rgbe(const u8* rgbe, void* rgb, int bytes, i64 count) {
  if (bytes == 2) return expand_pixels(rgbe, static_cast<u16*>(rgb), count);
  if (bytes == 4) return expand_pixels(rgbe, static_cast<u32*>(rgb), count);
  expand_pixels(rgbe, static_cast<u64*>(rgb), count);
}

u64 checksum(const u8* rgbe, i64 first, i64 count) {
  u64 sum = 0;
  u32 index = u32(first);
  for (i64 i = first; i < first + count; ++i)
    sum += checksum_term(load_unaligned<u32>(rgbe + 4 * i), index++);
  return sum;
}

constexpr int kStretch = 512;

template <int Kind>
void show_floats(const u8* pixels, const Scene scene, i64 first, i64 step, int count, u32* words) {
  u32 bits[3][kStretch];
  for (int i = 0; i < count; ++i)
    for (int c = 0; c < 3; ++c)
      bits[c][i] =
          shown_bits<Kind == kSingle ? kSingle : kBrainFloat>(pixels, scene, first + i * step, c);
  // Halves are widened apart from the strided loads, so that it is done in vectors.
  const auto wide = [](u32 value) { return Kind == kHalf ? widen(u16(value >> 16)) : value; };
  for (int i = 0; i < count; ++i)
    words[i] = pack_rgbe(wide(bits[0][i]), wide(bits[1][i]), wide(bits[2][i]));
}

// Up to kStretch pixels as RGBE, in `words` unless they lie so already.
const u8* shown(const u8* pixels, const Scene& scene, i64 first, i64 step, int count, u32* words) {
  if (scene.format == kRgbe) {
    if (step == 1) return pixels + 4 * first;
    for (int i = 0; i < count; ++i) words[i] = load_unaligned<u32>(pixels + 4 * (first + i * step));
  } else {
    const auto show = scene.format == kHalf     ? show_floats<kHalf>
                      : scene.format == kSingle ? show_floats<kSingle>
                                                : show_floats<kBrainFloat>;
    show(pixels, scene, first, step, count, words);
  }
  return reinterpret_cast<const u8*>(words);
}

void survey(const u8* pixels, const Scene& scene, i64 first, i64 last, i64 step, i64 count,
            i64 (*sums)[2]) {
  for (last = smaller(last, count); first < last; first += kStretch * step) {
    const int length = int(smaller<i64>(kStretch, (last - first + step - 1) / step));
    const int pairs = length - (first + (length - 1) * step == count - 1);  // the last has no next
    u32 own_words[kStretch], next_words[kStretch];
    const u8* own = shown(pixels, scene, first, step, length, own_words);
    const u8* next = shown(pixels, scene, first + 1, step, pairs, next_words);
    for (int at = 0; at < length; at += kWidth) {
      const Pixel pixel = load_some(own + 4 * at, length - at);
      Lanes green, colour;
      roughness(pixel, load_some(next + 4 * at, pairs - at), green, colour);
      i16 levels[kWidth], greens[kWidth], colours[kWidth];
      store(levels, brightness(pixel, scene.xyz)), store(greens, green), store(colours, colour);
      for (int i = 0; i < smaller(int(kWidth), length - at); ++i) {
        ++sums[levels[i] >> 6][0], sums[levels[i] >> 6][1] += levels[i];
        if (at + i < pairs) ++sums[kStops + greens[i]][0], ++sums[kStops + colours[i]][1];
      }
    }
  }
}

void tone_map_pixels(const u8* pixels, const Scene& scene, const ToneTables& tables, i64 first,
                     i64 count, u8* sdr) {
  u32 floats[kStretch], words[kStretch];
  for (i64 start = 0; start < count; start += kStretch) {
    const int length = int(smaller<i64>(kStretch, count - start));
    const u8* rgbe = shown(pixels, scene, first + start, 1, length, floats);
    for (int i = 0; i < length; i += kWidth)
      store_pixels(words + i, tone_map(load_some(rgbe + 4 * i, length - i), scene, tables));
    const int packed = larger(length - 2, 0) / 4 * 4;  // the rest covers what that writes too many
    pack_triples(words, packed, sdr + 3 * start);
    for (int i = packed; i < length; ++i) std::memcpy(sdr + 3 * (start + i), words + i, 3);
  }
}

void gain_map(const u8* pixels, const u8* sdr, const Scene& scene, const ToneTables& tables,
              i32 low, i32 high, i64 first, i64 count, u8* codes) {
  u32 floats[kStretch], previews[kStretch] = {};
  i16 found[kStretch];
  for (i64 start = 0; start < count; start += kStretch) {
    const int length = int(smaller<i64>(kStretch, count - start));
    const u8* rgbe = shown(pixels, scene, first + start, 1, length, floats);
    for (int i = 0; sdr && i < length; ++i)
      std::memcpy(previews + i, sdr + 3 * (first + start + i), 3);
    for (int i = 0; i < length; i += kWidth) {
      const Pixel preview = load_pixels(previews + i);
      store(found + i, gain_code(load_some(rgbe + 4 * i, length - i), sdr ? &preview : nullptr,
                                 scene, low, high, tables));
    }
    for (int i = 0; i < length; ++i) codes[start + i] = u8(found[i]);
  }
}

template <int Scale, int Channels>
void shrink_by(const u8* const* rows, int width, u32* __restrict sums, u8* __restrict to) {
  constexpr int kLead = Channels * Scale / 2;
  const int length = width * Channels, cells = (width + Scale - 1) / Scale;
  u32* column = sums + kLead;
  const u8* __restrict own[2 * Scale];
  for (int tap = 0; tap < 2 * Scale; ++tap) own[tap] = rows[tap];
  for (int i = 0; i < length; ++i) {
    u32 sum = 0;
    GC_UNROLL
    for (int tap = 0; tap < 2 * Scale; ++tap)
      sum += tent_tap(tap, Scale) * u16(own[tap][i] * own[tap][i]);
    column[i] = sum;
  }
  for (int i = 0; i < kLead; ++i) sums[i] = column[i % Channels];
  for (int i = length; i < cells * Scale * Channels + kLead; ++i) column[i] = column[i - Channels];
  // Each result takes a place that no later one reads.
  for (int cell = 0; cell < cells; ++cell) {
    u32 found[Channels] = {};
    GC_UNROLL
    for (int tap = 0; tap < 2 * Scale; ++tap)
      for (int c = 0; c < Channels; ++c)
        found[c] += tent_tap(tap, Scale) * sums[(cell * Scale + tap) * Channels + c];
    for (int c = 0; c < Channels; ++c) sums[cell * Channels + c] = found[c];
  }
  for (int i = 0; i < cells * Channels; ++i) to[i] = code_of_squares(sums[i], Scale);
}

template <int Channels>
auto shrinker(int scale) {
  return scale == 2   ? shrink_by<2, Channels>
         : scale == 4 ? shrink_by<4, Channels>
                      : shrink_by<8, Channels>;
}

void shrink(const u8* const* rows, int width, int channels, int scale, u32* sums, u8* to) {
  (channels == 1 ? shrinker<1>(scale) : shrinker<3>(scale))(rows, width, sums, to);
}

}  // namespace

const PixelKernels pixel_kernels = {to_rgbe,         from_rgbe, checksum, survey,
                                    tone_map_pixels, gain_map,  shrink};

}  // namespace GC_TARGET
}  // namespace gc
