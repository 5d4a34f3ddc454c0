// One lane of the rANS coder.
//
// A state lies in [2^16, 2^32). A symbol takes at most 12 bits for its token and 4 raw bits, so
// one 16-bit word for each symbol always brings the state back into that range.
#pragma once
#include "format.h"

namespace gc {
namespace GC_TARGET {

GC_INLINE u32 frequency_of(u32 entry) { return entry & kFrequencyMask; }
GC_INLINE u32 start_of(u32 entry) { return entry >> kStartShift & kSlotMask; }
GC_INLINE u32 raw_bits_of(u32 entry) { return entry >> kRawShift & 7; }
GC_INLINE u32 first_symbol_of(u32 entry) { return entry >> kLeadShift << raw_bits_of(entry); }

GC_INLINE u32 token_of(u32 symbol) {
  return smaller(smaller(symbol, 12 + (symbol >> 2)),
                 smaller(16 + (symbol >> 3), 20 + (symbol >> 4)));
}

// Returns whether the state must first emit a word to renormalise. The limit itself can be 2^32, so
// the state is shifted instead.
GC_INLINE bool is_full(u32 state, u32 entry) {
  return state >> (20 - raw_bits_of(entry)) >= frequency_of(entry);
}

GC_INLINE u32 push_symbol(u32 state, u32 entry, u32 symbol) {
  const u32 raw = raw_bits_of(entry), frequency = frequency_of(entry);
  state = state << raw | (symbol & ((1u << raw) - 1));
  return (state / frequency << kSlotBits) + state % frequency + start_of(entry);
}

GC_INLINE bool is_raw(u32 code) { return code >= kRawCode; }
// Returns the number of raw bits below a leading marker bit.
GC_INLINE u32 count_of(u32 marked) { return (float_bits(i32(marked)) >> 23) - 127; }
GC_INLINE u32 raw_count_of(u32 code) { return count_of(code - kRawCode); }

GC_INLINE bool is_full_for_bits(u32 state, u32 count) { return state >> 16 >> (16 - count); }
GC_INLINE u32 push_bits(u32 state, u32 count, u32 code) {
  return state << count | (code & ((1u << count) - 1));
}

GC_INLINE u32 pop_raw_bits(u32& state, u32 count) {
  const u32 bits = state & ((1u << count) - 1);
  state >>= count;
  return bits;
}

GC_INLINE u32 pop_symbol(u32& state, u32 entry) {
  const u32 raw = raw_bits_of(entry);
  const u32 wide =
      frequency_of(entry) * (state >> kSlotBits) + (state & kSlotMask) - start_of(entry);
  state = wide >> raw;
  return first_symbol_of(entry) | (wide & ((1u << raw) - 1));
}

}  // namespace GC_TARGET
}  // namespace gc
