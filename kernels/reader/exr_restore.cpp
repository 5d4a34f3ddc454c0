// OpenEXR files: see "Restoring other files" in docs/format.md.
#include <algorithm>

#include "restore.h"

namespace gc::reader {
namespace {

constexpr int kZlibNg = 48, kHtj2k256 = 10, kHtj2k32 = 11, kZstd = 13;

// Returns whether the recipe is valid in the format, but needs an external compression library.
bool is_earlier_recipe(int compression, int recipe) {
  if (compression == kHtj2k256 || compression == kHtj2k32 || compression == kZstd)
    return recipe == exr::kUsual;
  const bool deflates =
      compression == exr::kZips || compression == exr::kZip || compression == exr::kPxr24;
  return deflates && recipe > exr::kZlib && recipe < kZlibNg + 16 && recipe % 16 >= 1 &&
         recipe % 16 <= 9;
}

// Checks all that restoring will decode against the limits, and then reads the list of blocks.
BlockTable checked_block_table(const File& file) {
  const Settings& settings = file.container.settings;
  const StoredExr& exr = *file.exr;
  exr.head->check_limits(settings);
  // A picture is decoded whole for each level that uses it, even if only one channel is needed.
  u64 decoded_bytes = 0;
  Vector<size_t> last_user(file.pictures.size(), exr.locations.size());
  for (size_t level = 0; level < exr.locations.size(); ++level)
    for (const ChannelLocation location : exr.locations[level])
      if (std::exchange(last_user[location.picture], level) != level)
        decoded_bytes = sum(decoded_bytes, file.pictures[location.picture].bytes());
  settings.check_bytes(decoded_bytes);
  settings.check_bytes(kLeastBlockBytes * exr.block_count());
  return exr.block_table();
}

class ExrRestorer {
 public:
  explicit ExrRestorer(const File& file)
      : file(file),
        stored(*file.exr),
        head(*stored.head),
        block_table(checked_block_table(file)),
        makers(file.container.settings.threads) {}

  Restored restore() {
    make_blocks();
    Restored restored = assemble();
    const Settings& settings = file.container.settings;
    restored.is_exact = stored.is_exact && restored.matches(settings, stored.size, stored.checksum);
    // The chunk's own checksum distinguishes damage from a block that needs an external library.
    if (stored.is_exact && !restored.is_exact && !(may_need_library && stored.is_as_written()))
      damaged("the restored OpenEXR file fails its checksum");
    return restored;
  }

 private:
  const File& file;
  const StoredExr& stored;
  const ExrHead& head;
  const BlockTable block_table;
  exr::BlockMakers makers;
  Vector<Buffer> blocks;  // the blocks that are compressed again
  bool may_need_library = false;

  // Works on one level at a time, so that only that level's pictures are in memory.
  void make_blocks() {
    blocks.resize(block_table.blocks.size());
    Vector<RawBytes> decoded;
    Vector<const u8*> pixels(file.pictures.size());
    for (size_t level = 0; level < head.levels.size(); ++level) {
      Vector<exr::Plane> planes;
      for (const ChannelLocation location : stored.locations[level]) {
        const Stored& picture = file.pictures[location.picture];
        if (!pixels[location.picture])
          pixels[location.picture] = decoded.emplace_back(decode_whole(picture)).data();
        const i64 pixel_bytes = i64(picture.shape.pixel_bytes());
        planes.push_back(
            {pixels[location.picture] + location.channel * u32(picture.shape.sample().bytes),
             pixel_bytes * picture.shape.width, pixel_bytes,
             stored.part_of(level).channels[planes.size()].type});
      }
      if (!planes.empty()) make_level(level, planes);
      for (const ChannelLocation location : stored.locations[level])
        pixels[location.picture] = nullptr;
      decoded.clear();
    }
  }

  void make_level(size_t number, const Vector<exr::Plane>& planes) {
    const ExrLevel& level = head.levels[number];
    const int compression = stored.part_of(number).compression;
    if (compression < 0 || compression > kZstd) bad_exr_header("its compression is unknown");
    Vector<exr::BlockToMake> wanted;
    Vector<Buffer> lengths, made;
    Vector<size_t> places;
    wanted.reserve(size_t(level.block_count()));
    for (size_t block = 0; block < level.block_count(); ++block) {
      auto [recipe, data] = block_table.blocks[block_table.firsts[number] + block];
      if (recipe == exr::kKept) continue;
      may_need_library |= recipe == exr::kUsual || recipe > exr::kZlib;
      if (!exr::is_our_recipe(compression, recipe)) {
        if (!is_earlier_recipe(compression, recipe))
          bad_exr_header("a block has an unknown recipe");
        recipe = exr::kPlain;  // which OpenEXR allows under any method
      }
      const Bytes listed = lengths.emplace_back(data.rest());
      wanted.push_back(
          {{planes, level.area_of(block)}, compression, recipe, listed.data, listed.size});
      places.push_back(block_table.firsts[number] + block);
    }
    if (!makers.make(wanted, made)) bad_exr_header("a block's recipe does not fit it");
    for (size_t i = 0; i < made.size(); ++i) blocks[places[i]] = std::move(made[i]);
  }

  // Returns a block's header: its part number, its coordinates and its size.
  Buffer leader_of(size_t place, u64 size) const {
    const auto& firsts = block_table.firsts;
    const size_t number =
        size_t(std::upper_bound(firsts.begin(), firsts.end(), place) - firsts.begin()) - 1;
    const ExrLevel& level = head.levels[number];
    const ExrPart& part = head.parts[level.part];
    const u64 row = (place - firsts[number]) / level.across(),
              column = (place - firsts[number]) % level.across();
    Buffer leader;
    if (head.is_multipart) append_fields(leader, level.part);
    if (part.is_tiled) {
      append_fields(leader, u32(column), u32(row), level.halvings[0], level.halvings[1]);
    } else {
      append_fields(leader, u32(part.top + i64(row * level.block_height)));
    }
    if (!part.is_deep) append_fields(leader, u32(size));
    return leader;
  }

  Restored assemble() {
    Restored restored;
    restored.add(head.data.text());
    u8* const offsets = restored.add_room(to_size(8 * u64(blocks.size())));
    for (size_t turn = 0; turn < blocks.size(); ++turn) {
      const size_t place = block_table.order[turn];
      auto [recipe, data] = block_table.blocks[place];
      if (recipe == exr::kKept) blocks[place] = data.rest();
      restored.add(block_table.gaps[turn]);
      store(offsets + 8 * place, restored.size());
      restored.add(leader_of(place, blocks[place].size()));
      restored.add(std::move(blocks[place]));
    }
    restored.add(block_table.gaps.back());
    return restored;
  }
};

}  // namespace

Restored restore_exr(const File& file) { return ExrRestorer(file).restore(); }

}  // namespace gc::reader
