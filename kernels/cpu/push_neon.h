// The encoder's 32 rANS states in NEON registers: common/rans.h, for eight lanes at a time.
// It touches up to 8 words beyond those that it writes.
#pragma once
#include "rans_scalar.h"
#include "word_shuffles.h"

namespace gc {
namespace GC_TARGET {

using Words = uint32x4_t;

GC_INLINE Words shifted_left(Words value, Words count) {
  return vshlq_u32(value, vreinterpretq_s32_u32(count));
}
GC_INLINE Words shifted_right(Words value, Words count) { return shifted_left(value, -count); }
GC_INLINE Words low_bits(Words value, Words count) {
  return value & ~shifted_left(vdupq_n_u32(~0u), count);
}

GC_INLINE Words look_up(const u32* table, const u16* index) {
  return Words{table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
}

GC_INLINE int mask_of(const Words (&set)[2]) {
  return vaddvq_u16(low_halves(set[0], set[1]).bits() & uint16x8_t{1, 2, 4, 8, 16, 32, 64, 128});
}

// The same method as in push_x86.h, which derives the error bounds.
GC_INLINE Words spread_over_slots(Words value, Words frequency) {
  const float32x4_t reciprocal =
      vdivq_f32(vdupq_n_f32(2.0f - 1.0f / (1 << 20)), vcvtq_f32_u32(frequency));
  const Words quotient =
      vcvtq_u32_f32(vmulq_f32(vcvtq_f32_u32(value >> 1) + 7.0f / 16, reciprocal));
  const Words rest = value - quotient * frequency, gap = (1u << kSlotBits) - frequency;
  return (quotient << kSlotBits) + rest + (vcgeq_u32(rest, frequency) & gap);
}

struct States {
  Words state[kParts][2];

  // Codes a row, writing words backwards from `words`.
  GC_INLINE void push(const EncodingTables& tables, const u16* codes, u8*& words) {
    push_row(is_raw(codes[0]) ? nullptr : &tables, codes, 0xffff - kRawCode, words);
  }

  // Under the mask, each code consists of raw bits below a marker bit.
  GC_INLINE void push_bits(const u16* codes, u32 mask, u8*& words) {
    push_row(nullptr, codes, mask, words);
  }

  // With no tables, the codes are raw bits.
  GC_INLINE void push_row(const EncodingTables* tables, const u16* codes, u32 marked, u8*& words) {
    const bool is_bits = !tables;
    GC_UNROLL
    for (int part = kParts - 1; part >= 0; --part) {
      Words(&states)[2] = state[part];
      Words code[2], entry[2] = {}, raw[2], full[2];
      for (int g = 0; g < 2; ++g) {
        const u16* four = codes + part * kWidth + 4 * g;
        code[g] = vmovl_u16(vld1_u16(four));
        if (is_bits) {
          raw[g] = 31 - vclzq_u32(code[g] & marked);
          full[g] = vcgtq_u32(shifted_right(states[g], 32 - raw[g]), vdupq_n_u32(0));
        } else {
          entry[g] = look_up(reinterpret_cast<const u32*>(tables), four);
          raw[g] = entry[g] >> kRawShift & 7;
          full[g] = vcgeq_u32(shifted_right(states[g], 20 - raw[g]), entry[g] & kFrequencyMask);
        }
      }
      const int mask = mask_of(full);
      vst1q_u8(words - 16, vqtbl1q_u8(vreinterpretq_u8_s16(low_halves(states[0], states[1]).r),
                                      vld1q_u8(kShuffles.to_end[mask])));
      words -= 2 * __builtin_popcount(u32(mask));
      for (int g = 0; g < 2; ++g) {
        states[g] = shifted_left(vbslq_u32(full[g], states[g] >> 16, states[g]), raw[g]) |
                    low_bits(code[g], raw[g]);
        if (!is_bits)
          states[g] = spread_over_slots(states[g], entry[g] & kFrequencyMask) +
                      (entry[g] >> kStartShift & kSlotMask);
      }
    }
  }
};

}  // namespace GC_TARGET
}  // namespace gc
