// Lanes (see common/lanes.h) as one NEON register.
#pragma once
#include <arm_neon.h>

#include "word_shuffles.h"

namespace gc {
namespace GC_TARGET {

constexpr int kWidth = 8;

struct Lanes {
  int16x8_t r;
  Lanes() = default;
  GC_INLINE Lanes(int16x8_t value) : r(value) {}
  GC_INLINE Lanes(uint16x8_t value) : r(vreinterpretq_s16_u16(value)) {}
  GC_INLINE Lanes(int value) : r(vdupq_n_s16(i16(value))) {}
  GC_INLINE uint16x8_t bits() const { return vreinterpretq_u16_s16(r); }
};

struct Mask {
  uint16x8_t r;
};

#define GC_BINARY(Result, name, Operand, intrinsic) \
  GC_INLINE Result name(Operand a, Operand b) { return {intrinsic(a.r, b.r)}; }
GC_BINARY(Lanes, min, Lanes, vminq_s16)
GC_BINARY(Lanes, max, Lanes, vmaxq_s16)
GC_BINARY(Lanes, add_saturated, Lanes, vqaddq_s16)
GC_BINARY(Lanes, operator&, Lanes, vandq_s16)
GC_BINARY(Lanes, operator|, Lanes, vorrq_s16)
GC_BINARY(Lanes, operator^, Lanes, veorq_s16)
GC_BINARY(Mask, operator>, Lanes, vcgtq_s16)
GC_BINARY(Mask, operator<, Lanes, vcltq_s16)
GC_BINARY(Mask, operator==, Lanes, vceqq_s16)
GC_BINARY(Mask, operator&, Mask, vandq_u16)
GC_BINARY(Mask, operator|, Mask, vorrq_u16)

// These are unsigned, because the compiler may assume that signed values never wrap.
GC_INLINE Lanes operator+(Lanes a, Lanes b) { return vaddq_u16(a.bits(), b.bits()); }
GC_INLINE Lanes operator-(Lanes a, Lanes b) { return vsubq_u16(a.bits(), b.bits()); }
GC_INLINE Lanes operator*(Lanes a, Lanes b) { return vmulq_u16(a.bits(), b.bits()); }
GC_INLINE Lanes operator<<(Lanes a, int n) { return a.bits() << n; }
GC_INLINE Lanes operator>>(Lanes a, int n) { return a.r >> n; }
GC_INLINE Lanes abs(Lanes a) { return vabsq_s16(a.r); }
GC_INLINE Lanes select(Mask mask, Lanes a, Lanes b) { return vbslq_s16(mask.r, a.r, b.r); }
GC_INLINE Lanes all_bits(Mask mask) { return mask.r; }
GC_INLINE bool any(Mask mask) { return vmaxvq_u16(mask.r); }

// This saturates only for -32768 * -32768, where the other instruction sets wrap.
GC_INLINE Lanes multiply_rounded(Lanes a, Lanes b) {
  return Lanes(vqrdmulhq_s16(a.r, b.r)) - all_bits(max(a, b) == -32768);
}

GC_INLINE Lanes high_halves(uint32x4_t first, uint32x4_t second) {
  return vuzp2q_u16(vreinterpretq_u16_u32(first), vreinterpretq_u16_u32(second));
}
GC_INLINE Lanes low_halves(uint32x4_t first, uint32x4_t second) {
  return vuzp1q_u16(vreinterpretq_u16_u32(first), vreinterpretq_u16_u32(second));
}
GC_INLINE uint32x4_t widen_group(Lanes a, int group) {
  return group ? vmovl_high_u16(a.bits()) : vmovl_u16(vget_low_u16(a.bits()));
}

GC_INLINE Lanes multiply_high(Lanes a, Lanes b) {
  return high_halves(vmull_u16(vget_low_u16(a.bits()), vget_low_u16(b.bits())),
                     vmull_high_u16(a.bits(), b.bits()));
}

GC_INLINE Lanes power_of_two(Lanes n) { return vshlq_u16(vdupq_n_u16(1), n.r); }
GC_INLINE Lanes headroom(Lanes n) { return vshlq_u16(vdupq_n_u16(32767), (0 - n).r); }

GC_INLINE Lanes log2_q8(Lanes a) {
  const Lanes zeros = vclzq_u16(a.bits());
  return Lanes(vshrq_n_u16(vshlq_u16(a.bits(), zeros.r), 7)) + ((14 - zeros) << 8);
}

// Exact: with a dividend under 2^24, rounding cannot carry a quotient up to the next integer.
GC_INLINE Lanes quotient_q13(Lanes a, Lanes b) {
  const auto divide = [&](int group) {
    const float32x4_t dividend = vcvtq_f32_u32(vshlq_n_u32(widen_group(a, group), 13));
    return vqmovn_s32(vcvtq_s32_f32(vdivq_f32(dividend, vcvtq_f32_u32(widen_group(b, group)))));
  };
  return vcombine_s16(divide(0), divide(1));
}

// A selector byte past the table gives zero.
GC_INLINE Lanes shuffle(const u8* table, Lanes selectors) {
  return vreinterpretq_s16_u8(vqtbl1q_u8(vld1q_u8(table), vreinterpretq_u8_s16(selectors.r)));
}
GC_INLINE Lanes lookup_low(const u8* table, Lanes i) { return shuffle(table, i | 0x8000); }
GC_INLINE Lanes lookup_high(const u8* table, Lanes i) { return shuffle(table, i << 8 | 0x80); }

#define GC_SHUFFLES
GC_INLINE Lanes shifted_down(Lanes a, int n) { return a.bits() >> n; }
GC_INLINE Lanes repeated_pair(u32 pair) { return vreinterpretq_u16_u32(vdupq_n_u32(pair)); }
GC_INLINE Lanes picked(Lanes a, const u8* selectors) {
  return vreinterpretq_s16_u8(vqtbl1q_u8(vreinterpretq_u8_s16(a.r), vld1q_u8(selectors)));
}
GC_INLINE Lanes interleaved(Lanes a, Lanes b, bool high) {
  return high ? vzip2q_s16(a.r, b.r) : vzip1q_s16(a.r, b.r);
}
GC_INLINE Lanes load_blocks(const void* from, i64) {
  return vreinterpretq_s16_u8(vld1q_u8(static_cast<const u8*>(from)));
}
GC_INLINE void store_blocks(void* to, i64, Lanes a) {
  vst1q_u8(static_cast<u8*>(to), vreinterpretq_u8_s16(a.r));
}

template <int Count>
GC_INLINE Lanes moved_up(Lanes before, Lanes a) {
  return vextq_s16(before.r, a.r, kWidth - Count);
}

GC_INLINE void shift_down_together(Lanes& low, Lanes& high, Lanes count) {
  low = Lanes(vshlq_u16(low.bits(), (0 - count).r)) | vshlq_u16(high.bits(), (16 - count).r);
  high = vshlq_u16(high.bits(), (0 - count).r);
}

GC_INLINE Lanes with_next_words(Lanes a, Mask wanted, const u8*& words) {
  const u32 mask = vaddvq_u16(wanted.r & uint16x8_t{1, 2, 4, 8, 16, 32, 64, 128});
  const Lanes next = picked(load_blocks(words, 0), kShuffles.to_lanes[mask]);
  words += 2 * __builtin_popcount(mask);
  return select(wanted, next, a);
}

GC_INLINE void look_up_words(const void* table, const u16* at, Lanes& low, Lanes& high) {
  const u32* const words = static_cast<const u32*>(table);
  const uint32x4_t first = {words[at[0]], words[at[1]], words[at[2]], words[at[3]]};
  const uint32x4_t second = {words[at[4]], words[at[5]], words[at[6]], words[at[7]]};
  low = low_halves(first, second), high = high_halves(first, second);
}

GC_INLINE Lanes load(const i16* from) { return vld1q_s16(from); }
GC_INLINE void store(i16* to, Lanes a) { vst1q_s16(to, a.r); }

GC_INLINE void load_words(const void* from, Lanes& low, Lanes& high) {
  const uint32x4_t first = vreinterpretq_u32_u8(vld1q_u8(static_cast<const u8*>(from)));
  const uint32x4_t second = vreinterpretq_u32_u8(vld1q_u8(static_cast<const u8*>(from) + 16));
  low = low_halves(first, second), high = high_halves(first, second);
}

GC_INLINE void store_words(u32* to, Lanes low, Lanes high) {
  vst1q_u32(to, vreinterpretq_u32_s16(vzip1q_s16(low.r, high.r)));
  vst1q_u32(to + 4, vreinterpretq_u32_s16(vzip2q_s16(low.r, high.r)));
}

GC_INLINE void pack_triples(const u32* words, int count, u8* to) {
  const uint8x16_t order = {0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14};
  for (int i = 0; i < count; i += 4)
    vst1q_u8(to + 3 * i, vqtbl1q_u8(vreinterpretq_u8_u32(vld1q_u32(words + i)), order));
}

GC_INLINE void spread_guide(const u8* sdr, const u8* below, u32* to) {
  const uint8x16_t order = {0, 1, 2, 17, 3, 4, 5, 20, 6, 7, 8, 23, 9, 10, 11, 26};
  const uint8x16x2_t rows = {{vld1q_u8(sdr), vld1q_u8(below)}};
  vst1q_u32(to, vreinterpretq_u32_u8(vqtbl2q_u8(rows, order)));
}

GC_INLINE void add_products(i32* sums, Lanes a, Lanes b) {
  const int32x4_t half = vmlal_s16(vld1q_s32(sums), vget_low_s16(a.r), vget_low_s16(b.r));
  vst1q_s32(sums, vmlal_high_s16(half, a.r, b.r));
}

GC_INLINE void prefetch(const void* at) { __builtin_prefetch(at); }

}  // namespace GC_TARGET
}  // namespace gc
