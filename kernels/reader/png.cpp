#include "png.h"

#include "../deflate/deflaters.h"
#include "../png/rows.h"
#include "crc32.h"
#include "inflate.h"
#include "restore.h"
#include "xxh3.h"

namespace gc::reader {
namespace {

constexpr u64 kMostDeflatedSectionBytes = 1 << 20;
constexpr size_t kPngChunkOverhead = 12, kZlibHeaderBytes = 2, kAdlerBytes = 4;

void check_png_chunk(bool is_sound) {
  if (!is_sound) damaged("its PNGF chunk is malformed");
}

u32 load_big_endian(const u8* bytes) {
  return u32(bytes[0]) << 24 | u32(bytes[1]) << 16 | u32(bytes[2]) << 8 | bytes[3];
}

u8* store_big_endian(u8* to, u32 number) {
  for (int shift = 24; shift >= 0; shift -= 8) *to++ = u8(number >> shift);
  return to;
}

class PngChunk {
 public:
  enum Section { kRecipe, kHead, kTail, kLengths, kFilters, kKept, kSections };

  explicit PngChunk(const Stored& stored) {
    Cursor cursor = stored.chunks.read("PNGF");
    size = cursor.field<u64>();
    checksum = cursor.field<u64>();
    for (int section = 0; section < kSections; ++section) {
      const u64 number = cursor.number();
      is_deflated[section] = number & 1;
      sections[section] = cursor.part(number / 2);
    }
    check_png_chunk(!cursor.left());
  }

  bool has_recipe() const { return sections[kRecipe].left(); }
  Buffer read(Section section) const {
    Cursor cursor = sections[section];
    return is_deflated[section] ? cursor.inflate_rest(kMostDeflatedSectionBytes) : cursor.rest();
  }

  u64 size, checksum;

 private:
  Cursor sections[kSections];
  bool is_deflated[kSections];
};

// Reads the IHDR chunk, and checks it against the stored picture and the limits.
png::Layout png_layout(const Stored& stored, const Buffer& head) {
  constexpr std::string_view kStart = {"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", 16};
  constexpr size_t kFieldBytes = 13;
  constexpr u8 kChannels[] = {1, 0, 3, 1, 2, 0, 4};  // by colour type
  constexpr u8 kPalette = 3;
  if (head.size() < kStart.size() + kFieldBytes + 4 ||
      Bytes(head).text().substr(0, kStart.size()) != kStart)
    damaged("its copy of the PNG header is unreadable");
  const u8* const fields = &head[kStart.size()];
  const u32 depth = fields[8], type = fields[9];
  const png::Layout layout = {load_big_endian(fields), load_big_endian(fields + 4), depth,
                              type < sizeof kChannels ? kChannels[type] : 0u, fields[12] == 1};
  const bool has_its_depth = depth == 8 || (depth == 16 && type != kPalette) ||
                             ((depth == 1 || depth == 2 || depth == 4) && layout.channels == 1);
  const Shape& shape = stored.shape;
  if (!has_its_depth || fields[10] || fields[11] || fields[12] > 1 ||
      Crc32().extended(0, {fields - 4, 4 + kFieldBytes}) != load_big_endian(fields + kFieldBytes) ||
      layout.width != shape.width || layout.height != shape.height ||
      layout.channels != shape.channels || shape.has_channel_axis != (layout.channels > 1) ||
      shape.type != (depth == 16 ? GPUCODEC_UINT16 : GPUCODEC_UINT8))
    damaged("its copy of the PNG header is of another picture");
  stored.file->settings.check_pixels(shape.width, shape.height);
  stored.file->settings.check_bytes(stored.bytes());
  return layout;
}

// Returns what the recipe makes of the picture's filtered rows.
Buffer made_stream(const Stored& stored, const PngChunk& chunk, const png::Layout& layout) {
  constexpr u32 kMostStoredBytes = 0xFFFF;
  check_png_chunk(layout.filtered_bytes() < deflate::kMostInputBytes);
  const size_t size = size_t(layout.filtered_bytes());
  Cursor fields(chunk.read(PngChunk::kRecipe), "PNGF chunk");
  deflate::ZlibRecipe recipe;
  recipe.header = fields.field<u16>();
  const u8 level = fields.field<u8>();
  recipe.level = level ? level : 1;  // for the checks, which level 0 shares
  recipe.strategy = fields.field<deflate::Strategy>();
  recipe.memory = fields.field<u8>();
  recipe.window_bits = fields.field<u8>();
  recipe.flush = fields.field<deflate::Flush>();
  const u8 is_by_rows = fields.field<u8>();
  for (const png::Pass& pass : layout.passes())
    if (is_by_rows) recipe.pieces.push_back({u32(pass.row_bytes + 1), pass.height});
  Vector<u32> stored_lengths;
  u64 place = 0;
  while (fields.left()) {
    const u32 step = fields.field<u32>();
    check_png_chunk((place += step) <= size);
    level ? recipe.flushes.push_back(u32(place)) : stored_lengths.push_back(step);
  }
  if (!level) stored_lengths.push_back(u32(size - place));
  for (const u32 length : stored_lengths) check_png_chunk(length <= kMostStoredBytes);
  const Buffer filters = chunk.read(PngChunk::kFilters);
  check_png_chunk(is_by_rows <= 1 && recipe.fits(size) && filters.size() == layout.rows());

  const RawBytes samples = decode_whole(stored);
  Buffer filtered(size + deflate::kInputPadding), stream;
  check_png_chunk(png::filter_rows(layout, samples.data(), filters.data(), filtered.data()));
  if (level) {
    deflate::Deflater().as_zlib(filtered.data(), size, recipe, stream);
  } else {
    deflate::as_stored_blocks(filtered.data(), size, recipe.header, stored_lengths, stream);
  }
  return stream;
}

}  // namespace

bool has_kept_stream(const Stored& stored) {
  return stored.chunks.has("PNGF") && !PngChunk(stored).has_recipe();
}

void check_kept_stream(const Stored& stored) { png_layout(stored, png_header(stored)); }

RawBytes read_kept_stream(const Stored& stored) {
  const auto check = [](bool is_sound) {
    if (!is_sound) damaged("its copy of the PNG file's stream is unreadable");
  };
  const png::Layout layout = png_layout(stored, png_header(stored));
  const Buffer stream = PngChunk(stored).read(PngChunk::kKept);
  check(stream.size() > kZlibHeaderBytes + kAdlerBytes);
  const u32 header = load_big_endian(stream.data()) >> 16;
  check(header % 31 == 0 && (header & 0x8F20) == 0x0800);
  const Bytes blocks = {&stream[kZlibHeaderBytes], stream.size() - kZlibHeaderBytes - kAdlerBytes};
  Buffer filtered;
  const Inflated result = inflate(blocks, layout.filtered_bytes(), filtered);
  check(result.is_whole && filtered.size() == layout.filtered_bytes() &&
        passes(deflate::adler32(filtered.data(), filtered.size()),
               load_big_endian(blocks.data + result.used)));
  RawBytes samples(to_size(stored.bytes()));
  check(png::unfilter_rows(layout, filtered.data(), samples.data()));
  return samples;
}

Original describe_png(const Stored& stored) { return {".png", PngChunk(stored).size}; }

Buffer png_header(const Stored& stored) { return PngChunk(stored).read(PngChunk::kHead); }

Restored restore_png(const Stored& stored) {
  const Settings& settings = stored.file->settings;
  const PngChunk chunk(stored);
  Buffer head = chunk.read(PngChunk::kHead), tail = chunk.read(PngChunk::kTail);
  const png::Layout layout = png_layout(stored, head);
  settings.check_bytes(chunk.size);
  const Cursor runs(chunk.read(PngChunk::kLengths), "PNGF chunk");
  u64 stream_bytes = 0, chunk_bytes = 0;
  for (Cursor cursor = runs; cursor.left();) {
    const u64 length = cursor.field<u32>(), count = cursor.field<u32>();
    check_png_chunk(length || count <= 1);
    stream_bytes = sum(stream_bytes, length * count);
    chunk_bytes = sum(chunk_bytes, product(length + kPngChunkOverhead, count));
  }
  check_png_chunk(sum(chunk_bytes, u64(head.size()) + tail.size()) == chunk.size);
  Buffer stream = chunk.has_recipe() ? made_stream(stored, chunk, layout) : Buffer();
  const Buffer kept = chunk.read(PngChunk::kKept);
  const u64 made_bytes = stream_bytes - kept.size();
  check_png_chunk(kept.size() <= stream_bytes && made_bytes <= stream.size());
  stream.resize(size_t(made_bytes));
  append(stream, kept);

  Restored file;
  file.add(std::move(head));
  u8* to = file.add_room(to_size(chunk_bytes));
  const u8* from = stream.data();
  const Crc32 crc;
  for (Cursor cursor = runs; cursor.left();) {
    const u32 length = cursor.field<u32>();
    for (u32 count = cursor.field<u32>(); count; --count, from += length) {
      u8* const type = store_big_endian(to, length);
      to = std::copy_n(from, length, std::copy_n("IDAT", 4, type));
      to = store_big_endian(to, crc.extended(0, {type, size_t(to - type)}));
    }
  }
  file.add(std::move(tail));
  if (!file.matches(settings, chunk.size, chunk.checksum))
    damaged("the restored PNG file fails its checksum");
  return file;
}

}  // namespace gc::reader
