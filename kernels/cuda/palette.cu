// The values that occur in a picture.
#include "pixel.h"
// Lanes must come first.
#include "../common/rgbe.h"

using namespace gc;
using namespace gc::GC_TARGET;

// `slots` is a hash table of zeros. `found` gets the number of pixels, then up to `limit` of them.
extern "C" __global__ void __launch_bounds__(256)
    distinct(const u32* rgbe, i64 count, i32 limit, u64* slots, u32* found) {
  const volatile u32& size = *found;
  for (i64 i = first_item(); i < count && size <= u32(limit); i += item_stride()) {
    if (i && rgbe[i] == rgbe[i - 1]) continue;
    const u64 wanted = 1ull << 32 | rgbe[i];
    // The table can only be full once the limit is passed, which ends the search.
    for (u32 slot = palette_slot(rgbe[i]); size <= u32(limit); slot = (slot + 1) % kPaletteSlots) {
      const u64 held = atomicCAS(slots + slot, 0ull, wanted);
      if (!held)
        if (const u32 place = atomicAdd(found, 1u); place < u32(limit)) found[1 + place] = rgbe[i];
      if (!held || held == wanted) break;
    }
  }
}

// `sorted` is the palette in ascending order, and `places` where each of those stands in it.
extern "C" __global__ void __launch_bounds__(256)
    index_pixels(const u32* rgbe, i64 count, const u32* sorted, const u16* places, i32 size,
                 u16* indices) {
  for (i64 i = first_item(); i < count; i += item_stride()) {
    int found = 0;
    for (int stride = kPaletteSlots / 8; stride; stride /= 2)
      if (found + stride < size && sorted[found + stride] <= rgbe[i]) found += stride;
    indices[i] = places[found];
  }
}

extern "C" __global__ void __launch_bounds__(256)
    look_up_pixels(const u16* indices, i64 count, const u32* palette, i32 size, u32* rgbe,
                   u64* tally) {
  u64 faults = 0;
  for (i64 i = first_item(); i < count; i += item_stride()) {
    faults += indices[i] >= size;
    rgbe[i] = palette[smaller(i32(indices[i]), size - 1)];
  }
  add_to_total(tally + kFaults, faults);
}

extern "C" __global__ void __launch_bounds__(256)
    count_values(const u16* values, i64 count, const Layout* layout, u32* counts) {
  for (i64 i = first_item(); i < count; i += item_stride())
    for (int plane = 0; plane < layout->planes; ++plane) {
      const u16* value = values + i * layout->stride + layout->offset[plane];
      if (!i || *value != value[-layout->stride]) atomicAdd(counts + (plane << 16) + *value, 1u);
    }
}
