// A stored picture: its size, type and checksum, and its chunks. Its pixels are still coded.
#pragma once
#include "container.h"
#include "types.h"

namespace gc::reader {

constexpr u32 kMaxSide = (1u << 31) - (1u << 10);  // the kernels' coordinates have 32 bits

struct Stored {
  // The file's own picture.
  explicit Stored(const Container& file) : Stored(file, file.chunks, file.profile) {}
  Stored(const Container&, Chunks, Profile);

  u64 bytes() const { return product(shape.pixels(), shape.pixel_bytes()); }

  const Container* file;
  Chunks chunks;
  Profile profile;
  Shape shape;
  u64 checksum;
};

// Returns the file's first picture, and then its further pictures.
Vector<Stored> all_pictures(const Container&);

}  // namespace gc::reader
