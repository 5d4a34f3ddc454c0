#include "exr_chunk.h"

#include <algorithm>

#include "xxh3.h"

namespace gc::reader {
namespace {

constexpr u64 kMostContentsBytes = 1 << 26;
constexpr u64 kListedBlockBytes = 21;
constexpr int kIsChroma = 1, kIsFrame = 2;

[[noreturn]] void malformed_locations() { damaged("its list of OpenEXR channels is malformed"); }
[[noreturn]] void malformed_blocks() { damaged("its list of OpenEXR blocks is malformed"); }

}  // namespace

StoredExr::StoredExr(const Container& file, const Vector<Stored>& pictures)
    : file(file), is_exact(file.chunks.has("EXRF")) {
  Cursor cursor = file.chunks.read(is_exact ? "EXRF" : "EXRH");
  size = cursor.field<u64>();
  Cursor deflated = cursor;
  if (is_exact) {
    checksum = cursor.field<u64>();
    cursor.field<u64>();
    deflated = cursor.part(cursor.number() / 2);
    deflated_blocks = cursor.part(cursor.number() / 2);
    kept = cursor;
  }
  contents = deflated.inflate_rest(kMostContentsBytes);
  head.emplace(contents);
  Cursor listed(Buffer(contents.data() + head->data.size, contents.data() + contents.size()),
                "list of OpenEXR channels");
  if (is_exact) read_main_view(listed);
  read_locations(listed, pictures);
}

void StoredExr::read_main_view(Cursor& listed) {
  const int flags = listed.field<u8>();
  const u32 part = listed.field<u32>();
  ExrView& view = main.emplace();
  view.is_chroma = flags & kIsChroma;
  view.channels.resize(listed.field<u8>());
  if (view.channels.size() < (view.is_chroma ? 3 : 1) || flags > kIsChroma + kIsFrame ||
      part >= head->parts.size())
    malformed_locations();
  for (u32& channel : view.channels)
    if ((channel = listed.field<u32>()) >= head->parts[part].channels.size()) malformed_locations();
  for (view.level = 0; head->levels[view.level].part != part;) ++view.level;
}

void StoredExr::read_locations(Cursor& listed, const Vector<Stored>& pictures) {
  Vector<u64> taken(pictures.size());  // a bit for each channel
  locations.resize(head->levels.size());
  for (size_t number = 0; number < locations.size(); ++number) {
    if (is_exact && !listed.field<u8>()) continue;
    const ExrLevel& level = head->levels[number];
    const ExrPart& part = part_of(number);
    for (const ExrChannel& channel : part.channels) {
      const ChannelLocation location = {listed.field<u32>(), listed.field<u8>()};
      const Shape shape =
          location.picture < pictures.size() ? pictures[location.picture].shape : Shape();
      const bool is_float16 = channel.type == exr::SampleType::kFloat16;
      if (shape.width != level.width || shape.height != level.height ||
          shape.type != (is_float16 ? GPUCODEC_FLOAT16 : GPUCODEC_FLOAT32) ||
          location.channel >= shape.channels || part.is_deep || part.is_subsampled)
        bad_exr_header("it does not match the stored pictures");
      if (taken[location.picture] >> location.channel & 1) malformed_locations();
      taken[location.picture] |= 1ull << location.channel;
      locations[number].push_back(location);
    }
  }
  if (listed.left()) malformed_locations();
}

bool StoredExr::is_as_written() const {
  Cursor cursor = file.chunks.read("EXRF");
  cursor.part(16);
  const u64 wanted = cursor.field<u64>();
  return passes(xxh3(*file.settings.kernels, cursor), wanted);
}

BlockTable StoredExr::plain_block_table() const {
  BlockTable block_table;
  for (const ExrLevel& level : head->levels) {
    const size_t first = block_table.firsts.emplace_back(block_table.order.size());
    const size_t count = size_t(level.block_count()), across = size_t(level.across());
    for (size_t row = 0; row < count; row += across)
      for (size_t column = 0; column < across; ++column)
        block_table.order.push_back(
            first + column + (head->parts[level.part].is_upward ? count - across - row : row));
  }
  block_table.blocks.resize(block_table.order.size(), {exr::kPlain, {}});
  block_table.gaps.resize(block_table.order.size() + 1);
  return block_table;
}

u64 StoredExr::block_count() const {
  u64 count = 0;
  for (const ExrLevel& level : head->levels) count = sum(count, level.block_count());
  if (product(kLeastBlockBytes, count) > size) malformed_blocks();
  return count;
}

BlockTable StoredExr::block_table() const {
  const u64 count = block_count();
  to_size(product(count, sizeof(BlockTable::Block)));  // so that a size_t can number the blocks
  if (!is_exact) return plain_block_table();

  // The lists of PIZ code lengths take less than the samples that they code.
  const u64 limit = sum(product(kListedBlockBytes, count),
                        sum(8, std::max(file.settings.max_bytes, head->sample_bytes())));
  Cursor table(Cursor(deflated_blocks).inflate_rest(limit), "EXRF chunk");
  Cursor recipes = table.part(count);
  Cursor sizes = table.part(8 * count);
  Cursor steps = table.part(4 * count);
  Cursor gap_sizes = table.part(8 * (count + 1));
  Cursor kept_bytes = kept;
  BlockTable block_table;
  block_table.blocks.reserve(size_t(count));
  block_table.order.reserve(size_t(count));
  block_table.gaps.reserve(size_t(count) + 1);
  for (size_t level = 0; level < locations.size(); ++level) {
    block_table.firsts.push_back(block_table.blocks.size());
    for (u64 left = head->levels[level].block_count(); left; --left) {
      const int recipe = recipes.field<u8>();
      if (locations[level].empty() && recipe != exr::kKept) malformed_blocks();
      Cursor& source = recipe == exr::kKept ? kept_bytes : table;
      block_table.blocks.push_back({recipe, source.part(sizes.field<u64>())});
    }
  }
  while (gap_sizes.left()) block_table.gaps.push_back(kept_bytes.part(gap_sizes.field<u64>()));
  if (table.left() || kept_bytes.left()) malformed_blocks();

  Buffer is_placed(block_table.blocks.size());
  for (u64 block = ~0ull; steps.left();) {
    block += u64(steps.field<i32>());
    if (block >= count || is_placed[size_t(block)]++) malformed_blocks();
    block_table.order.push_back(size_t(block));
  }
  return block_table;
}

}  // namespace gc::reader
