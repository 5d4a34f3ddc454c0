// PFM and .npy files: see "Restoring other files" in docs/format.md.
//
// A header is read only for its shape and type, and the order of its values and their bytes. The
// original's checksum verifies the rest.
#include "restore.h"
#include "text.h"

namespace gc::reader {
namespace {

[[noreturn]] void unreadable_header() {
  damaged("its copy of the original's header is unreadable");
}
[[noreturn]] void mismatched_array_header() {
  damaged("its copy of the original's header does not match the picture");
}

struct ArrayHeader {
  bool is_pfm = false, is_big_endian = false, is_fortran = false;
  std::string_view type = "f4";  // as NumPy names it, without the byte order
  Vector<u64> sides;

  explicit ArrayHeader(std::string_view head) {
    if (head.substr(0, 6) == "\x93NUMPY") {
      read_npy(head);
    } else {
      read_pfm({head});
    }
  }

 private:
  // Returns a reader at the value that has this key in the header's dict.
  static TextReader value_of(std::string_view head, std::string_view key) {
    const size_t at = head.rfind(key);
    if (at == head.npos) unreadable_header();
    TextReader reader = {head.substr(at + key.size())};
    reader.take_all("'\": \t\r\n");
    return reader;
  }

  void read_npy(std::string_view head) {
    TextReader described = value_of(head, "descr");
    is_big_endian = described.take_one("<>|=") == '>';
    type = described.take_until("'\"");
    is_fortran = value_of(head, "fortran_order").take_one("T");
    TextReader shape = value_of(head, "shape");
    if (!shape.take_one("(")) unreadable_header();
    for (shape.take_all(kSpaces); !shape.take_one(")"); shape.take_all("L, \t\r\n"))
      if (!sides.emplace_back(shape.take_number()) || sides.size() > GPUCODEC_MAX_AXES)
        mismatched_array_header();
  }

  void read_pfm(TextReader reader) {
    is_pfm = true;
    const auto skip_comments = [&] {
      for (reader.take_all(kSpaces); reader.take_one("#"); reader.take_all(kSpaces))
        reader.take_until("\r\n");
    };
    const std::string_view kind = reader.take_until(kSpaces);
    if (kind != "Pf" && kind != "PF" && kind != "PF4") unreadable_header();
    sides.resize(2);
    for (const size_t axis : {1, 0}) {
      skip_comments();
      sides[axis] = reader.take_number();
    }
    if (kind != "Pf") sides.push_back(kind == "PF" ? 3 : 4);
    skip_comments();
    is_big_endian = !reader.take_one("-");
  }
};

struct WrapChunk {
  Cursor cursor;  // once it is made, at the tail
  const u64 size, checksum;
  const Buffer head;
  const ArrayHeader header;

  explicit WrapChunk(const Stored& stored)
      : cursor(stored.chunks.read("WRAP")),
        size(cursor.field<u64>()),
        checksum(cursor.field<u64>()),
        head(cursor.take(cursor.field<u64>())),
        header(Bytes(head).text()) {}
};

// One axis of the original's array, and how far apart its values lie in the picture.
struct Axis {
  u64 length;
  i64 stride;
};

Vector<Axis> axes_of(const File& file, const Vector<u64>& sides) {
  enum ChannelsPlace { kNone, kLast, kFirst };
  const Stored& stored = file.pictures[0];
  const Shape& shape = file.arrays[0].shape;
  int place = shape.has_channel_axis ? kLast : kNone;
  if (stored.chunks.has("AXES")) {
    Cursor cursor = stored.chunks.read("AXES");
    if (cursor.left() != 1 || (place = cursor.field<u8>()) > kFirst || sides.size() < 3)
      damaged("its AXES chunk is malformed");
    if (shape.type == GPUCODEC_RGBE || shape.has_channel_axis != (place != kNone))
      mismatched_array_header();
  } else if (sides.size() != 2u + shape.has_channel_axis) {
    mismatched_array_header();
  }
  const size_t rows_axis = sides.size() - (place == kLast ? 3 : 2);
  const size_t channel_axis = place == kNone   ? sides.size()
                              : place == kLast ? rows_axis + 2
                                               : rows_axis - 1;
  Vector<Axis> axes(sides.size());
  u64 rows = 1;  // those that the axes so far count
  for (size_t axis = sides.size(); axis--;) {
    if (axis == channel_axis) {
      axes[axis] = {shape.channels, shape.sample().bytes};
    } else if (axis == rows_axis + 1) {
      axes[axis] = {shape.width, i64(shape.pixel_bytes())};
    } else {
      axes[axis] = {sides[axis], i64(rows * shape.width * shape.pixel_bytes())};
      rows = product(rows, sides[axis]);
    }
    if (axes[axis].length != sides[axis] || rows > shape.height) mismatched_array_header();
  }
  if (rows != shape.height) mismatched_array_header();
  return axes;
}

// Copies the values with the last axis running fastest. Returns the end of the copies.
u8* copy_along(const Axis* axis, const Axis* last, const u8* from, size_t run_bytes, u8* to) {
  const i64 count = i64(axis->length);
  if (axis == last && run_bytes == 2) return exr::gather<u16>(from, axis->stride, count, to);
  if (axis == last && run_bytes == 4) return exr::gather<u32>(from, axis->stride, count, to);
  for (i64 i = 0; i < count; ++i)
    to = axis == last ? std::copy_n(from + i * axis->stride, run_bytes, to)
                      : copy_along(axis + 1, last, from + i * axis->stride, run_bytes, to);
  return to;
}

}  // namespace

Original describe_array_file(const Stored& stored) {
  const WrapChunk chunk(stored);
  return {chunk.header.is_pfm ? ".pfm" : ".npy", chunk.size};
}

Restored restore_array_file(const File& source) {
  const Stored& stored = source.pictures[0];
  const WrapChunk chunk(stored);
  // As in Python, AXES is compared with the header before the limits are checked, and everything
  // else afterwards.
  if (stored.chunks.has("AXES")) axes_of(source, chunk.header.sides);
  const Decoding decoding(source, 0);
  Vector<Axis> axes = axes_of(source, chunk.header.sides);
  const std::string_view type = chunk.header.type;
  const char* const own_type = decoding.shape.sample().npy_name;
  const bool is_usual_name = type.size() == 2 && kDigits.find(type[1]) != type.npos;
  if (!own_type || (is_usual_name && type != own_type + 1)) mismatched_array_header();
  i64 first = 0;
  if (chunk.header.is_pfm) {  // which has the bottom row first
    first = axes[0].stride * i64(axes[0].length - 1);
    axes[0].stride *= -1;
  }
  if (chunk.header.is_fortran) std::reverse(axes.begin(), axes.end());
  const size_t bytes = decoding.bytes(), value_bytes = size_t(decoding.shape.sample().bytes);
  size_t run_bytes = value_bytes;  // of values that lie together in both
  for (; !axes.empty() && axes.back().stride == i64(run_bytes); axes.pop_back())
    run_bytes *= size_t(axes.back().length);

  Restored file;
  file.add(chunk.head);
  u8* const values = file.add_room(bytes);
  if (axes.empty()) {
    decoding.run(values);
  } else {
    const RawBytes pixels(bytes);
    ask_for_huge_pages(pixels.data(), bytes);
    decoding.run(pixels.data());
    copy_along(&axes.front(), &axes.back(), pixels.data() + first, run_bytes, values);
  }
  for (size_t at = 0; chunk.header.is_big_endian && at < bytes; at += value_bytes)
    std::reverse(values + at, values + at + value_bytes);
  file.add(chunk.cursor);
  if (!file.matches(stored.file->settings, chunk.size, chunk.checksum))
    damaged("the restored file fails its checksum");
  return file;
}

std::pair<std::string, Bytes> add_value(const File& source, u32 index, Restored& file) {
  const Array& array = source.arrays[index];
  gpucodec_request request = {};
  request.type = array.shape.for_npy().type;
  const Decoding decoding(source, index, request);
  const std::string header =
      array.kind == GPUCODEC_KIND_BYTES ? "" : npy_header(decoding.shape.sample(), array.axes());
  file.add(header);
  u8* const values = file.add_room(decoding.bytes());
  decoding.run(values);
  return {header, {values, decoding.bytes()}};
}

}  // namespace gc::reader
