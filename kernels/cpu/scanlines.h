// Radiance scanlines. gpucodec/formats/radiance/reference.py is the reference, and describes each
// function.
#pragma once
#include "../memory/budget.h"

namespace gc {

enum Mode : u8 { kFlat, kOldRuns, kOldListed, kListed, kFirstPolicy };

// Pixels in file order, wherever they lie in the upright picture.
struct Scanlines {
  u8* first;
  i64 rows, length, row_stride, pixel_stride;
};

i64 scan(const u8* data, i64 size, i64 rows, i64 length, i64* offsets, u8* modes);
// Both take what scan() found.
void unpack(const u8* data, const i64* offsets, const u8* modes, const Scanlines&);
std::vector<u8> describe(const u8* data, const i64* offsets, u8* modes, const Scanlines&);
// Returns how much of `listed` it used, or -1 if modes or list do not fit the pixels' shape.
i64 pack(const Scanlines&, const u8* modes, const u8* listed, i64 size, Vector<u8>& packed);

}  // namespace gc
