// The plan for decoding a picture or a region. A plan holds no pixels.
#pragma once
#include "forms.h"

namespace gc::reader {

// The TILE chunk, checked against the picture.
class Tiles {
 public:
  // A picture with no groups has no such chunk, and gets the largest tiles.
  Tiles(const Stored&, const Arrangement&);

  Rect rect(u64 column, u64 row) const;
  Cursor cursor(size_t group, u64 column, u64 row) const;
  // Returns the tile's bytes, with the slack that the kernels need. `room` holds any tile.
  Bytes bytes(size_t group, u64 column, u64 row, u8* room) const;

  u32 width = kMaxTileWidth, height = kMaxTileHeight;
  bool is_any_coded = false;  // whether any tile is neither constant nor raw

 private:
  const Shape picture;
  u64 across, down;
  Vector<u64> starts;  // by group, row and column; and then the end
  Cursor data;

  void check_size(u64 size, const Layout&, Rect);
};

// The constructor checks the region against the limits, and the picture against the file's size.
struct Plan {
  // The region lies inside the picture.
  Plan(const Stored&, Rect region);

  bool covers_all() const;

  const Stored& stored;
  const Rect region;
  const Arrangement arrangement;
  const Tiles tiles;
  Rect touched;  // the columns and rows of tiles
  Rect covered;  // the part of the picture that those make up
};

// Returns the inflated MODL chunk, or nothing if no tile needs a model.
Cursor models_of(const Plan&);

inline Rect all_of(const Shape& shape) { return {0, 0, i32(shape.width), i32(shape.height)}; }

inline u64 bytes_in(Rect region, const Shape& shape) {
  return product(u64(region.width) * u64(region.height), shape.pixel_bytes());
}

inline bool operator==(Rect a, Rect b) {
  return a.x == b.x && a.y == b.y && a.width == b.width && a.height == b.height;
}

}  // namespace gc::reader
