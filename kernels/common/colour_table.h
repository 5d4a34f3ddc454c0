// The preview's colour for one pixel of integers, or of floats that are not colour data.
#pragma once
#include "values.h"

namespace gc {
namespace GC_TARGET {

GC_INLINE i32 mapped_key(const ColourTable& colour_table, i32 value) {
  return value ^ ((value >> 31 & colour_table.flip) | colour_table.toggle);
}

// Returns how many of the 255 bounds the value has reached, by binary search.
GC_INLINE u32 mapped_code(const ColourTable& colour_table, i32 value) {
  const i32 key = mapped_key(colour_table, value);
  u32 code = 0;
  GC_UNROLL
  for (u32 step = 128; step; step /= 2) code += colour_table.bounds[code + step] <= key ? step : 0;
  return code;
}

// Label 0 is black, and no other label is dark. The factors are irrational fractions of 2^32, so
// that the colours of the first labels lie far apart.
GC_INLINE u32 label_colour(u32 label) {
  const auto channel = [&](u32 factor) { return 64 + (label * factor >> 24) * 3 / 4; };
  return label ? channel(0xd1b54a33u) | channel(0xabc98389u) << 8 | channel(0x2cb92ba7u) << 16 : 0;
}

// Red is in the low byte of the result. `code_of(value)` must return the same as painted_code.
template <class Value, class CodeOf>
GC_INLINE u32 mapped_colour(const ColourTable& colour_table, const Value* pixel,
                            const CodeOf& code_of) {
  if (colour_table.is_labels) return label_colour(u32(i32(pixel[0])));
  const u32 red = code_of(pixel[0]);
  if (colour_table.channels == 1) return red * 0x010101u;
  const u32 blue = colour_table.channels > 2 ? code_of(pixel[2]) : 0;
  return red | code_of(pixel[1]) << 8 | blue << 16;
}

template <class Value>
GC_INLINE u32 mapped_colour(const ColourTable& colour_table, const Value* pixel) {
  return mapped_colour(colour_table, pixel,
                       [&](i32 value) { return mapped_code(colour_table, value); });
}

}  // namespace GC_TARGET
}  // namespace gc
