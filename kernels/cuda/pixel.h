// Pixels as words, red in the low byte.
#pragma once
#include "warp.h"
// Lanes must come first.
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

}  // namespace GC_TARGET
}  // namespace gc
