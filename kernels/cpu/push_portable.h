// The encoder's 32 rANS states, one lane after another.
#pragma once
#include "rans_scalar.h"

namespace gc {
namespace GC_TARGET {

struct States {
  u32 state[kLanes];

  // Codes a row, writing words backwards from `words`.
  void push(const EncodingTables& tables, const u16* codes, u8*& words) {
    for (int lane = kLanes - 1; lane >= 0; --lane)
      push_one(tables, codes[lane], state[lane], words);
  }

  // Under the mask, each code consists of raw bits below a marker bit.
  void push_bits(const u16* codes, u32 mask, u8*& words) {
    for (int lane = kLanes - 1; lane >= 0; --lane)
      push_bits_of_one(codes[lane] & mask, state[lane], words);
  }
};

}  // namespace GC_TARGET
}  // namespace gc
