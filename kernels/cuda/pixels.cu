// Kernels that look at one pixel at a time. Any grid will do: blocks stride over the picture.
#include "pixel.h"
// Lanes must come first.
#include "../common/rgbe.h"
#include "../common/tone.h"

using namespace gc;
using namespace gc::GC_TARGET;

constexpr int kBlock = 256;

GC_INLINE i64 first_item() { return i64(blockIdx.x) * kBlock + threadIdx.x; }
GC_INLINE i64 item_stride() { return i64(gridDim.x) * kBlock; }

// Four pixels in one 16-byte load, where the caller's array allows it. Past the end they are black.
GC_INLINE void load_four(const u32* rgbe, i64 first, i64 count, u32 (&pixels)[4]) {
  if (first + 4 <= count && reinterpret_cast<u64>(rgbe) % 16 == 0) {
    const uint4 four = *reinterpret_cast<const uint4*>(rgbe + first);
    pixels[0] = four.x, pixels[1] = four.y, pixels[2] = four.z, pixels[3] = four.w;
    return;
  }
  GC_UNROLL
  for (int i = 0; i < 4; ++i) pixels[i] = first + i < count ? rgbe[first + i] : 0;
}

GC_INLINE void add_to_total(u64* total, u64 value) {
  value = warp_sum(value);
  if (lane() == 0 && value) atomicAdd(total, value);
}

// Neighbouring threads read neighbouring floats; shared memory regroups them into pixels.
template <class Bits>
GC_INLINE void pack_floats(const Bits* rgb, u32* rgbe, i64 count, u64* faults) {
  __shared__ u32 staged[3 * kBlock];
  u64 found = 0;
  for (i64 first = i64(blockIdx.x) * kBlock; first < count; first += item_stride()) {
    for (int i = int(threadIdx.x); i < 3 * kBlock && 3 * first + i < 3 * count; i += kBlock) {
      staged[i] = widen(rgb[3 * first + i]);
      found += !is_codable(staged[i]);
    }
    __syncthreads();
    const u32* own = staged + 3 * threadIdx.x;
    if (first + threadIdx.x < count) rgbe[first + threadIdx.x] = pack_rgbe(own[0], own[1], own[2]);
    __syncthreads();
  }
  add_to_total(faults, found);
}

// A thread for each float, so that stores are coalesced.
template <class Bits>
GC_INLINE void expand_pixels(const u32* rgbe, Bits* rgb, i64 count) {
  for (i64 i = first_item(); i < 3 * count; i += item_stride()) {
    const u32 pixel = rgbe[i / 3];
    expand(pixel >> 8 * (i % 3) & 255, pixel >> 24, rgb[i]);
  }
}

extern "C" __global__ void __launch_bounds__(256)
    to_rgbe_16(const u16* rgb, u32* rgbe, i64 count, u64* faults) {
  pack_floats(rgb, rgbe, count, faults);
}
extern "C" __global__ void __launch_bounds__(256)
    to_rgbe_32(const u32* rgb, u32* rgbe, i64 count, u64* faults) {
  pack_floats(rgb, rgbe, count, faults);
}
extern "C" __global__ void __launch_bounds__(256)
    to_rgbe_64(const u64* rgb, u32* rgbe, i64 count, u64* faults) {
  pack_floats(rgb, rgbe, count, faults);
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

// One pass gives the checksum, and then the light of every `step`th pixel (of none, at step 0).
extern "C" __global__ void __launch_bounds__(256)
    survey(const u32* rgbe, i64 count, i64 step, i32 xyz, u64* totals) {
  u64 checksum = 0;
  for (i64 first = 4 * first_item(); first < count; first += 4 * item_stride()) {
    u32 pixels[4];
    load_four(rgbe, first, count, pixels);
    GC_UNROLL
    for (int i = 0; i < 4; ++i)
      if (first + i < count) checksum += checksum_term(pixels[i], u32(first + i));
  }
  add_to_total(totals, checksum);
  if (!step) return;

  // There are at most 2^17 samples, so the sums fit.
  __shared__ u32 light[2 * kStops];
  for (int i = int(threadIdx.x); i < 2 * kStops; i += kBlock) light[i] = 0;
  __syncthreads();
  for (i64 at = step * first_item(); at < count; at += step * item_stride()) {
    const i32 level = brightness(pixel_of(rgbe[at]), xyz).v;
    atomicAdd(light + 2 * (level >> 6), 1u);
    atomicAdd(light + 2 * (level >> 6) + 1, u32(level));
  }
  __syncthreads();
  for (int i = int(threadIdx.x); i < 2 * kStops; i += kBlock)
    if (light[i]) atomicAdd(totals + 1 + i, u64(light[i]));
}

// Four pixels make three whole words of the preview.
extern "C" __global__ void __launch_bounds__(256)
    tone_map_pixels(const u32* rgbe, i64 count, i32 white, i32 xyz, const ToneTables* tables,
                    u8* sdr) {
  for (i64 first = 4 * first_item(); first < count; first += 4 * item_stride()) {
    u32 pixels[4];
    load_four(rgbe, first, count, pixels);
    GC_UNROLL
    for (int i = 0; i < 4; ++i)
      pixels[i] = word_of(tone_map(pixel_of(pixels[i]), white, xyz, *tables));
    if (first + 4 <= count) {
      GC_UNROLL
      for (int i = 0; i < 3; ++i)
        reinterpret_cast<u32*>(sdr + 3 * first)[i] = pixels[i] >> 8 * i | pixels[i + 1]
                                                                              << (24 - 8 * i);
    } else {
      GC_UNROLL
      for (int i = 0; i < 9; ++i)
        if (first + i / 3 < count) sdr[3 * first + i] = u8(pixels[i / 3] >> 8 * (i % 3));
    }
  }
}
