// The lists of values that keys stand for: the chunks PALT, TABL and VALS.
#pragma once
#include "forms.h"

namespace gc::reader {

using Words = Vector<u32>;

constexpr size_t kMapLength = 1 << 16, kBitmapBytes = kMapLength / 8;

Words read_palette(const Stored&);
// Returns a table for each channel in the array of keys. That of a float16 channel is empty.
Vector<Words> read_value_tables(const Stored&, const Arrangement&);
// Returns the bitmaps of all the indexed groups' planes.
Buffer read_bitmaps(const Stored&, const Arrangement&);

// Returns whether the group's keys pass through maps.
bool has_maps(const Group&);
// Fills kMapLength u16s for each plane. An indexed group takes its bitmaps from the front.
void fill_maps(const Group&, const u8*& bitmaps, u16* maps);

}  // namespace gc::reader
