// The 32 rANS states, one lane after another.
#pragma once
#include "rans_scalar.h"

namespace gc {
namespace GC_TARGET {

using Entries = Lanes;  // only their contexts; each is looked up when its turn comes

struct States {
  u32 state[kLanes];

  // Codes a row, writing words backwards from `words`.
  void push(const EncodingTables& tables, const u16* codes, u8*& words) {
    for (int lane = kLanes - 1; lane >= 0; --lane)
      push_one(tables, codes[lane], state[lane], words);
  }

  // Under the mask, each code is raw bits with a one above them.
  void push_bits(const u16* codes, u32 mask, u8*& words) {
    for (int lane = kLanes - 1; lane >= 0; --lane)
      push_bits_of_one(codes[lane] & mask, state[lane], words);
  }

  Lanes peek(int) const {
    Lanes bits;
    for (int i = 0; i < kLanes; ++i) bits.v[i] = i16(state[i]);
    return bits;
  }

  Entries ask(const DecodingTables&, int, const Lanes& context) const { return context; }

  Lanes pop(const DecodingTables& tables, int, const Entries& context, const u8*& words) {
    Lanes symbols;
    for (int i = 0; i < kLanes; ++i) symbols.v[i] = pop_one(tables, context.v[i], state[i], words);
    return symbols;
  }

  Lanes pop_bits(int, const Lanes& count, const u8*& words) {
    Lanes bits;
    for (int i = 0; i < kLanes; ++i) bits.v[i] = pop_bits_of_one(count.v[i], state[i], words);
    return bits;
  }
};

}  // namespace GC_TARGET
}  // namespace gc
