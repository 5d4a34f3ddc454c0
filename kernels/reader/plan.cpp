#include "plan.h"

#include <algorithm>

#include "../common/keys.h"
#include "models.h"
#include "packing.h"
#include "xxh3.h"

namespace gc::reader {
namespace {

constexpr u64 kMostUncheckedBytes = 1 << 25;

[[noreturn]] void bad_tile_sizes() { damaged("its tile sizes do not match its data"); }

const Stored& within_limits(const Stored& stored, Rect region) {
  stored.file->settings.check_pixels(stored.shape.width, stored.shape.height);
  stored.file->settings.check_bytes(bytes_in(region, stored.shape));
  if (stored.profile == Profile::kPaper)
    unsupported("its profile is 'paper', which needs JPEG 2000");
  return stored;
}

// Tests the checksum of a large picture that has no tiles, before memory is spent on it. Tiles
// confirm the size that a picture claims; without tiles, only the checksum can.
void check_constant(const Stored& stored, const Arrangement& arrangement) {
  constexpr i64 kBatchPixels = 1024;  // pixels, which make whole words
  const Vector<Fill> fills = arrangement.fills();
  const Shape& shape = stored.shape;
  Buffer coded(size_t(kBatchPixels * arrangement.coded.pixel_bytes()));
  Buffer pixels(size_t(kBatchPixels * shape.pixel_bytes()));
  fill_stretch({coded.data(), kBatchPixels, i64(arrangement.coded.pixel_bytes())}, fills.data(),
               i64(fills.size()));
  from_coded(coded.data(), shape.sample(), kBatchPixels * shape.channels, pixels.data());
  u64 checksum = 0;
  for (u64 done = 0; done < stored.bytes(); done += pixels.size()) {
    const size_t count = size_t(std::min<u64>(pixels.size(), stored.bytes() - done));
    std::fill(pixels.data() + count, pixels.data() + pixels.size(), 0);
    checksum += stored.file->settings.kernels->checksum(pixels.data(), i64(done / 4),
                                                        i64(divided_up(count, 4)));
  }
  if (!passes(checksum, stored.checksum)) damaged("its pixels fail their checksum");
}

}  // namespace

Tiles::Tiles(const Stored& stored, const Arrangement& arrangement) : picture(arrangement.coded) {
  const Vector<Group>& groups = arrangement.groups;
  if (!groups.empty()) {
    data = stored.chunks.read("TILE");
    width = data.field<u16>();
    height = data.field<u16>();
    if (!width || !height || width > kMaxTileWidth || height > kMaxTileHeight)
      damaged("its tiles have an impossible size");
  }
  across = divided_up(picture.width, width);
  down = divided_up(picture.height, height);
  const Buffer sizes = data.take(product(4 * groups.size(), across * down));
  starts.resize(to_size(2 * u64(sizes.size())) / 8 + 1);
  size_t number = 0;
  for (const Group& group : groups)
    for (u64 row = 0; row < down; ++row)
      for (u64 column = 0; column < across; ++column, ++number) {
        const u32 size = load<u32>(&sizes[4 * number]);
        check_size(size, group.layout, rect(column, row));
        starts[number + 1] = starts[number] + size;
      }
  if (starts.back() != data.left()) bad_tile_sizes();
}

void Tiles::check_size(u64 size, const Layout& layout, Rect tile) {
  const u64 pixels = u64(tile.width * tile.height), constant = 2 * u64(generic::u16s_of(layout));
  if (size == constant || size == constant * pixels) return;
  // Every token has a slot, so a symbol takes at least log2(4096 / 4061) bits: 1/646 byte.
  const u64 symbols = pixels * u64(layout.planes ? layout.planes : kChannels);
  const u64 least = layout.copies ? kFlagBytes + 4 : std::max<u64>(kStateBytes, symbols / 1024);
  if (size < least || size > constant * pixels || size % 2) bad_tile_sizes();
  is_any_coded = true;
}

Rect Tiles::rect(u64 column, u64 row) const {
  const u32 x = u32(column) * width, y = u32(row) * height;
  return {i32(x), i32(y), i32(std::min(width, picture.width - x)),
          i32(std::min(height, picture.height - y))};
}

Cursor Tiles::cursor(size_t group, u64 column, u64 row) const {
  const size_t number = size_t((group * down + row) * across + column);
  Cursor rest = data;
  rest.part(starts[number]);
  return rest.part(starts[number + 1] - starts[number]);
}

Bytes Tiles::bytes(size_t group, u64 column, u64 row, u8* room) const {
  const size_t number = size_t((group * down + row) * across + column);
  const size_t size = size_t(starts[number + 1] - starts[number]);
  return {data.view(starts[number], size, kSlackBytes, room), size};
}

Plan::Plan(const Stored& stored, Rect region)
    : stored(within_limits(stored, region)),
      region(region),
      arrangement(stored),
      tiles(stored, arrangement) {
  const i32 width = i32(tiles.width) * arrangement.side();
  const i32 height = i32(tiles.height) * arrangement.side();
  const bool is_constant = arrangement.groups.empty();
  // A constant picture's tiles are all alike, so those at its corner stand for the region's.
  const Rect wanted = is_constant ? Rect{0, 0, region.width, region.height} : region;
  touched.x = wanted.x / width;
  touched.y = wanted.y / height;
  touched.width = (wanted.x + wanted.width - 1) / width + 1 - touched.x;
  touched.height = (wanted.y + wanted.height - 1) / height + 1 - touched.y;
  covered.x = touched.x * width;
  covered.y = touched.y * height;
  covered.width = std::min(touched.width * width, i32(stored.shape.width) - covered.x);
  covered.height = std::min(touched.height * height, i32(stored.shape.height) - covered.y);
  if (is_constant) covered = region;
  if (is_constant && covers_all() && stored.bytes() > kMostUncheckedBytes)
    check_constant(stored, arrangement);
}

bool Plan::covers_all() const { return covered == all_of(stored.shape); }

Cursor models_of(const Plan& plan) {
  if (!plan.tiles.is_any_coded) return {};
  const u64 limit = kMostModelBytes * plan.arrangement.groups.size();
  return Cursor(plan.stored.chunks.read("MODL").inflate_rest(limit), "MODL chunk");
}

}  // namespace gc::reader
