// Scalar rANS, for the portable instruction set and for tiles whose lanes share one state.
//
// Words are addressed as bytes, because they are read in place from the file.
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

GC_INLINE void push_bits_of_one(u32 marked, u32& state, u8*& words) {
  shed_if(is_full_for_bits(state, count_of(marked)), state, words);
  state = push_bits(state, count_of(marked), marked);
}

GC_INLINE void push_one(const EncodingTables& tables, u32 code, u32& state, u8*& words) {
  if (is_raw(code)) {
    push_bits_of_one(code - kRawCode, state, words);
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

// Tiles with a shared state are nearly empty, so a symbol mostly repeats the previous one, and
// seldom moves a word. Branching on that keeps table lookups and divisions out of the one
// dependency chain that all lanes wait for.
struct OneState {
  u32 state;

  GC_APART u8* push(const EncodingTables& tables, const u16* codes, int rows, u8* words,
                    const u8* limit) {
    u32 running = state, usual = ~0u, frequency = 0, start = 0;
    u64 reciprocal = 0;
    for (int row = rows - 1; row >= 0 && words > limit; --row)
      for (int lane = kLanes - 1; lane >= 0; --lane) {
        const u32 code = codes[row * kLanes + lane];
        if (code == usual && running >> 20 < frequency) {
          running += start + u32(running * reciprocal >> 44) * ((1u << kSlotBits) - frequency);
        } else if (code >> 8 != kIdleContext && code != kRawCode + 1) {
          push_one(tables, code, running, words);
          if (is_raw(code) || code & 255) continue;
          const u32 entry = tables.by_symbol[code >> 8][0];
          usual = code, frequency = frequency_of(entry), start = start_of(entry);
          reciprocal = ((1ull << 44) + frequency - 1) / frequency;  // exact for a state that fits
        }
      }
    state = running;
    return words;
  }

  // Replaces each context in `values` with its decoded symbol. Without tables, it replaces each bit
  // count with that many raw bits.
  GC_APART const u8* pop(const DecodingTables* tables, i16* values, const u8* words) {
    u32 running = state;
    for (int lane = 0; lane < kWidth; ++lane) {
      const int value = values[lane];
      if (value == (tables ? kIdleContext : 0)) {
        values[lane] = 0;
      } else if (!tables) {
        values[lane] = pop_bits_of_one(value, running, words);
      } else {
        const u32 likeliest = tables->by_cell[value][kLastCell];
        const u32 past = (running & kSlotMask) - start_of(likeliest);
        const u32 next = frequency_of(likeliest) * (running >> kSlotBits) + past;
        if (i32(past) < 0 || raw_bits_of(likeliest) || next < kStateFloor) {
          values[lane] = pop_one(*tables, value, running, words);
        } else {
          values[lane] = i16(likeliest >> kLeadShift), running = next;
        }
      }
    }
    state = running;
    return words;
  }
};

}  // namespace GC_TARGET
}  // namespace gc
