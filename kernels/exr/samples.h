// The samples of one block of an OpenEXR file, wherever they lie in memory.
#pragma once
#include <cstring>

#include "../memory/budget.h"

namespace gc::exr {

// As a header numbers them.
enum class SampleType : u8 { kUint32, kFloat16, kFloat32 };

inline int bytes_of(SampleType type) { return type == SampleType::kFloat16 ? 2 : 4; }

// One channel of a whole level. Strides are in bytes.
struct Plane {
  const u8* first;
  i64 row_stride, pixel_stride;
  SampleType type;

  const u8* at(i64 x, i64 y) const { return first + y * row_stride + x * pixel_stride; }
};

// A rectangle of all of a level's planes, which are in the order of their channels' names.
struct Samples {
  const Vector<Plane>& planes;
  Rect area;

  size_t bytes() const {
    u64 pixel_bytes = 0;
    for (const Plane& plane : planes) pixel_bytes += u64(bytes_of(plane.type));
    return saturated_size(pixel_bytes * u64(area.width) * u64(area.height));
  }
};

// Copies `count` words that lie `stride` bytes apart, and returns the end of the copies.
template <class Word>
inline u8* gather(const u8* from, i64 stride, i64 count, u8* to) {
  for (i64 i = 0; i < count; ++i)
    std::memcpy(to + i * i64(sizeof(Word)), from + i * stride, sizeof(Word));
  return to + count * i64(sizeof(Word));
}

}  // namespace gc::exr
