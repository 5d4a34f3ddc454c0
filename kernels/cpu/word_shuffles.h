#pragma once
#include "../common/types.h"

namespace gc {
namespace GC_TARGET {

// For each mask of eight lanes, the byte shuffles that emulate compress and expand.
struct WordShuffles {
  u8 to_lanes[256][16], to_end[256][16];

  constexpr WordShuffles() : to_lanes(), to_end() {
    for (int mask = 0; mask < 256; ++mask) {
      for (int byte = 0, next = 0; byte < 16; ++byte)
        to_lanes[mask][byte] = u8(mask >> byte / 2 & 1 ? next++ : 0x80);
      for (int byte = 15, next = 15; byte >= 0; --byte)
        if (mask >> byte / 2 & 1) to_end[mask][next--] = u8(byte);
    }
  }
};
alignas(64) constexpr WordShuffles kShuffles;

}  // namespace GC_TARGET
}  // namespace gc
