// Lanes (see common/lanes.h) as one AVX-512 register or two AVX2 registers.
#pragma once
// GCC 12 warns about the undefined values that its own intrinsics use on purpose.
#pragma GCC diagnostic push
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop

#include "../common/types.h"

// GC_EACH spells out each register: a loop in every operator would triple the time to compile.
#define GC_ONE(index, expression) \
  {                               \
    constexpr int i = index;      \
    result.r[i] = expression;     \
  }
#if defined(__AVX512BW__)
#define GC_MM(name) _mm512_##name
#define GC_BITS(name) _mm512_##name##_si512
#define GC_EACH(Result, expression) \
  Result result;                    \
  GC_ONE(0, expression)             \
  return result
#else
#define GC_MM(name) _mm256_##name
#define GC_BITS(name) _mm256_##name##_si256
#define GC_EACH(Result, expression) \
  Result result;                    \
  GC_ONE(0, expression)             \
  GC_ONE(1, expression)             \
  return result
#endif

namespace gc {
namespace GC_TARGET {

#if defined(__AVX512BW__)
using Register = __m512i;
#else
using Register = __m256i;
#endif
constexpr int kRegisters = 2 * kLanes / sizeof(Register);

struct Lanes {
  Register r[kRegisters];
  Lanes() = default;
  GC_INLINE Lanes(int value) {
    r[0] = GC_MM(set1_epi16)(i16(value));
    r[kRegisters - 1] = r[0];
  }
};

GC_INLINE Register load_register(const void* from) {
  return GC_BITS(loadu)(static_cast<const Register*>(from));
}
GC_INLINE void store_register(void* to, Register value) {
  GC_BITS(storeu)(static_cast<Register*>(to), value);
}
GC_INLINE __m128i load_16_bytes(const void* from) {
  return _mm_loadu_si128(static_cast<const __m128i*>(from));
}

// A group is the lanes that one register holds at 32 bits each.
constexpr int kGroups = 2 * kRegisters;
constexpr int kGroupLanes = kLanes / kGroups;

#if defined(__AVX512BW__)
struct Mask {
  __mmask32 bits;
};
GC_INLINE Mask operator>(Lanes a, Lanes b) { return {_mm512_cmpgt_epi16_mask(a.r[0], b.r[0])}; }
GC_INLINE Mask operator==(Lanes a, Lanes b) { return {_mm512_cmpeq_epi16_mask(a.r[0], b.r[0])}; }
GC_INLINE Mask operator&(Mask a, Mask b) { return {a.bits & b.bits}; }
GC_INLINE Mask operator|(Mask a, Mask b) { return {a.bits | b.bits}; }
GC_INLINE Lanes select(Mask mask, Lanes a, Lanes b) {
  GC_EACH(Lanes, _mm512_mask_blend_epi16(mask.bits, b.r[i], a.r[i]));
}
GC_INLINE Register repeat_16_bytes(const u8* from) {
  return _mm512_broadcast_i32x4(load_16_bytes(from));
}
GC_INLINE Register widen_group(Lanes a, int group) {
  return _mm512_cvtepu16_epi32(group ? _mm512_extracti64x4_epi64(a.r[0], 1)
                                     : _mm512_castsi512_si256(a.r[0]));
}
GC_INLINE Register order_packed(Register packed) {
  return _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7), packed);
}
GC_INLINE Register bits_of(__m512 value) { return _mm512_castps_si512(value); }
#else
struct Mask {
  Register r[kRegisters];
};
GC_INLINE Mask operator>(Lanes a, Lanes b) { GC_EACH(Mask, _mm256_cmpgt_epi16(a.r[i], b.r[i])); }
GC_INLINE Mask operator==(Lanes a, Lanes b) { GC_EACH(Mask, _mm256_cmpeq_epi16(a.r[i], b.r[i])); }
GC_INLINE Mask operator&(Mask a, Mask b) { GC_EACH(Mask, _mm256_and_si256(a.r[i], b.r[i])); }
GC_INLINE Mask operator|(Mask a, Mask b) { GC_EACH(Mask, _mm256_or_si256(a.r[i], b.r[i])); }
GC_INLINE Lanes select(Mask mask, Lanes a, Lanes b) {
  GC_EACH(Lanes, _mm256_blendv_epi8(b.r[i], a.r[i], mask.r[i]));
}
GC_INLINE Register repeat_16_bytes(const u8* from) {
  return _mm256_broadcastsi128_si256(load_16_bytes(from));
}
GC_INLINE Register widen_group(Lanes a, int group) {
  const Register part = a.r[group / 2];
  return _mm256_cvtepu16_epi32(group & 1 ? _mm256_extracti128_si256(part, 1)
                                         : _mm256_castsi256_si128(part));
}
GC_INLINE Register order_packed(Register packed) { return _mm256_permute4x64_epi64(packed, 0xd8); }
GC_INLINE Register bits_of(__m256 value) { return _mm256_castps_si256(value); }
#endif

GC_INLINE Mask operator<(Lanes a, Lanes b) { return b > a; }

#define GC_BINARY(name, intrinsic) \
  GC_INLINE Lanes name(Lanes a, Lanes b) { GC_EACH(Lanes, intrinsic(a.r[i], b.r[i])); }
GC_BINARY(operator+, GC_MM(add_epi16))
GC_BINARY(operator-, GC_MM(sub_epi16))
GC_BINARY(operator*, GC_MM(mullo_epi16))
GC_BINARY(operator&, GC_BITS(and))
GC_BINARY(operator|, GC_BITS(or))
GC_BINARY(operator^, GC_BITS(xor))
GC_BINARY(min, GC_MM(min_epi16))
GC_BINARY(max, GC_MM(max_epi16))
GC_BINARY(add_saturated, GC_MM(adds_epi16))
GC_BINARY(multiply_rounded, GC_MM(mulhrs_epi16))
GC_BINARY(multiply_high, GC_MM(mulhi_epu16))

GC_INLINE Lanes operator<<(Lanes a, int n) { GC_EACH(Lanes, GC_MM(slli_epi16)(a.r[i], n)); }
GC_INLINE Lanes operator>>(Lanes a, int n) { GC_EACH(Lanes, GC_MM(srai_epi16)(a.r[i], n)); }
GC_INLINE Lanes abs(Lanes a) { GC_EACH(Lanes, GC_MM(abs_epi16)(a.r[i])); }

GC_INLINE Lanes load(const i16* from) { GC_EACH(Lanes, load_register(from + 16 * i)); }
GC_INLINE void store(i16* to, Lanes a) {
  for (int i = 0; i < kRegisters; ++i) store_register(to + 16 * i, a.r[i]);
}

// A selector byte with its top bit set gives zero.
GC_INLINE Lanes shuffle(const u8* table, Lanes selectors) {
  GC_EACH(Lanes, GC_MM(shuffle_epi8)(repeat_16_bytes(table), selectors.r[i]));
}
GC_INLINE Lanes lookup_low(const u8* table, Lanes i) { return shuffle(table, i | 0x8000); }
GC_INLINE Lanes lookup_high(const u8* table, Lanes i) { return shuffle(table, i << 8 | 0x80); }

GC_INLINE Lanes power_of_two(Lanes n) {
#if defined(__AVX512BW__)
  GC_EACH(Lanes, _mm512_sllv_epi16(_mm512_set1_epi16(1), n.r[i]));
#else
  static constexpr u8 powers[16] = {1, 2, 4, 8, 16, 32, 64, 128};
  return shuffle(powers, (n - 8) << 8 | n);
#endif
}

// Unpacking and packing both work within 128 bits, so together they keep the lanes' order.
GC_INLINE Register unpack(Register a, bool high) {
  const Register zero = GC_BITS(setzero)();
  return high ? GC_MM(unpackhi_epi16)(a, zero) : GC_MM(unpacklo_epi16)(a, zero);
}

GC_INLINE Register float_exponent(Register a) {
  return GC_MM(srli_epi32)(bits_of(GC_MM(cvtepi32_ps)(a)), 15);
}
GC_INLINE Lanes biased_log2(Lanes a) {
  GC_EACH(Lanes, GC_MM(packus_epi32)(float_exponent(unpack(a.r[i], false)),
                                     float_exponent(unpack(a.r[i], true))));
}
GC_INLINE Lanes log2_q8(Lanes a) { return biased_log2(a) - 127 * 256; }

// Exact: with a dividend under 2^24, rounding cannot carry a quotient up to the next integer.
GC_INLINE Register divide(Register a, Register b) {
  const auto dividend = GC_MM(cvtepi32_ps)(GC_MM(slli_epi32)(a, 13));
  return GC_MM(cvttps_epi32)(GC_MM(div_ps)(dividend, GC_MM(cvtepi32_ps)(b)));
}
GC_INLINE Lanes quotient_q13(Lanes a, Lanes b) {
  GC_EACH(Lanes, GC_MM(packs_epi32)(divide(unpack(a.r[i], false), unpack(b.r[i], false)),
                                    divide(unpack(a.r[i], true), unpack(b.r[i], true))));
}

GC_INLINE Register low_halves(Register a) { return GC_BITS (and)(a, GC_MM(set1_epi32)(0xffff)); }

GC_INLINE Lanes narrow_groups(const Register* groups) {
  GC_EACH(Lanes, order_packed(GC_MM(packus_epi32)(groups[2 * i], groups[2 * i + 1])));
}

// The two halves of 32 words, at any alignment.
GC_INLINE void load_words(const void* from, Lanes& low, Lanes& high) {
  Register lows[kGroups], highs[kGroups];
  for (int g = 0; g < kGroups; ++g) {
    const Register words = load_register(static_cast<const u8*>(from) + g * sizeof(Register));
    lows[g] = low_halves(words);
    highs[g] = GC_MM(srli_epi32)(words, 16);
  }
  low = narrow_groups(lows);
  high = narrow_groups(highs);
}

GC_INLINE void store_words(u32* to, Lanes low, Lanes high) {
  for (int g = 0; g < kGroups; ++g)
    store_register(to + g * kGroupLanes,
                   GC_BITS(or)(widen_group(low, g), GC_MM(slli_epi32)(widen_group(high, g), 16)));
}

// Adds two of the 32 products to each of 16 sums.
GC_INLINE void add_products(i32* sums, Lanes a, Lanes b) {
  for (int i = 0; i < kRegisters; ++i)
    store_register(sums + 8 * i, GC_MM(add_epi32)(load_register(sums + 8 * i),
                                                  GC_MM(madd_epi16)(a.r[i], b.r[i])));
}

// Transposes 8 x 8 words.
GC_INLINE void transpose_block(const u32* from, int from_stride, u32* to, int to_stride) {
  for (int half = 0; half < 8; half += 4) {
    __m256i rows[4];
    for (int i = 0; i < 4; ++i)
      rows[i] = _mm256_set_m128i(load_16_bytes(from + (i + 4) * from_stride + half),
                                 load_16_bytes(from + i * from_stride + half));
    const __m256i pairs[4] = {
        _mm256_unpacklo_epi32(rows[0], rows[1]), _mm256_unpacklo_epi32(rows[2], rows[3]),
        _mm256_unpackhi_epi32(rows[0], rows[1]), _mm256_unpackhi_epi32(rows[2], rows[3])};
    for (int i = 0; i < 4; ++i)
      _mm256_storeu_si256(reinterpret_cast<__m256i*>(to + (half + i) * to_stride),
                          i & 1 ? _mm256_unpackhi_epi64(pairs[i - 1], pairs[i])
                                : _mm256_unpacklo_epi64(pairs[i], pairs[i + 1]));
  }
}

GC_INLINE void prefetch(const void* at) { _mm_prefetch(static_cast<const char*>(at), _MM_HINT_T1); }

}  // namespace GC_TARGET
}  // namespace gc
