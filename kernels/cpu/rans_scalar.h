// rANS one lane after another: for the portable level, and for tiles whose lanes share one state.
//
// Words are addressed as bytes, since they are read where they lie in the file.
#pragma once
#include "../common/rans.h"
#include "kernels.h"
#include "simd.h"

namespace gc {
namespace GC_TARGET {

GC_INLINE void shed_if(bool is_full, u32& state, u8*& words) {
  const u16 word = u16(state);
  std::memcpy(words - 2, &word, 2);
  words -= 2 * is_full;
  state >>= 16 * is_full;
}

GC_INLINE void push_one(const EncodingTables& tables, u32 code, u32& state, u8*& words) {
  if (is_raw(code)) {
    shed_if(is_full_for_bits(state, raw_count_of(code)), state, words);
    state = push_bits(state, raw_count_of(code), code);
  } else {
    const u32 entry = tables.by_symbol[code >> 8][code & 255];
    shed_if(is_full(state, entry), state, words);
    state = push_symbol(state, entry, code);
  }
}

GC_INLINE void refill_one(u32& state, const u8*& words) {
  const u32 hungry = state < kStateFloor;
  state = state << 16 * hungry | (load_unaligned<u16>(words) & (0 - hungry));
  words += 2 * hungry;
}

GC_INLINE i16 pop_one(const DecodingTables& tables, int context, u32& state, const u8*& words) {
  const u32 slot = state & kSlotMask;
  const u32 symbol = pop_symbol(state, tables.by_cell[context][smaller(slot, (slot >> 4) + 120)]);
  refill_one(state, words);
  return i16(symbol);
}

GC_INLINE i16 pop_bits_of_one(int count, u32& state, const u8*& words) {
  const u32 bits = pop_raw_bits(state, u32(count));
  refill_one(state, words);
  return i16(bits);
}

struct OneState {
  u32 state;

  GC_APART u8* push(const EncodingTables& tables, const u16* codes, int rows, u8* words,
                    const u8* limit) {
    u32 own = state;
    for (int row = rows - 1; row >= 0 && words > limit; --row)
      for (int lane = kLanes - 1; lane >= 0; --lane) {
        const u32 code = codes[row * kLanes + lane];
        if (code >> 8 != kIdleContext && code != kRawCode + 1) push_one(tables, code, own, words);
      }
    state = own;
    return words;
  }

  // Contexts, or with no tables counts of bits, become what they decode to.
  GC_APART const u8* pop(const DecodingTables* tables, i16* values, const u8* words) {
    u32 own = state;
    for (int lane = 0; lane < kWidth; ++lane) {
      const int value = values[lane];
      values[lane] = !tables                 ? pop_bits_of_one(value, own, words)
                     : value == kIdleContext ? i16(0)
                                             : pop_one(*tables, value, own, words);
    }
    state = own;
    return words;
  }
};

}  // namespace GC_TARGET
}  // namespace gc
