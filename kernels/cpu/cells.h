// Builds the decoder's table for one context.
#pragma once
#include <algorithm>

#include "../common/rans.h"
#include "kernels.h"

namespace gc {

// The entries are in the order of their slots.
inline void fill_cells(const u32* entries, int count, u32* cells) {
  const auto cell_of = [](u32 slot) { return std::min(slot, (slot >> 4) + 120); };
  for (const u32* entry = entries; entry < entries + count; ++entry) {
    const u32 start = generic::start_of(*entry);
    std::fill(cells + cell_of(start), cells + cell_of(start + generic::frequency_of(*entry)),
              *entry);
  }
}

}  // namespace gc
