// Per-pixel kernels.
#include "pixel.h"
// Lanes must come first.
#include "../common/rgbe.h"
#include "../common/shrink.h"
#include "../common/tone.h"

using namespace gc;
using namespace gc::GC_TARGET;

// Neighbouring threads read neighbouring floats; shared memory regroups them into pixels.
template <class Bits>
GC_INLINE void pack_floats(const Bits* rgb, u32* rgbe, i64 count, u64* accumulator) {
  __shared__ u32 staged[3 * kBlock];
  u64 faults = 0;
  for (i64 first = i64(blockIdx.x) * kBlock; first < count; first += item_stride()) {
    for (int i = int(threadIdx.x); i < 3 * kBlock && 3 * first + i < 3 * count; i += kBlock) {
      staged[i] = widen(rgb[3 * first + i]);
      faults += !is_codable(staged[i]);
    }
    __syncthreads();
    const u32* colours = staged + 3 * threadIdx.x;
    if (first + threadIdx.x < count)
      rgbe[first + threadIdx.x] = pack_rgbe(colours[0], colours[1], colours[2]);
    __syncthreads();
  }
  add_to_total(accumulator + kFaults, faults);
}

// Each thread handles one float, so that stores are coalesced.
template <class Bits>
GC_INLINE void expand_pixels(const u32* rgbe, Bits* rgb, i64 count) {
  for (i64 i = first_item(); i < 3 * count; i += item_stride()) {
    const u32 pixel = rgbe[i / 3];
    expand(pixel >> 8 * (i % 3) & 255, pixel >> 24, rgb[i]);
  }
}

extern "C" __global__ void __launch_bounds__(256)
    to_rgbe_16(const u16* rgb, u32* rgbe, i64 count, u64* accumulator) {
  pack_floats(rgb, rgbe, count, accumulator);
}
extern "C" __global__ void __launch_bounds__(256)
    to_rgbe_32(const u32* rgb, u32* rgbe, i64 count, u64* accumulator) {
  pack_floats(rgb, rgbe, count, accumulator);
}
extern "C" __global__ void __launch_bounds__(256)
    to_rgbe_64(const u64* rgb, u32* rgbe, i64 count, u64* accumulator) {
  pack_floats(rgb, rgbe, count, accumulator);
}
extern "C" __global__ void __launch_bounds__(256)
    from_rgbe_16(const u32* rgbe, u16* rgb, i64 count) {
  expand_pixels(rgbe, rgb, count);
}
extern "C" __global__ void __launch_bounds__(256)
    from_rgbe_32(const u32* rgbe, u32* rgb, i64 count) {
  expand_pixels(rgbe, rgb, count);
}
extern "C" __global__ void __launch_bounds__(256)
    from_rgbe_64(const u32* rgbe, u64* rgb, i64 count) {
  expand_pixels(rgbe, rgb, count);
}

GC_INLINE Pixel shown(const u8* pixels, const Scene& scene, i64 at) {
  if (scene.format == kRgbe) return pixel_of(reinterpret_cast<const u32*>(pixels)[at]);
  const auto bits = [&](int colour) {
    const i64 index = at * scene.channels + (scene.grey ? 0 : colour);
    if (scene.format == kFloat32) return reinterpret_cast<const u32*>(pixels)[index];
    const u16 value = reinterpret_cast<const u16*>(pixels)[index];
    return scene.format == kFloat16 ? widen(value) : u32(value) << 16;
  };
  return pixel_of(pack_rgbe(bits(0), bits(1), bits(2)));
}

// The last word is padded with zeros.
extern "C" __global__ void __launch_bounds__(256)
    checksum(const u32* words, i64 bytes, u64* accumulator) {
  u64 sum = 0;
  for (i64 i = first_item(); i < bytes / 4; i += item_stride())
    sum += checksum_term(words[i], u32(i));
  if (first_item() == 0 && bytes % 4) {
    u32 last = 0;
    for (i64 at = bytes - 1; at >= bytes / 4 * 4; --at)
      last = last << 8 | reinterpret_cast<const u8*>(words)[at];
    sum += checksum_term(last, u32(bytes / 4));
  }
  add_to_total(accumulator + kChecksum, sum);
}

// There are at most 2^17 samples, so the sums fit.
extern "C" __global__ void __launch_bounds__(256)
    analyse(const u8* pixels, i64 count, const Scene* scene, i64 step, u64* accumulator) {
  __shared__ u32 sums[2 * kHistogramRows];
  for (int i = int(threadIdx.x); i < 2 * kHistogramRows; i += kBlock) sums[i] = 0;
  __syncthreads();
  for (i64 at = step * first_item(); at < count; at += step * item_stride()) {
    const Pixel pixel = shown(pixels, *scene, at);
    const i32 level = brightness(pixel, scene->xyz).v;
    atomicAdd(sums + 2 * (level >> 6), 1u);
    atomicAdd(sums + 2 * (level >> 6) + 1, u32(level));
    if (at + 1 == count) continue;
    Lanes green, colour;
    roughness(pixel, shown(pixels, *scene, at + 1), green, colour);
    atomicAdd(sums + 2 * (kStops + green.v), 1u);
    atomicAdd(sums + 2 * (kStops + colour.v) + 1, 1u);
  }
  __syncthreads();
  for (int i = int(threadIdx.x); i < 2 * kHistogramRows; i += kBlock)
    if (sums[i]) atomicAdd(accumulator + kHistograms + i, u64(sums[i]));
}

// Four pixels make three whole words of the preview.
extern "C" __global__ void __launch_bounds__(256)
    tone_map_pixels(const u8* pixels, i64 count, const Scene* scene, const ToneTables* tables,
                    u8* sdr) {
  for (i64 first = 4 * first_item(); first < count; first += 4 * item_stride()) {
    u32 words[4];
    GC_UNROLL
    for (int i = 0; i < 4; ++i) {
      const Pixel pixel = shown(pixels, *scene, smaller(first + i, count - 1));
      words[i] = word_of(tone_map(pixel, dimming_of(pixel, *scene, *tables), *scene, *tables));
    }
    if (first + 4 <= count) {
      GC_UNROLL
      for (int i = 0; i < 3; ++i)
        reinterpret_cast<u32*>(sdr + 3 * first)[i] = words[i] >> 8 * i | words[i + 1]
                                                                             << (24 - 8 * i);
    } else {
      GC_UNROLL
      for (int i = 0; i < 9; ++i)
        if (first + i / 3 < count) sdr[3 * first + i] = u8(words[i / 3] >> 8 * (i % 3));
    }
  }
}

extern "C" __global__ void __launch_bounds__(256)
    gain_map(const u8* pixels, i64 count, const Scene* scene, const ToneTables* tables,
             const u8* sdr, i32 has_sdr, i32 low, i32 high, u8* codes) {
  for (i64 at = first_item(); at < count; at += item_stride()) {
    const Pixel pixel = shown(pixels, *scene, at),
                preview = pixel_of(has_sdr ? sdr_word(sdr, at) : 0);
    codes[at] = u8((has_sdr ? gain_code(pixel, &preview, *scene, low, high, *tables)
                            : gain_code(pixel, nullptr, *scene, low, high, *tables))
                       .v);
  }
}

extern "C" __global__ void __launch_bounds__(256)
    linear_pixels(const u8* pixels, i64 count, const Scene* scene, const ToneTables* tables,
                  i16* linear) {
  for (i64 at = first_item(); at < count; at += item_stride()) {
    Lanes colours[3];
    const Pixel pixel = shown(pixels, *scene, at);
    tone_linear(pixel, dimming_of(pixel, *scene, *tables), *scene, colours);
    GC_UNROLL
    for (int c = 0; c < 3; ++c) linear[3 * at + c] = i16(colours[c].v);
  }
}

template <class Read, class Finish>
GC_INLINE void shrink(i32 width, i32 height, i32 channels, i32 scale, u8* to, Read read,
                      Finish finish) {
  const i64 columns = (width + scale - 1) / scale,
            count = channels * columns * ((height + scale - 1) / scale);
  for (i64 i = first_item(); i < count; i += item_stride()) {
    const int x = int(i / channels % columns), y = int(i / channels / columns);
    const Lanes linear = tent(scale, [&](int across) {
      const i64 column = i64(tent_source(x, across, scale, width)) * channels + i % channels;
      return tent(scale, [&](int down) {
        return read(i64(tent_source(y, down, scale, height)) * width * channels + column);
      });
    });
    to[i] = u8(finish(linear).v);
  }
}

extern "C" __global__ void __launch_bounds__(256)
    shrink_codes(const u8* codes, i32 width, i32 height, i32 channels, i32 scale, u8* to) {
  shrink(
      width, height, channels, scale, to, [&](i64 at) { return square_of(codes[at]); },
      [](Lanes linear) { return root_of(linear); });
}

extern "C" __global__ void __launch_bounds__(256)
    shrink_linear(const i16* linear, i32 width, i32 height, i32 scale, const ToneTables* tables,
                  u8* to) {
  shrink(
      width, height, 3, scale, to, [&](i64 at) { return Lanes(linear[at]); },
      [&](Lanes mean) { return code_of_linear(mean, *tables); });
}
