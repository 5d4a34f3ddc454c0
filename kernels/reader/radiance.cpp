// Radiance files: see "Restoring a Radiance file" in docs/format.md.
#include "../cpu/scanlines.h"
#include "restore.h"
#include "text.h"

namespace gc::reader {
namespace {

constexpr i64 kPixelsPerPack = 1 << 17;

struct Orientation {
  bool by_columns = false, bottom_up = false, right_to_left = false;
};

[[noreturn]] void mismatched_radiance_header() {
  damaged("its copy of the Radiance header does not match the picture");
}

// Reads the resolution line, which follows the first empty one.
Orientation orientation_in(std::string_view head, const Shape& shape) {
  TextReader reader = {head};
  for (;;) {
    const std::string_view line = reader.take_until("\n");
    if (!reader.take_one("\n")) mismatched_radiance_header();
    if (line.empty() || line == "\r") break;
  }
  reader.take_all(kSpaces);
  Orientation orientation;
  char axes[2];
  for (char& axis : axes) {
    const char sign = reader.take_one("+-");
    axis = reader.take_one("XY");
    reader.take_all(" \t");
    if (!sign || !axis || reader.take_number() != (axis == 'X' ? shape.width : shape.height))
      mismatched_radiance_header();
    reader.take_all(" \t");
    if (axis == 'X') orientation.right_to_left = sign == '-';
    if (axis == 'Y') orientation.bottom_up = sign == '+';
  }
  if (axes[0] == axes[1]) mismatched_radiance_header();
  orientation.by_columns = axes[0] == 'X';
  return orientation;
}

// The last FORMAT line counts. An indented line is a copy of another file's header.
bool declares_xyz(std::string_view head) {
  constexpr std::string_view kKey = "FORMAT=", kXyze = "32-bit_rle_xyze";
  const auto is_same = [](char given, char wanted) { return (given | 32) == (wanted | 32); };
  bool is_xyz = false;
  for (TextReader lines = {head}; !lines.text.empty(); lines.take_one("\n")) {
    TextReader line = {lines.take_until("\n")};
    if (line.text.substr(0, kKey.size()) != kKey) continue;
    line.text.remove_prefix(kKey.size());
    line.take_all(kSpaces);
    const std::string_view value = line.take_until(kSpaces);
    is_xyz = std::equal(value.begin(), value.end(), kXyze.begin(), kXyze.end(), is_same);
  }
  return is_xyz;
}

struct FileChunk {
  u64 size, checksum;
  Buffer head;
  Orientation orientation;
  Cursor tail, scanlines;

  explicit FileChunk(const Stored& stored) : scanlines(stored.chunks.read("FILE")) {
    size = scanlines.field<u64>();
    checksum = scanlines.field<u64>();
    const u32 head_size = scanlines.field<u32>();
    const u64 tail_size = scanlines.field<u64>();
    head = scanlines.take(head_size);
    orientation = orientation_in(Bytes(head).text(), stored.shape);
    tail = scanlines.part(tail_size);
  }
};

Scanlines in_file_order(u8* rgbe, const Shape& shape, Orientation orientation) {
  const i64 width = shape.width, height = shape.height;
  const i64 across = orientation.right_to_left ? -4 : 4,
            down = (orientation.bottom_up ? -4 : 4) * width;
  rgbe += (across < 0 ? 4 * (width - 1) : 0) + (down < 0 ? 4 * width * (height - 1) : 0);
  return orientation.by_columns ? Scanlines{rgbe, width, height, across, down}
                                : Scanlines{rgbe, height, width, down, across};
}

// `recipe` is a mode for each scanline, and then the list.
void add_scanlines(const Scanlines& all, const Buffer& recipe, int threads, Restored& file) {
  if (i64(recipe.size()) < all.rows) damaged("its record of the scanlines ends too early");
  const bool has_list = i64(recipe.size()) > all.rows;  // which can only be read in order
  const i64 step = std::max<i64>(1, kPixelsPerPack / all.length);
  Vector<Buffer> bands(size_t((all.rows + step - 1) / step));
  i64 list_at = all.rows;
  // A thread holds a scanline in several forms, and the packed bands take about as much as the
  // pixels.
  threads = affordable_threads(threads, 16 * u64(all.length), 4 * u64(all.rows * all.length));
  charged_parallel_for(has_list ? 1 : threads, i64(bands.size()), [&](int, i64 band) {
    Scanlines lines = all;
    lines.first += band * step * all.row_stride;
    lines.rows = std::min(step, all.rows - band * step);
    const i64 used = pack(lines, recipe.data() + band * step, recipe.data() + list_at,
                          i64(recipe.size()) - list_at, bands[size_t(band)]);
    if (used < 0) damaged("its record of the scanlines does not fit the picture");
    if (used) list_at += used;
  });
  for (Buffer& band : bands) file.add(std::move(band));
}

}  // namespace

Original describe_radiance(const Stored& stored) {
  const FileChunk chunk(stored);
  return {".hdr", chunk.size, declares_xyz(Bytes(chunk.head).text())};
}

Buffer radiance_header(const Stored& stored) { return FileChunk(stored).head; }

Restored restore_radiance(const Stored& stored) {
  FileChunk chunk(stored);
  if (stored.shape.type != GPUCODEC_RGBE) mismatched_radiance_header();
  const RawBytes rgbe = decode_whole(stored);
  const Scanlines lines = in_file_order(rgbe.data(), stored.shape, chunk.orientation);
  // That is twice the list that any writer needs.
  const Buffer recipe =
      chunk.scanlines.inflate_rest(u64(lines.rows) + 8 * stored.shape.pixels() + 4096);
  Restored file;
  file.add(std::move(chunk.head));
  add_scanlines(lines, recipe, stored.file->settings.threads, file);
  file.add(chunk.tail);
  if (!file.matches(stored.file->settings, chunk.size, chunk.checksum))
    damaged("the restored Radiance file fails its checksum");
  return file;
}

Restored new_radiance(const Stored& stored) {
  const Shape& shape = stored.shape;
  const RawBytes rgbe = decode_whole(stored);
  Restored file;
  file.add("#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y " + std::to_string(shape.height) + " +X " +
           std::to_string(shape.width) + "\n");
  const bool readers_expect_runs = shape.width >= 8 && shape.width <= 32767;
  add_scanlines(in_file_order(rgbe.data(), shape, {}),
                Buffer(shape.height, readers_expect_runs ? kFirstPolicy : kFlat),
                stored.file->settings.threads, file);
  return file;
}

}  // namespace gc::reader
