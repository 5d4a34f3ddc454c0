// Converts coded values to a picture's own type, and that type to float32.
#pragma once
#include "../cpu/values.h"
#include "failure.h"
#include "types.h"

namespace gc::reader {

// Joins the values of a 64-bit picture's two stored pictures.
void from_halves(const u8* first, const u8* second, gpucodec_type, i64 count, u8* to);
// Converts values of the sample's coded type.
void from_coded(const u8* coded, const SampleType&, i64 count, u8* to);
// Takes the top or the bottom row out of a row of a mosaic's cells. `count` is its pixels.
void from_cells(const u8* cells, bool is_bottom, const SampleType&, i64 count, u8* to);
// Colours have three or four bytes. Returns false if an index is past the palette.
bool from_palette(u8* places, const u32* palette, i64 size, u32 channels, i64 count, u8* to);
// `count` is the values, or for RGBE the pixels. Both arrays are aligned for their types.
void to_float32(const ReaderKernels&, const u8* values, gpucodec_type, i64 count, u8* to);

}  // namespace gc::reader
