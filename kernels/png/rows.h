// Converts between a PNG picture's samples and its filtered rows, which are what the file deflates.
#pragma once
#include "../memory/budget.h"

namespace gc::png {

// The rows of one pass of interlacing, or all rows of a picture that has none.
struct Pass {
  u32 x, y, x_step, y_step;  // of its pixels in the picture
  u32 width, height;
  u64 row_bytes;  // without the filter byte
};

// Samples have one byte each, or two in the machine's order at a depth of 16 bits.
struct Layout {
  u32 width, height;
  u32 depth, channels;
  bool is_interlaced;

  // Returns the passes that have pixels.
  Vector<Pass> passes() const;
  u64 rows() const;
  u64 filtered_bytes() const;
  size_t pixel_bytes() const { return channels * (depth == 16 ? 2 : 1); }
};

// Both return false for an unknown filter. `filters` has a byte for each row.
bool filter_rows(const Layout&, const u8* samples, const u8* filters, u8* filtered);
bool unfilter_rows(const Layout&, const u8* filtered, u8* samples);

}  // namespace gc::png
