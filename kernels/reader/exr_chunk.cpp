#include "exr_chunk.h"

#include <algorithm>

#include "xxh3.h"

namespace gc::reader {
namespace {

constexpr u64 kMostContentsBytes = 1 << 26;
constexpr u64 kListedBlockBytes = 21;
constexpr int kIsChroma = 1, kIsFrame = 2;

[[noreturn]] void malformed_homes() { damaged("its list of OpenEXR channels is malformed"); }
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
  read_homes(listed, pictures);
}

void StoredExr::read_main_view(Cursor& listed) {
  const int flags = listed.field<u8>();
  const u32 part = listed.field<u32>();
  ExrView& view = main.emplace();
  view.is_chroma = flags & kIsChroma;
  view.channels.resize(listed.field<u8>());
  if (view.channels.size() < (view.is_chroma ? 3 : 1) || flags > kIsChroma + kIsFrame ||
      part >= head->parts.size())
    malformed_homes();
  for (u32& channel : view.channels)
    if ((channel = listed.field<u32>()) >= head->parts[part].channels.size()) malformed_homes();
  for (view.level = 0; head->levels[view.level].part != part;) ++view.level;
}

void StoredExr::read_homes(Cursor& listed, const Vector<Stored>& pictures) {
  Vector<u64> taken(pictures.size());  // a bit for each channel
  homes.resize(head->levels.size());
  for (size_t number = 0; number < homes.size(); ++number) {
    if (is_exact && !listed.field<u8>()) continue;
    const ExrLevel& level = head->levels[number];
    const ExrPart& part = part_of(number);
    for (const ExrChannel& channel : part.channels) {
      const Home home = {listed.field<u32>(), listed.field<u8>()};
      const Shape shape = home.picture < pictures.size() ? pictures[home.picture].shape : Shape();
      const bool is_float16 = channel.type == exr::SampleType::kFloat16;
      if (shape.width != level.width || shape.height != level.height ||
          shape.type != (is_float16 ? GPUCODEC_FLOAT16 : GPUCODEC_FLOAT32) ||
          home.channel >= shape.channels || part.is_deep || part.is_subsampled)
        misfit_header("it is of other pictures");
      if (taken[home.picture] >> home.channel & 1) malformed_homes();
      taken[home.picture] |= 1ull << home.channel;
      homes[number].push_back(home);
    }
  }
  if (listed.left()) malformed_homes();
}

bool StoredExr::is_as_written() const {
  Cursor cursor = file.chunks.read("EXRF");
  cursor.part(16);
  const u64 wanted = cursor.field<u64>();
  return passes(xxh3(*file.settings.kernels, cursor), wanted);
}

Skeleton StoredExr::plain_skeleton() const {
  Skeleton skeleton;
  for (const ExrLevel& level : head->levels) {
    const size_t first = skeleton.firsts.emplace_back(skeleton.order.size());
    const size_t count = size_t(level.block_count()), across = size_t(level.across());
    for (size_t row = 0; row < count; row += across)
      for (size_t column = 0; column < across; ++column)
        skeleton.order.push_back(first + column +
                                 (head->parts[level.part].is_upward ? count - across - row : row));
  }
  skeleton.blocks.resize(skeleton.order.size(), {exr::kPlain, {}});
  skeleton.gaps.resize(skeleton.order.size() + 1);
  return skeleton;
}

u64 StoredExr::block_count() const {
  u64 count = 0;
  for (const ExrLevel& level : head->levels) count = sum(count, level.block_count());
  if (product(kLeastBlockBytes, count) > size) malformed_blocks();
  return count;
}

Skeleton StoredExr::skeleton() const {
  const u64 count = block_count();
  to_size(product(count, sizeof(Skeleton::Block)));  // so that a size_t can number the blocks
  if (!is_exact) return plain_skeleton();

  // The lists of PIZ code lengths take less than the samples that they code.
  const u64 limit = sum(product(kListedBlockBytes, count),
                        sum(8, std::max(file.settings.max_bytes, head->sample_bytes())));
  Cursor table(Cursor(deflated_blocks).inflate_rest(limit), "EXRF chunk");
  Cursor recipes = table.part(count);
  Cursor sizes = table.part(8 * count);
  Cursor steps = table.part(4 * count);
  Cursor gap_sizes = table.part(8 * (count + 1));
  Cursor kept_bytes = kept;
  Skeleton skeleton;
  skeleton.blocks.reserve(size_t(count));
  skeleton.order.reserve(size_t(count));
  skeleton.gaps.reserve(size_t(count) + 1);
  for (size_t level = 0; level < homes.size(); ++level) {
    skeleton.firsts.push_back(skeleton.blocks.size());
    for (u64 left = head->levels[level].block_count(); left; --left) {
      const int recipe = recipes.field<u8>();
      if (homes[level].empty() && recipe != exr::kKept) malformed_blocks();
      Cursor& source = recipe == exr::kKept ? kept_bytes : table;
      skeleton.blocks.push_back({recipe, source.part(sizes.field<u64>())});
    }
  }
  while (gap_sizes.left()) skeleton.gaps.push_back(kept_bytes.part(gap_sizes.field<u64>()));
  if (table.left() || kept_bytes.left()) malformed_blocks();

  Buffer is_placed(skeleton.blocks.size());
  for (u64 block = ~0ull; steps.left();) {
    block += u64(steps.field<i32>());
    if (block >= count || is_placed[size_t(block)]++) malformed_blocks();
    skeleton.order.push_back(size_t(block));
  }
  return skeleton;
}

}  // namespace gc::reader
