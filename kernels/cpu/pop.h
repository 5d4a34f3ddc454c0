// The decoder's rANS states, for one vector of lanes. It reads up to 32 words past those it uses.
#pragma once
#include "rans_scalar.h"

namespace gc {
namespace GC_TARGET {

#if defined(GC_SHUFFLES)
// A state is kept as two 16-bit halves, so that it never has to be widened or packed.
class PartStates {
 public:
  GC_INLINE void start(const u8* states) { load_words(states, low, high); }
  GC_INLINE bool are_spent() const {
    const Lanes others = low | (high ^ int(kStateFloor >> 16));
    return !any((others > 0) | (others < 0));
  }
  GC_INLINE Lanes peek() const { return low; }

  GC_INLINE Lanes pop_bits(Lanes count, const u8*& words) {
    const Lanes bits = low & (power_of_two(count) - 1);
    shift_down_together(low, high, count);
    const Mask is_hungry = high == 0;
    high = select(is_hungry, low, high);
    low = with_next_words(low, is_hungry, words);
    return bits;
  }

  // Starts the lookup of the tokens. Other work hides the latency.
  GC_INLINE void ask(Lanes context) {
    static_assert((kContexts + 1) * kCellStride <= 1 << 16, "a cell's number has 16 bits");
    const Lanes slot = low & int(kSlotMask);
    store(reinterpret_cast<i16*>(cells), context * kCellStride + min(slot, (slot >> 4) + 120));
#if defined(__AVX2__)
    asm("" : "+m"(cells));  // or the compiler extracts each lane from the register, which is slower
#endif
  }

  // As pop_symbol in common/rans.h.
  GC_INLINE Lanes pop(const DecodingTables& tables, const u8*& words) {
    Lanes entry_low, entry_high;
    look_up_words(tables.by_cell, cells, entry_low, entry_high);
    const Lanes slot = low & int(kSlotMask);
    const Lanes frequency = entry_low & int(kFrequencyMask);
    const Lanes first_slot =
        (shifted_down(entry_low, kStartShift) | entry_high << (16 - kStartShift)) & int(kSlotMask);
    const Lanes raw = entry_high >> (kRawShift - 16) & 7;

    const Lanes quotient = shifted_down(low, kSlotBits) | high << (16 - kSlotBits);  // its low half
    const Lanes product = frequency * quotient;
    low = product + (slot - first_slot);
    const Mask carries = (product ^ 0x8000) > (low ^ 0x8000);
    high = multiply_high(frequency, quotient) + frequency * shifted_down(high, kSlotBits) -
           all_bits(carries);
    return shifted_down(entry_high, kLeadShift - 16) * power_of_two(raw) | pop_bits(raw, words);
  }

 private:
  Lanes low, high;
  alignas(sizeof(Lanes)) u16 cells[kWidth];
};
#else
class PartStates {
 public:
  void start(const u8* from) { std::memcpy(states, from, sizeof states); }
  bool are_spent() const {
    u32 others = 0;
    for (const u32 state : states) others |= state ^ kStateFloor;
    return !others;
  }

  Lanes peek() const {
    Lanes bits;
    for (int i = 0; i < kLanes; ++i) bits.v[i] = i16(states[i]);
    return bits;
  }

  Lanes pop_bits(const Lanes& count, const u8*& words) {
    Lanes bits;
    for (int i = 0; i < kLanes; ++i) bits.v[i] = pop_bits_of_one(count.v[i], states[i], words);
    return bits;
  }

  void ask(const Lanes& context) { asked = context; }

  Lanes pop(const DecodingTables& tables, const u8*& words) {
    Lanes symbols;
    for (int i = 0; i < kLanes; ++i) symbols.v[i] = pop_one(tables, asked.v[i], states[i], words);
    return symbols;
  }

 private:
  u32 states[kLanes];
  Lanes asked;
};
#endif

}  // namespace GC_TARGET
}  // namespace gc
