#include "geometry.h"

namespace gc::reader {
namespace {

// An array that is stored as several pictures gets the largest of their tiles.
void include_tiles(const Stored& picture, gpucodec_geometry& geometry) {
  if (!picture.chunks.has("TILE")) return;
  Cursor tiles = picture.chunks.read("TILE");
  const u32 cell_side = picture.chunks.has("CELL") ? 2 : 1;
  for (u32* side : {&geometry.tile_width, &geometry.tile_height})
    *side = std::max(*side, cell_side * tiles.field<u16>());
}

}  // namespace

void describe_geometry(const File& file, const Array& array, gpucodec_geometry& geometry) {
  Window display = {0, 0, array.shape.width, array.shape.height};
  if (file.exr) {
    const ExrLevel& level = file.exr->head->levels[array.view.level];
    const ExrPart& part = file.exr->part_of(array.view.level);
    const Vector<ChannelLocation>& locations = file.exr->locations[array.view.level];
    display = part.display;
    geometry.part = level.part;
    geometry.origin_x = i32(part.left);
    geometry.origin_y = i32(part.top);
    if (locations.empty()) {  // its blocks are kept
      geometry.tile_width = u32(level.block_width);
      geometry.tile_height = u32(level.block_height);
    } else {
      for (const u32 channel : array.view.channels)
        include_tiles(file.pictures[locations[channel].picture], geometry);
    }
  } else if (array.picture) {
    include_tiles(array.picture[0], geometry);
    if (array.is_split) include_tiles(array.picture[1], geometry);
  }
  geometry.display_x = i32(display.left);
  geometry.display_y = i32(display.top);
  geometry.display_width = u32(std::min<u64>(display.width, UINT32_MAX));
  geometry.display_height = u32(std::min<u64>(display.height, UINT32_MAX));
}

}  // namespace gc::reader
