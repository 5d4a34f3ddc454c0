// The operations of Lanes (see lanes.h) on one value. The caller truncates the results to 16 bits.
#pragma once
#include "types.h"

namespace gc {
namespace GC_TARGET {
namespace one_lane {

GC_INLINE i32 add_saturated(i32 a, i32 b) { return within(a + b, -32768, 32767); }
GC_INLINE i32 multiply_rounded(i32 a, i32 b) { return (((a * b) >> 14) + 1) >> 1; }
GC_INLINE i32 multiply_high(i32 a, i32 b) { return i32(u32(u16(a)) * u32(u16(b)) >> 16); }
GC_INLINE i32 shift_left(i32 a, i32 n) { return i32(u32(a) << n); }
GC_INLINE i32 power_of_two(i32 n) { return 1 << (n & 15); }
GC_INLINE i32 headroom(i32 n) { return 32767 >> (n & 15); }
GC_INLINE i32 log2_q8(i32 a) { return i32(float_bits(a) >> 15) - 127 * 256; }
GC_INLINE i32 quotient_q13(i32 a, i32 b) { return smaller(a * 8192 / b, 32767); }

}  // namespace one_lane
}  // namespace GC_TARGET
}  // namespace gc
