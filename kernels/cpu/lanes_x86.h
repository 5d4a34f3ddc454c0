// Lanes (see common/lanes.h) as one AVX-512 or AVX2 register.
#pragma once
// GCC 12 warns about the undefined values that its own intrinsics use on purpose.
#pragma GCC diagnostic push
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop

#include <cstring>

#include "word_shuffles.h"

#if defined(__AVX512BW__)
#define GC_MM(name) _mm512_##name
#define GC_BITS(name) _mm512_##name##_si512
#else
#define GC_MM(name) _mm256_##name
#define GC_BITS(name) _mm256_##name##_si256
#endif

namespace gc {
namespace GC_TARGET {

#if defined(__AVX512BW__)
using Register = __m512i;
#else
using Register = __m256i;
#endif
constexpr int kWidth = sizeof(Register) / 2;

struct Lanes {
  Register r;
  Lanes() = default;
  GC_INLINE Lanes(Register value) : r(value) {}
  GC_INLINE Lanes(int value) : r(GC_MM(set1_epi16)(i16(value))) {}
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
constexpr int kGroupLanes = kWidth / 2;

#if defined(__AVX512BW__)
struct Mask {
  __mmask32 bits;
};
GC_INLINE Mask operator>(Lanes a, Lanes b) { return {_mm512_cmpgt_epi16_mask(a.r, b.r)}; }
GC_INLINE Mask operator==(Lanes a, Lanes b) { return {_mm512_cmpeq_epi16_mask(a.r, b.r)}; }
GC_INLINE Mask operator&(Mask a, Mask b) { return {a.bits & b.bits}; }
GC_INLINE Mask operator|(Mask a, Mask b) { return {a.bits | b.bits}; }
GC_INLINE bool any(Mask mask) { return mask.bits; }
GC_INLINE Lanes all_bits(Mask mask) { return _mm512_movm_epi16(mask.bits); }
GC_INLINE Lanes select(Mask mask, Lanes a, Lanes b) {
  return _mm512_mask_blend_epi16(mask.bits, b.r, a.r);
}
GC_INLINE Register repeat_16_bytes(const u8* from) {
  return _mm512_broadcast_i32x4(load_16_bytes(from));
}
GC_INLINE Register widen_group(Lanes a, int group) {
  return _mm512_cvtepu16_epi32(group ? _mm512_extracti64x4_epi64(a.r, 1)
                                     : _mm512_castsi512_si256(a.r));
}
GC_INLINE Register order_packed(Register packed) {
  return _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7), packed);
}
GC_INLINE Register bits_of(__m512 value) { return _mm512_castps_si512(value); }
#else
struct Mask {
  Register r;
};
GC_INLINE Mask operator>(Lanes a, Lanes b) { return {_mm256_cmpgt_epi16(a.r, b.r)}; }
GC_INLINE Mask operator==(Lanes a, Lanes b) { return {_mm256_cmpeq_epi16(a.r, b.r)}; }
GC_INLINE Mask operator&(Mask a, Mask b) { return {_mm256_and_si256(a.r, b.r)}; }
GC_INLINE Mask operator|(Mask a, Mask b) { return {_mm256_or_si256(a.r, b.r)}; }
GC_INLINE bool any(Mask mask) { return _mm256_movemask_epi8(mask.r); }
GC_INLINE Lanes all_bits(Mask mask) { return mask.r; }
// With the intrinsic, GCC would compare the mask with zero a second time.
GC_INLINE Lanes select(Mask mask, Lanes a, Lanes b) {
  Register chosen;
  asm("vpblendvb %3, %2, %1, %0" : "=x"(chosen) : "x"(b.r), "xm"(a.r), "x"(mask.r));
  return chosen;
}
GC_INLINE Register repeat_16_bytes(const u8* from) {
  return _mm256_broadcastsi128_si256(load_16_bytes(from));
}
GC_INLINE Register widen_group(Lanes a, int group) {
  return _mm256_cvtepu16_epi32(group ? _mm256_extracti128_si256(a.r, 1)
                                     : _mm256_castsi256_si128(a.r));
}
GC_INLINE Register order_packed(Register packed) { return _mm256_permute4x64_epi64(packed, 0xd8); }
GC_INLINE Register bits_of(__m256 value) { return _mm256_castps_si256(value); }
#endif

GC_INLINE Mask operator<(Lanes a, Lanes b) { return b > a; }

#define GC_BINARY(name, intrinsic) \
  GC_INLINE Lanes name(Lanes a, Lanes b) { return intrinsic(a.r, b.r); }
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

GC_INLINE Lanes operator<<(Lanes a, int n) { return GC_MM(slli_epi16)(a.r, n); }
GC_INLINE Lanes operator>>(Lanes a, int n) { return GC_MM(srai_epi16)(a.r, n); }
GC_INLINE Lanes abs(Lanes a) { return GC_MM(abs_epi16)(a.r); }

GC_INLINE Lanes load(const i16* from) { return load_register(from); }
GC_INLINE void store(i16* to, Lanes a) { store_register(to, a.r); }

// A selector byte with its top bit set gives zero.
GC_INLINE Lanes shuffle(const u8* table, Lanes selectors) {
  return GC_MM(shuffle_epi8)(repeat_16_bytes(table), selectors.r);
}
GC_INLINE Lanes lookup_low(const u8* table, Lanes i) { return shuffle(table, i | 0x8000); }
GC_INLINE Lanes lookup_high(const u8* table, Lanes i) { return shuffle(table, i << 8 | 0x80); }

#if defined(__AVX512BW__)
GC_INLINE Lanes power_of_two(Lanes n) { return _mm512_sllv_epi16(Lanes(1).r, n.r); }
GC_INLINE Lanes headroom(Lanes n) { return _mm512_srlv_epi16(Lanes(32767).r, n.r); }
#else
// The product has n in both bytes.
constexpr u8 kPowers[16] = {1, 2, 4, 8, 16, 32, 64, 128};
GC_INLINE Lanes power_of_two(Lanes n) { return shuffle(kPowers, n * 257 - 0x0800); }
GC_INLINE Lanes headroom(Lanes n) { return shuffle(kPowers, 0x070f - n * 257) - 1; }
#endif

// Unpacking and packing both work within 128 bits, so together they keep the lanes' order.
GC_INLINE Register unpack(Register a, bool high) {
  const Register zero = GC_BITS(setzero)();
  return high ? GC_MM(unpackhi_epi16)(a, zero) : GC_MM(unpacklo_epi16)(a, zero);
}

GC_INLINE Register float_exponent(Register a) {
  return GC_MM(srli_epi32)(bits_of(GC_MM(cvtepi32_ps)(a)), 15);
}
GC_INLINE Lanes biased_log2(Lanes a) {
  return GC_MM(packus_epi32)(float_exponent(unpack(a.r, false)), float_exponent(unpack(a.r, true)));
}
GC_INLINE Lanes log2_q8(Lanes a) { return biased_log2(a) - 127 * 256; }

// Exact: with a dividend under 2^24, rounding cannot carry a quotient up to the next integer.
GC_INLINE Register divide(Register a, Register b) {
  const auto dividend = GC_MM(cvtepi32_ps)(GC_MM(slli_epi32)(a, 13));
  return GC_MM(cvttps_epi32)(GC_MM(div_ps)(dividend, GC_MM(cvtepi32_ps)(b)));
}
GC_INLINE Lanes quotient_q13(Lanes a, Lanes b) {
  return GC_MM(packs_epi32)(divide(unpack(a.r, false), unpack(b.r, false)),
                            divide(unpack(a.r, true), unpack(b.r, true)));
}

GC_INLINE Register low_halves(Register a) { return GC_BITS (and)(a, GC_MM(set1_epi32)(0xffff)); }

GC_INLINE Lanes narrow_groups(const Register* groups) {
  return order_packed(GC_MM(packus_epi32)(groups[0], groups[1]));
}

// Loads the low and high halves of kWidth words, at any alignment.
GC_INLINE void load_words(const void* from, Lanes& low, Lanes& high) {
  Register lows[2], highs[2];
  for (int g = 0; g < 2; ++g) {
    const Register words = load_register(static_cast<const u8*>(from) + g * sizeof(Register));
    lows[g] = low_halves(words);
    highs[g] = GC_MM(srli_epi32)(words, 16);
  }
  low = narrow_groups(lows);
  high = narrow_groups(highs);
}

GC_INLINE void store_words(u32* to, Lanes low, Lanes high) {
  for (int g = 0; g < 2; ++g)
    store_register(to + g * kGroupLanes,
                   GC_BITS(or)(widen_group(low, g), GC_MM(slli_epi32)(widen_group(high, g), 16)));
}

// Drops every fourth byte of `count` words, a multiple of 4. It writes 4 bytes past the result.
GC_INLINE void pack_triples(const u32* words, int count, u8* to) {
  const __m128i order = _mm_setr_epi8(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0);
  for (int i = 0; i < count; i += 4)
    _mm_storeu_si128(reinterpret_cast<__m128i*>(to + 3 * i),
                     _mm_shuffle_epi8(load_16_bytes(words + i), order));
}

// Loads four preview pixels as words, whose fourth byte is the green of the row below. It reads 16
// bytes.
GC_INLINE void spread_guide(const u8* sdr, const u8* below, u32* to) {
  const __m128i spread = _mm_setr_epi8(0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11, -1);
  const __m128i green = _mm_setr_epi8(-1, -1, -1, 1, -1, -1, -1, 4, -1, -1, -1, 7, -1, -1, -1, 10);
  _mm_storeu_si128(reinterpret_cast<__m128i*>(to),
                   _mm_or_si128(_mm_shuffle_epi8(load_16_bytes(sdr), spread),
                                _mm_shuffle_epi8(load_16_bytes(below), green)));
}

#define GC_SHUFFLES
GC_INLINE Lanes shifted_down(Lanes a, int n) { return GC_MM(srli_epi16)(a.r, n); }
GC_INLINE Lanes repeated_pair(u32 pair) { return GC_MM(set1_epi32)(i32(pair)); }
GC_INLINE Lanes picked(Lanes a, const u8* selectors) {
  return GC_MM(shuffle_epi8)(a.r, repeat_16_bytes(selectors));
}
GC_INLINE Lanes interleaved(Lanes a, Lanes b, bool high) {
  return high ? GC_MM(unpackhi_epi16)(a.r, b.r) : GC_MM(unpacklo_epi16)(a.r, b.r);
}

// Scalar loads are faster than the gather instructions, which are microcoded on many processors.
template <int Spacing, int Count = 8, int First = 0>
GC_INLINE __m256i look_up_eight(const void* table, const u16* index) {
  if constexpr (Count == 1) {
    i32 entry;
    std::memcpy(&entry, static_cast<const u8*>(table) + 4 * size_t(index[First * Spacing]), 4);
    return _mm256_set1_epi32(entry);
  } else {
    constexpr int kHalf = Count / 2, kUpper = ((1 << kHalf) - 1) << (First + kHalf);
    const __m256i lower = look_up_eight<Spacing, kHalf, First>(table, index);
    const __m256i upper = look_up_eight<Spacing, kHalf, First + kHalf>(table, index);
    return _mm256_blend_epi32(lower, upper, kUpper);
  }
}

#if defined(__AVX512BW__)
template <int Spacing>
GC_INLINE Register look_up(const void* table, const u16* index) {
  return _mm512_inserti64x4(_mm512_castsi256_si512(look_up_eight<Spacing>(table, index)),
                            look_up_eight<Spacing>(table, index + 8 * Spacing), 1);
}
GC_INLINE Register evens_and_odds(Register evens, Register odds) {
  return _mm512_mask_blend_epi16(0xaaaaaaaa, evens, odds);
}
GC_INLINE Register blocks_before(Lanes before, Lanes a) {
  return _mm512_alignr_epi64(a.r, before.r, 6);
}

GC_INLINE Lanes load_blocks(const void* from, i64 stride) {
  const auto block = [&](int i) {
    return load_16_bytes(static_cast<const u8*>(from) + i * stride);
  };
  const Register two = _mm512_inserti32x4(_mm512_castsi128_si512(block(0)), block(1), 1);
  return _mm512_inserti32x4(_mm512_inserti32x4(two, block(2), 2), block(3), 3);
}

GC_INLINE void store_blocks(void* to, i64 stride, Lanes a) {
  const auto block = [&](int i) {
    return reinterpret_cast<__m128i*>(static_cast<u8*>(to) + i * stride);
  };
  _mm_storeu_si128(block(0), _mm512_castsi512_si128(a.r));
  _mm_storeu_si128(block(1), _mm512_extracti32x4_epi32(a.r, 1));
  _mm_storeu_si128(block(2), _mm512_extracti32x4_epi32(a.r, 2));
  _mm_storeu_si128(block(3), _mm512_extracti32x4_epi32(a.r, 3));
}

GC_INLINE void shift_down_together(Lanes& low, Lanes& high, Lanes count) {
  low = Lanes(_mm512_srlv_epi16(low.r, count.r)) | _mm512_sllv_epi16(high.r, (16 - count).r);
  high = _mm512_srlv_epi16(high.r, count.r);
}

// Expanding 16-bit lanes would need VBMI2.
GC_INLINE Lanes with_next_words(Lanes a, Mask wanted, const u8*& words) {
  const auto spread = [&](u32 mask, int skipped) {
    const __m256i next = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(words + 2 * skipped));
    return _mm512_maskz_expand_epi32(__mmask16(mask), _mm512_cvtepu16_epi32(next));
  };
  alignas(64) static constexpr i16 kEvens[kWidth] = {0,  2,  4,  6,  8,  10, 12, 14, 16, 18, 20,
                                                     22, 24, 26, 28, 30, 32, 34, 36, 38, 40, 42,
                                                     44, 46, 48, 50, 52, 54, 56, 58, 60, 62};
  const Register first = spread(wanted.bits, 0);
  const Register second = spread(wanted.bits >> 16, _mm_popcnt_u32(wanted.bits & 0xffff));
  words += 2 * _mm_popcnt_u32(wanted.bits);
  return select(wanted, _mm512_permutex2var_epi16(first, load_register(kEvens), second), a);
}
#else
template <int Spacing>
GC_INLINE Register look_up(const void* table, const u16* index) {
  return look_up_eight<Spacing>(table, index);
}
GC_INLINE Register evens_and_odds(Register evens, Register odds) {
  return _mm256_blend_epi16(evens, odds, 0xaa);
}
GC_INLINE Register blocks_before(Lanes before, Lanes a) {
  return _mm256_permute2x128_si256(before.r, a.r, 0x21);
}

GC_INLINE Lanes load_blocks(const void* from, i64 stride) {
  return _mm256_set_m128i(load_16_bytes(static_cast<const u8*>(from) + stride),
                          load_16_bytes(from));
}

GC_INLINE void store_blocks(void* to, i64 stride, Lanes a) {
  _mm_storeu_si128(static_cast<__m128i*>(to), _mm256_castsi256_si128(a.r));
  _mm_storeu_si128(reinterpret_cast<__m128i*>(static_cast<u8*>(to) + stride),
                   _mm256_extracti128_si256(a.r, 1));
}

// The factor is 2^(16 - count), which is 0 for a count of 0.
GC_INLINE void shift_down_together(Lanes& low, Lanes& high, Lanes count) {
  const Lanes factor = shuffle(kPowers, 0x0880 - count * 257), stays = all_bits(count == 0);
  low = multiply_high(low, factor) | high * factor | (low & stays);
  high = multiply_high(high, factor) | (high & stays);
}

GC_INLINE Lanes with_next_words(Lanes a, Mask wanted, const u8*& words) {
  const u32 masks = u32(_mm256_movemask_epi8(_mm256_packs_epi16(wanted.r, _mm256_setzero_si256())));
  const u64 first = masks & 255, second = masks >> 16;
  const Lanes next = load_blocks(words, 2 * _mm_popcnt_u64(first));
  const Register selectors = _mm256_set_m128i(load_16_bytes(kShuffles.to_lanes[second]),
                                              load_16_bytes(kShuffles.to_lanes[first]));
  words += 2 * _mm_popcnt_u64(masks);
  return Lanes(_mm256_andnot_si256(wanted.r, a.r)) | _mm256_shuffle_epi8(next.r, selectors);
}
#endif

template <int Count>
GC_INLINE Lanes moved_up(Lanes before, Lanes a) {
  return GC_MM(alignr_epi8)(a.r, blocks_before(before, a), 16 - 2 * Count);
}

GC_INLINE void look_up_words(const void* table, const u16* index, Lanes& low, Lanes& high) {
  const Register evens = look_up<2>(table, index), odds = look_up<2>(table, index + 1);
  low = evens_and_odds(evens, GC_MM(slli_epi32)(odds, 16));
  high = evens_and_odds(GC_MM(srli_epi32)(evens, 16), odds);
}

// Adds two of the products to each of kWidth / 2 sums.
GC_INLINE void add_products(i32* sums, Lanes a, Lanes b) {
  store_register(sums, GC_MM(add_epi32)(load_register(sums), GC_MM(madd_epi16)(a.r, b.r)));
}

GC_INLINE void prefetch(const void* at) { _mm_prefetch(static_cast<const char*>(at), _MM_HINT_T1); }

}  // namespace GC_TARGET
}  // namespace gc
