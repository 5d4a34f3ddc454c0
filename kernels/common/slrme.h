// The paper's estimator, for one sample.
#pragma once
#include "format.h"

namespace gc {
namespace GC_TARGET {

// One pass of the Gaussian (blur, 16 - 2 blur, blur). Two passes reach at most 255 * 256.
GC_INLINE u16 blur_taps(u16 before, u16 centre, u16 after, u16 blur) {
  return u16(blur * (before + after) + (16 - 2 * blur) * centre);
}

// S* in sixteenths, from the result of both passes: at most 4080.
GC_INLINE u16 restored_level(u16 blurred) { return u16(u16(blurred + 8) >> 4); }

// M*. The sum wraps at 32 bits, which no fitted line needs: |slope| <= 127 keeps it under 2^31.
GC_INLINE i32 estimate_mantissa(i32 slope, i32 offset, u32 restored) {
  return within(i32(u32(slope) * restored + u32(offset) + 0x8000u) >> 16, 0, 255);
}

// JPEG 2000's reversible colour transform, shifted to be positive. It is done here because not
// every JPEG 2000 encoder that we use offers it.
GC_INLINE void decorrelate(i32 red, i32 green, i32 blue, u16* stored) {
  stored[0] = u16(((red + 2 * green + blue) >> 2) + 512);
  stored[1] = u16(blue - green + 512);
  stored[2] = u16(red - green + 512);
}

GC_INLINE void correlate(const u16* stored, i32& red, i32& green, i32& blue) {
  green = stored[0] - 512 - ((stored[1] + stored[2] - 1024) >> 2);
  blue = stored[1] - 512 + green;
  red = stored[2] - 512 + green;
}

}  // namespace GC_TARGET
}  // namespace gc
