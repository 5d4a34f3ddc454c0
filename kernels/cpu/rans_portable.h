// The 32 rANS states, one lane after another.
#pragma once
#include "../common/rans.h"
#include "kernels.h"
#include "simd.h"

namespace gc {
namespace GC_TARGET {

struct States {
  u32 state[kLanes];

  // Codes context * 256 + symbol for each lane, writing words backwards from `words`.
  void push(const EncodingTables& tables, const i16* codes, u16*& words) {
    for (int lane = kLanes - 1; lane >= 0; --lane) {
      const u32 code = u32(codes[lane]), entry = tables.by_symbol[code >> 8][code & 255];
      const bool full = is_full(state[lane], entry);
      words[-1] = u16(state[lane]);
      words -= full;
      state[lane] = push_symbol(state[lane] >> 16 * full, entry, code);
    }
  }

  Lanes pop(const DecodingTables& tables, const Lanes& context, const u16*& words) {
    Lanes symbols;
    for (int lane = 0; lane < kLanes; ++lane) {
      u32 now = state[lane];
      const u32 slot = now & kSlotMask, cell = smaller(slot, (slot >> 4) + 120);
      symbols.v[lane] = i16(pop_symbol(now, tables.by_cell[context.v[lane]][cell]));
      const u32 hungry = now < kStateFloor;
      state[lane] = now << 16 * hungry | (*words & (0 - hungry));
      words += hungry;
    }
    return symbols;
  }
};

}  // namespace GC_TARGET
}  // namespace gc
