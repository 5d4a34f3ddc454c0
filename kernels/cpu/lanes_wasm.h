// Lanes (see common/lanes.h) as one vector of WebAssembly's SIMD128. Only the reader uses it.
#pragma once
#include <wasm_simd128.h>

#include "word_shuffles.h"

namespace gc {
namespace GC_TARGET {

constexpr int kWidth = 8;

struct Lanes {
  v128_t r;
  Lanes() = default;
  GC_INLINE Lanes(v128_t value) : r(value) {}
  GC_INLINE Lanes(int value) : r(wasm_i16x8_splat(i16(value))) {}
};

struct Mask {
  v128_t r;
};

#define GC_BINARY(Result, name, Operand, intrinsic) \
  GC_INLINE Result name(Operand a, Operand b) { return {intrinsic(a.r, b.r)}; }
GC_BINARY(Lanes, operator+, Lanes, wasm_i16x8_add)
GC_BINARY(Lanes, operator-, Lanes, wasm_i16x8_sub)
GC_BINARY(Lanes, operator*, Lanes, wasm_i16x8_mul)
GC_BINARY(Lanes, operator&, Lanes, wasm_v128_and)
GC_BINARY(Lanes, operator|, Lanes, wasm_v128_or)
GC_BINARY(Lanes, operator^, Lanes, wasm_v128_xor)
GC_BINARY(Lanes, min, Lanes, wasm_i16x8_min)
GC_BINARY(Lanes, max, Lanes, wasm_i16x8_max)
GC_BINARY(Lanes, add_saturated, Lanes, wasm_i16x8_add_sat)
GC_BINARY(Lanes, multiply_rounded, Lanes, wasm_i16x8_q15mulr_sat)
GC_BINARY(Mask, operator>, Lanes, wasm_i16x8_gt)
GC_BINARY(Mask, operator<, Lanes, wasm_i16x8_lt)
GC_BINARY(Mask, operator==, Lanes, wasm_i16x8_eq)
GC_BINARY(Mask, operator&, Mask, wasm_v128_and)
GC_BINARY(Mask, operator|, Mask, wasm_v128_or)

GC_INLINE Lanes operator<<(Lanes a, int n) { return wasm_i16x8_shl(a.r, u32(n)); }
GC_INLINE Lanes operator>>(Lanes a, int n) { return wasm_i16x8_shr(a.r, u32(n)); }
GC_INLINE Lanes abs(Lanes a) { return wasm_i16x8_abs(a.r); }
GC_INLINE Lanes select(Mask mask, Lanes a, Lanes b) {
  return wasm_v128_bitselect(a.r, b.r, mask.r);
}
GC_INLINE Lanes all_bits(Mask mask) { return mask.r; }
GC_INLINE bool any(Mask mask) { return wasm_v128_any_true(mask.r); }
GC_INLINE Lanes load(const i16* from) { return wasm_v128_load(from); }
GC_INLINE void store(i16* to, Lanes a) { wasm_v128_store(to, a.r); }

GC_INLINE Lanes interleaved(Lanes a, Lanes b, bool high) {
  return high ? wasm_i16x8_shuffle(a.r, b.r, 4, 12, 5, 13, 6, 14, 7, 15)
              : wasm_i16x8_shuffle(a.r, b.r, 0, 8, 1, 9, 2, 10, 3, 11);
}
GC_INLINE Lanes low_halves(v128_t first, v128_t second) {
  return wasm_i16x8_shuffle(first, second, 0, 2, 4, 6, 8, 10, 12, 14);
}
GC_INLINE Lanes high_halves(v128_t first, v128_t second) {
  return wasm_i16x8_shuffle(first, second, 1, 3, 5, 7, 9, 11, 13, 15);
}

GC_INLINE Lanes multiply_high(Lanes a, Lanes b) {
  return high_halves(wasm_u32x4_extmul_low_u16x8(a.r, b.r), wasm_u32x4_extmul_high_u16x8(a.r, b.r));
}

// A selector byte past the table gives zero.
GC_INLINE Lanes shuffle(const u8* table, Lanes selectors) {
  return wasm_i8x16_swizzle(wasm_v128_load(table), selectors.r);
}
GC_INLINE Lanes lookup_low(const u8* table, Lanes i) { return shuffle(table, i | 0x8000); }
GC_INLINE Lanes lookup_high(const u8* table, Lanes i) { return shuffle(table, i << 8 | 0x80); }

// The product has n in both bytes.
constexpr u8 kPowers[16] = {1, 2, 4, 8, 16, 32, 64, 128};
GC_INLINE Lanes power_of_two(Lanes n) { return shuffle(kPowers, n * 257 - 0x0800); }
GC_INLINE Lanes headroom(Lanes n) { return shuffle(kPowers, 0x070f - n * 257) - 1; }

GC_INLINE v128_t as_floats(Lanes a, bool high) {
  return wasm_f32x4_convert_i32x4(interleaved(a, 0, high).r);
}

GC_INLINE Lanes log2_q8(Lanes a) {
  const auto exponents = [&](bool high) { return wasm_u32x4_shr(as_floats(a, high), 15); };
  return Lanes(wasm_u16x8_narrow_i32x4(exponents(false), exponents(true))) - 127 * 256;
}

// Exact: with a dividend under 2^24, rounding cannot carry a quotient up to the next integer.
GC_INLINE Lanes quotient_q13(Lanes a, Lanes b) {
  const auto divide = [&](bool high) {
    const v128_t dividend = wasm_f32x4_mul(as_floats(a, high), wasm_f32x4_splat(8192));
    return wasm_i32x4_trunc_sat_f32x4(wasm_f32x4_div(dividend, as_floats(b, high)));
  };
  return wasm_i16x8_narrow_i32x4(divide(false), divide(true));
}

#define GC_SHUFFLES
GC_INLINE Lanes shifted_down(Lanes a, int n) { return wasm_u16x8_shr(a.r, u32(n)); }
GC_INLINE Lanes repeated_pair(u32 pair) { return wasm_u32x4_splat(pair); }
GC_INLINE Lanes picked(Lanes a, const u8* selectors) {
  return wasm_i8x16_swizzle(a.r, wasm_v128_load(selectors));
}
GC_INLINE Lanes load_blocks(const void* from, i64) { return wasm_v128_load(from); }
GC_INLINE void store_blocks(void* to, i64, Lanes a) { wasm_v128_store(to, a.r); }

template <int Count>
GC_INLINE Lanes moved_up(Lanes before, Lanes a) {
  constexpr int k = kWidth - Count;
  return wasm_i16x8_shuffle(before.r, a.r, k, k + 1, k + 2, k + 3, k + 4, k + 5, k + 6, k + 7);
}

// There is no per-lane shift, so this multiplies by 2^(16 - count), which is 0 for a count of 0.
GC_INLINE void shift_down_together(Lanes& low, Lanes& high, Lanes count) {
  const Lanes factor = shuffle(kPowers, 0x0810 - count * 257), stays = all_bits(count == 0);
  low = multiply_high(low, factor) | high * factor | (low & stays);
  high = multiply_high(high, factor) | (high & stays);
}

GC_INLINE Lanes with_next_words(Lanes a, Mask wanted, const u8*& words) {
  const u32 mask = wasm_i16x8_bitmask(wanted.r);
  const Lanes next = picked(load_blocks(words, 0), kShuffles.to_lanes[mask]);
  words += 2 * __builtin_popcount(mask);
  return Lanes(wasm_v128_andnot(a.r, wanted.r)) | next;
}

GC_INLINE void look_up_words(const void* table, const u16* at, Lanes& low, Lanes& high) {
  const u32* const words = static_cast<const u32*>(table);
  const v128_t first = wasm_u32x4_make(words[at[0]], words[at[1]], words[at[2]], words[at[3]]);
  const v128_t second = wasm_u32x4_make(words[at[4]], words[at[5]], words[at[6]], words[at[7]]);
  low = low_halves(first, second);
  high = high_halves(first, second);
}

GC_INLINE void load_words(const void* from, Lanes& low, Lanes& high) {
  const v128_t first = wasm_v128_load(from);
  const v128_t second = wasm_v128_load(static_cast<const u8*>(from) + 16);
  low = low_halves(first, second);
  high = high_halves(first, second);
}

GC_INLINE void store_words(u32* to, Lanes low, Lanes high) {
  wasm_v128_store(to, interleaved(low, high, false).r);
  wasm_v128_store(to + 4, interleaved(low, high, true).r);
}

GC_INLINE void pack_triples(const u32* words, int count, u8* to) {
  static constexpr u8 kOrder[16] = {0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14};
  for (int i = 0; i < count; i += 4)
    store_blocks(to + 3 * i, 0, picked(load_blocks(words + i, 0), kOrder));
}

GC_INLINE void spread_guide(const u8* sdr, const u8* below, u32* to) {
  wasm_v128_store(to, wasm_i8x16_shuffle(wasm_v128_load(sdr), wasm_v128_load(below), 0, 1, 2, 17, 3,
                                         4, 5, 20, 6, 7, 8, 23, 9, 10, 11, 26));
}

GC_INLINE void prefetch(const void*) {}

}  // namespace GC_TARGET
}  // namespace gc
