#include "values.h"

#include "../common/values.h"
#include "xxh3.h"

namespace gc::reader {
namespace {

constexpr u64 kMostArrays = 1024, kLongestName = 1024, kMostMetadataBytes = 1 << 24;
constexpr u64 kMostItemBytes = 17 << 20;

// The first byte of an entry in the ITEM chunk.
enum Entry : u8 { kPictureEntry, kSmallArrayEntry, kBytesEntry, kJpegEntry };

void check_chunk(bool is_sound, const char* what) {
  if (!is_sound) damaged(std::string("its ") + what + " is malformed");
}
void check_names(bool is_sound) { check_chunk(is_sound, "list of names"); }
void check_items(bool is_sound) { check_chunk(is_sound, "list of values"); }
void check_halves(bool is_sound) { check_chunk(is_sound, "WIDE chunk"); }

bool is_utf8(std::string_view text) {
  constexpr u32 kLeastCodes[] = {0, 0x80, 0x800, 0x10000};
  for (size_t at = 0; at < text.size();) {
    const u8 lead = u8(text[at++]);
    if (lead < 0x80) continue;
    const size_t further = lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    if (lead < 0xc0 || lead > 0xf7 || further > text.size() - at) return false;
    u32 code = lead & 0x3f >> further;
    for (const size_t end = at + further; at < end; ++at) {
      if (u8(text[at]) >> 6 != 2) return false;
      code = code << 6 | (text[at] & 0x3f);
    }
    if (code < kLeastCodes[further] || code > 0x10ffff || code >> 11 == 0x1b) return false;
  }
  return true;
}

// Gives the stored pictures in order, with the two halves of a 64-bit picture as one.
class PictureList {
 public:
  explicit PictureList(const File& file) : pictures(file.pictures), codes(pictures.size()) {
    if (!file.container.chunks.has("WIDE")) return;
    Cursor cursor = file.container.chunks.read("WIDE");
    check_halves(cursor.left() == codes.size());
    cursor.copy_to(codes.data(), codes.size());
  }

  bool is_finished() const { return next == pictures.size(); }

  void take(Array& array) {
    check_names(!is_finished());
    array.picture = &pictures[next];
    Shape& shape = array.shape = array.picture->shape;
    const u8 code = codes[next++];
    if (!code) return;
    check_halves(code >= kInt64Code && code < std::size(kByTypeCode) && !is_finished() &&
                 !codes[next]);
    const Shape& second = pictures[next++].shape;
    check_halves(shape.sample().bytes == 4 && second.sample().bytes == 4 &&
                 shape.width == second.width && shape.height == second.height &&
                 shape.channels == second.channels &&
                 shape.has_channel_axis == second.has_channel_axis);
    shape.type = kByTypeCode[code];
    array.is_split = true;
  }

 private:
  const Vector<Stored>& pictures;
  Buffer codes;
  size_t next = 0;
};

struct JpegChunk {
  Cursor tail;
  const u64 size, checksum;

  explicit JpegChunk(const Chunks& chunks)
      : tail(chunks.read("JPEG")), size(tail.field<u64>()), checksum(tail.field<u64>()) {
    tail.part(4);  // the width and the height
    check_chunk(tail.left() <= size && size <= UINT32_MAX, "JPEG chunk");
  }
};

void read_small_array(Cursor& items, Array& array) {
  const u8 code = items.field<u8>(), axes = items.field<u8>();
  check_items(code < std::size(kByTypeCode) && axes <= GPUCODEC_MAX_AXES);
  Vector<u32>& lengths = array.lengths;
  lengths.resize(axes);
  u64 count = 1, bound = 1;
  for (u32& length : lengths) {
    count *= length = items.field<u32>();
    check_items((bound *= std::max(length, 1u)) <= UINT32_MAX);
  }
  array.kind = GPUCODEC_KIND_SMALL_ARRAY;
  array.shape = {u32(count), 1, 1, kByTypeCode[code], false};
  if (count && (axes == 2 || (axes == 3 && lengths[2] <= kMostChannels)))
    array.shape = {lengths[1], lengths[0], axes == 3 ? lengths[2] : 1, kByTypeCode[code],
                   axes == 3};
  array.contents = items.part(count * u64(array.shape.sample().bytes));
}

void describe_bytes(u32 count, Array& array) {
  array.kind = GPUCODEC_KIND_BYTES;
  array.shape = {count, 1, 1, GPUCODEC_BYTES, false};
  array.lengths.push_back(count);
}

// Adds an array for each name, with nothing else set.
void read_names(const Chunks& chunks, Vector<Array>& arrays) {
  Cursor cursor = chunks.read("NAME");
  check_names(cursor.left() && cursor.left() <= kMostArrays * (kLongestName + 1));
  const Buffer listed = cursor.rest();
  for (std::string_view text = Bytes(listed).text(); !text.empty();) {
    const size_t length = text.find('\0');
    const std::string_view name = text.substr(0, length);
    check_names(length && length <= kLongestName && arrays.size() < kMostArrays && is_utf8(name));
    for (const Array& earlier : arrays) check_names(earlier.name != name);
    arrays.push_back({String(name), {}, nullptr});
    text.remove_prefix(length + 1);
  }
}

void read_items(const Chunks& chunks, PictureList& pictures, Vector<Array>& arrays) {
  const bool has_items = chunks.has("ITEM");
  Cursor items, blob;
  if (has_items) items = chunks.read("ITEM");
  if (chunks.has("BLOB")) blob = chunks.read("BLOB");
  check_items(items.left() <= kMostItemBytes);
  for (Array& array : arrays) {
    const u8 entry = has_items ? items.field<u8>() : u8(kPictureEntry);
    if (entry == kPictureEntry) {
      pictures.take(array);
    } else if (entry == kSmallArrayEntry) {
      read_small_array(items, array);
    } else if (entry == kBytesEntry) {
      describe_bytes(items.field<u32>(), array);
      array.contents = blob.part(array.shape.width);
    } else {
      check_items(entry == kJpegEntry && &array == &arrays[0]);
      describe_bytes(u32(JpegChunk(chunks).size), array);
      array.is_jpeg = true;
    }
  }
  check_items(!items.left() && !blob.left() && chunks.has("JPEG") == arrays[0].is_jpeg);
}

}  // namespace

void list_lone_picture(File& file) {
  if (file.container.chunks.has("WIDE")) {
    file.pictures = all_pictures(file.container);
  } else {
    file.pictures.emplace_back(file.container);
  }
  PictureList pictures(file);
  file.arrays.push_back({"image", {}, nullptr});
  pictures.take(file.arrays[0]);
  check_halves(pictures.is_finished());
}

void list_named_values(File& file) {
  const Chunks& chunks = file.container.chunks;
  Vector<Array>& arrays = file.arrays;
  check_names(file.container.profile == Profile::kFloat);
  read_names(chunks, arrays);
  file.pictures = all_pictures(file.container);
  PictureList pictures(file);
  read_items(chunks, pictures, arrays);
  u32 first = 0;
  while (first < arrays.size() && !arrays[first].picture) ++first;
  if (first == arrays.size()) {
    Array placeholder = {};
    pictures.take(placeholder);
  } else {
    for (file.saved_position = first; first; --first) std::swap(arrays[first], arrays[first - 1]);
  }
  check_names(pictures.is_finished());
  if (!chunks.has("META")) return;
  Cursor text = chunks.read("META");
  if (text.left() > kMostMetadataBytes) damaged("its metadata is longer than the format allows");
  file.metadata.emplace(size_t(text.left()), '\0');
  text.copy_to(file.metadata->data(), text.left());
}

Cursor contents_of(const File& file, const Array& array) {
  if (!array.is_jpeg) return array.contents;
  JpegChunk chunk(file.container.chunks);
  const auto pieces = file.container.without_layer(chunk.size - chunk.tail.left());
  pieces->own(chunk.tail.rest());
  const Cursor jpeg(pieces, "");
  if (jpeg.left() != chunk.size ||
      !passes(xxh3(*file.container.settings.kernels, jpeg), chunk.checksum))
    damaged("the JPEG file that is its first value was changed");
  return jpeg;
}

}  // namespace gc::reader
