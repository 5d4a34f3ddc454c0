// Pixels as 32-bit words, with red in the low byte.
#pragma once
#include "warp.h"
// Lanes must come first.
#include "../common/keys.h"
#include "../common/lanes.h"

namespace gc {
namespace GC_TARGET {

GC_INLINE Pixel pixel_of(u32 word) { return split_bytes(i32(word & 0xffff), i32(word >> 16)); }

GC_INLINE u32 word_of(const Pixel& pixel) {
  return u32(pixel.byte[0].v) | u32(pixel.byte[1].v) << 8 | u32(pixel.byte[2].v) << 16 |
         u32(pixel.byte[3].v) << 24;
}

GC_INLINE u32 sdr_word(const u8* sdr, i64 at) {
  return sdr[3 * at] | u32(sdr[3 * at + 1]) << 8 | u32(sdr[3 * at + 2]) << 16;
}

// Up to four u16s: an RGBE pixel in the first word, or keys.
struct Words {
  u32 first, second;
};

GC_INLINE U16s u16s_in(Words words) {
  return {{i32(words.first), i32(words.first >> 16), i32(words.second), i32(words.second >> 16)}};
}

GC_INLINE Words fetch(const Picture& picture, const Layout& layout, i64 at) {
  if (!layout.planes) return {reinterpret_cast<const u32*>(picture.pixels)[at], 0};
  u64 keys = 0;
  for (int plane = 0; plane < layout.planes; ++plane)
    keys |= u64(KeyPlane(picture, layout, plane).get(at)) << 16 * plane;
  return {u32(keys), u32(keys >> 32)};
}

GC_INLINE u16 u16_of(Words words, int number) {
  return u16((number < 2 ? words.first : words.second) >> 16 * (number % 2));
}

GC_INLINE void deliver(const Picture& picture, const Layout& layout, i64 at, Words words) {
  if (!layout.planes) reinterpret_cast<u32*>(picture.pixels)[at] = words.first;
  for (int plane = 0; plane < layout.planes; ++plane)
    KeyPlane(picture, layout, plane).set(at, u16_of(words, plane));
}

// Element-wise kernels accept any grid of blocks of this size, and use a grid-stride loop.
constexpr int kBlock = 256;
GC_INLINE i64 first_item() { return i64(blockIdx.x) * kBlock + threadIdx.x; }
GC_INLINE i64 item_stride() { return i64(gridDim.x) * kBlock; }

enum Accumulator { kFaults, kChecksum, kHistograms };

GC_INLINE void add_to_total(u64* total, u64 value) {
  value = warp_sum(value);
  if (lane() == 0 && value) atomicAdd(total, value);
}

}  // namespace GC_TARGET
}  // namespace gc
