// Kernels that look at one pixel at a time. Compiled once for each SIMD level.
#include "kernels.h"
#include "simd.h"
// Lanes must come first.
#include "../common/rgbe.h"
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

void add_light(const u8* rgbe, i64 count, i64 step, bool xyz, i64 (*light)[2]) {
  for (i64 first = 0; first < count; first += kLanes) {
    const int length = int(smaller<i64>(kLanes, count - first));
    u32 pixels[kLanes] = {};
    for (int i = 0; i < length; ++i) pixels[i] = load_unaligned<u32>(rgbe + 4 * step * (first + i));
    i16 levels[kLanes];
    store(levels, brightness(load_pixels(pixels), xyz));
    for (int i = 0; i < length; ++i)
      ++light[levels[i] >> 6][0], light[levels[i] >> 6][1] += levels[i];
  }
}

void tone_map_pixels(const u8* rgbe, u8* __restrict sdr, i64 count, i32 white, bool xyz,
                     const ToneTables& tables) {
  constexpr i64 kStretch = 512;
  u32 words[kStretch];
  const u8* bytes = reinterpret_cast<const u8*>(words);
  for (i64 start = 0; start < count; start += kStretch) {
    const i64 length = smaller(kStretch, count - start);
    for (i64 i = 0; i < length; i += kLanes)
      store_pixels(words + i,
                   tone_map(load_some(rgbe + 4 * (start + i), length - i), white, xyz, tables));
    u8* to = sdr + 3 * start;
    for (i64 i = 0; i < length; ++i)
      for (int c = 0; c < 3; ++c) to[3 * i + c] = bytes[4 * i + c];
  }
}

}  // namespace

const PixelKernels pixel_kernels = {to_rgbe, from_rgbe, checksum, add_light, tone_map_pixels};

}  // namespace GC_TARGET
}  // namespace gc
