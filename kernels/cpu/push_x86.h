// The encoder's 32 rANS states in vectors: common/rans.h, for a group of lanes at a time.
// It touches up to 16 words beyond those that it writes.
#pragma once
#include "rans_scalar.h"
#include "word_shuffles.h"

namespace gc {
namespace GC_TARGET {

GC_INLINE Register each(u32 value) { return GC_MM(set1_epi32)(i32(value)); }
GC_INLINE Register field(Register entry, int shift, u32 mask) {
  return GC_BITS (and)(GC_MM(srli_epi32)(entry, shift), each(mask));
}

#if defined(__AVX512BW__)
// Renormalises: lanes whose `level` reaches `limit` emit their low word.
GC_INLINE Register shed(Register state, Register level, Register limit, u8*& words) {
  const __mmask16 full = _mm512_cmpge_epu32_mask(level, limit);
  const int count = _mm_popcnt_u32(full);
  words -= 2 * count;
  _mm512_mask_cvtepi32_storeu_epi16(words, __mmask16((1u << count) - 1),
                                    _mm512_maskz_compress_epi32(full, state));
  return _mm512_mask_srli_epi32(state, full, state, 16);
}
#else
GC_INLINE int mask_of(Register lanes) { return _mm256_movemask_ps(_mm256_castsi256_ps(lanes)); }

GC_INLINE Register shed(Register state, Register level, Register limit, u8*& words) {
  const Register roomy = _mm256_cmpgt_epi32(limit, level);
  const int full = mask_of(roomy) ^ 255;
  const Register low = low_halves(state);
  const __m128i packed =
      _mm_packus_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256(low, 1));
  _mm_storeu_si128(reinterpret_cast<__m128i*>(words - 16),
                   _mm_shuffle_epi8(packed, load_16_bytes(kShuffles.to_end[full])));
  words -= 2 * _mm_popcnt_u32(u32(full));
  return _mm256_srlv_epi32(state, _mm256_andnot_si256(roomy, each(16)));
}
#endif

// (value / frequency << 12) + value % frequency, for a quotient under 2^20.
//
// The float estimate is never too high: 2^-21 is taken off the reciprocal, four roundings add at
// most 2^-22, and adding 7/8 to an integer moves no quotient. It is too low by at most
// 2^20 (2^-21 + 2^-22) = 3/4, plus 1/8 for the dropped bit. So one correction is enough.
GC_INLINE Register spread_over_slots(Register value, Register frequency) {
  const auto reciprocal =
      GC_MM(div_ps)(GC_MM(set1_ps)(2.0f - 1.0f / (1 << 20)), GC_MM(cvtepi32_ps)(frequency));
  const auto half =
      GC_MM(add_ps)(GC_MM(cvtepi32_ps)(GC_MM(srli_epi32)(value, 1)), GC_MM(set1_ps)(7.0f / 16));
  const Register quotient = GC_MM(cvttps_epi32)(GC_MM(mul_ps)(half, reciprocal));
  const Register rest = GC_MM(sub_epi32)(value, GC_MM(mullo_epi32)(quotient, frequency));
  // This is negative unless the remainder is too large.
  const Register carried = GC_BITS(xor)(GC_MM(sub_epi32)(rest, frequency), each(1u << kSlotBits));
  return GC_MM(add_epi32)(GC_MM(slli_epi32)(quotient, kSlotBits), GC_MM(max_epi32)(rest, carried));
}

GC_INLINE Register low_bits(Register value, Register count) {
  return GC_BITS(andnot)(GC_MM(sllv_epi32)(each(~0u), count), value);
}

struct States {
  static constexpr int kGroups = kLanes / kGroupLanes;
  Register state[kGroups];

  // Codes a row, writing words backwards from `words`. The groups go through each stage together,
  // so that their long dependency chains overlap.
  GC_INLINE void push(const EncodingTables& tables, const u16* codes, u8*& words) {
    if (is_raw(codes[0])) return push_bits(codes, 0xffff - kRawCode, words);
    Register entry[kGroups];
    GC_UNROLL
    for (int g = kGroups - 1; g >= 0; --g)
      entry[g] = look_up<1>(tables.by_symbol, codes + g * kGroupLanes);
    GC_UNROLL
    for (int g = kGroups - 1; g >= 0; --g) {
      const Register raw = field(entry[g], kRawShift, 7);
      const Register level = GC_MM(srlv_epi32)(state[g], GC_MM(sub_epi32)(each(20), raw));
      const Register kept = shed(state[g], level, field(entry[g], 0, kFrequencyMask), words);
      state[g] = GC_BITS(or)(GC_MM(sllv_epi32)(kept, raw), low_bits(group_of(codes, g), raw));
    }
    GC_UNROLL
    for (int g = kGroups - 1; g >= 0; --g)
      state[g] = GC_MM(add_epi32)(spread_over_slots(state[g], field(entry[g], 0, kFrequencyMask)),
                                  field(entry[g], kStartShift, kSlotMask));
  }

  // Under the mask, each code consists of raw bits below a marker bit.
  GC_INLINE void push_bits(const u16* codes, u32 mask, u8*& words) {
    GC_UNROLL
    for (int g = kGroups - 1; g >= 0; --g) {
      const Register code = field(group_of(codes, g), 0, mask);
      const Register count =
          GC_MM(sub_epi32)(GC_MM(srli_epi32)(bits_of(GC_MM(cvtepi32_ps)(code)), 23), each(127));
      const Register level = GC_MM(srlv_epi32)(state[g], GC_MM(sub_epi32)(each(32), count));
      state[g] = GC_BITS(or)(GC_MM(sllv_epi32)(shed(state[g], level, each(1), words), count),
                             low_bits(code, count));
    }
  }

 private:
  GC_INLINE static Register group_of(const u16* codes, int group) {
#if defined(__AVX512BW__)
    return _mm512_cvtepu16_epi32(
        _mm256_loadu_si256(reinterpret_cast<const __m256i*>(codes) + group));
#else
    return _mm256_cvtepu16_epi32(load_16_bytes(codes + group * kGroupLanes));
#endif
  }
};

}  // namespace GC_TARGET
}  // namespace gc
