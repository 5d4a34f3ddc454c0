// Which values occur in a picture, and palettes. Tables set the pace, so there is one level.
#pragma once
#include "../common/format.h"

namespace gc {

// Lists the distinct pixels in any order. Returns how many, or gives up at `limit` + 1.
i64 distinct_pixels(const u8* rgbe, i64 count, i64 limit, u32* found);
// Every pixel must be in the palette, which has at most kPaletteSlots / 4.
void index_pixels(const u8* rgbe, i64 count, const u32* palette, i64 size, u16* indices,
                  int threads);
// False if an index is past the palette.
bool look_up_pixels(const u16* indices, i64 count, const u32* palette, i64 size, u8* rgbe,
                    int threads);
// Adds to 65536 counts for each plane, by the values' own bits. A run of equal values counts once.
void count_values(const u16* values, i64 count, const Layout&, u32* counts, int threads);

}  // namespace gc
