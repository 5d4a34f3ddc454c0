// Named values and their metadata as NumPy's .npz file: a ZIP archive with nothing compressed. Its
// bytes are those that the Python package writes.
#include "crc32.h"
#include "restore.h"

namespace gc::reader {
namespace {

constexpr u64 kLargestArchive = 2'000'000'000;  // a larger one needs ZIP64

// Percent-encodes each character that could allow path traversal, or be mistaken for an escape.
std::string member_name(const String& name) {
  constexpr std::string_view kHex = "0123456789ABCDEF";
  size_t second = 1;  // where the second character starts
  while ((name[second] & 0xc0) == 0x80) ++second;
  std::string safe;
  for (size_t at = 0; at < name.size(); ++at) {
    const u8 each = u8(name[at]);
    const char next = name[at + 1];
    const bool is_unsafe =
        each < ' ' || each == '\\' || (each == '.' && (next == '.' || next == '/')) ||
        (each == '/' && (!at || next == '/')) || (each == ':' && at == second && name[0] != '\n') ||
        (each == '%' && kHex.find(next) != kHex.npos && kHex.find(name[at + 2]) != kHex.npos);
    safe +=
        is_unsafe ? std::string{'%', kHex[each / 16], kHex[each % 16]} : std::string(1, char(each));
  }
  return safe;
}

class Archive {
 public:
  // `add_contents()` adds the member's bytes to `file`, and returns them in two pieces.
  template <class AddContents>
  void add_member(const std::string& name, AddContents add_contents) {
    constexpr u32 kLocalHeader = 0x04034b50, kDirectoryEntry = 0x02014b50, kPlainFile = 0100644;
    constexpr u16 kVersion = 20, kMadeOnUnix = 3 << 8, kNameIsUtf8 = 0x800, kStartOf1980 = 0x21;
    const u32 offset = u32(file.size());
    u8* const header = file.add_room(30);
    file.add(name);
    const auto [front, back] = add_contents();
    const u32 size = u32(front.size() + back.size);
    const bool is_ascii = std::all_of(name.begin(), name.end(), [](u8 byte) { return byte < 128; });
    Buffer shared;  // by the header and the directory
    append_fields(shared, kVersion, u16(is_ascii ? 0 : kNameIsUtf8), u32(0), kStartOf1980,
                  crc.extended(crc.extended(0, {front.data(), front.size()}), back), size, size,
                  u16(name.size()), u16(0));
    store(header, kLocalHeader);
    std::copy(shared.begin(), shared.end(), header + 4);
    append_fields(directory, kDirectoryEntry, u16(kMadeOnUnix | kVersion));
    append(directory, shared);
    append_fields(directory, u16(0), u32(0), kPlainFile << 16, offset);
    append(directory, {name.data(), name.size()});
    ++members;
  }

  void finish() {
    constexpr u32 kEndOfDirectory = 0x06054b50;
    append_fields(directory, kEndOfDirectory, u32(0), members, members, u32(directory.size()),
                  u32(file.size()), u16(0));
    file.add(std::move(directory));
  }

  Restored file;

 private:
  const Crc32 crc;
  Buffer directory;
  u16 members = 0;
};

}  // namespace

Restored new_npz(const File& file) {
  const Settings& settings = file.container.settings;
  u64 stored_bytes = 0, written_bytes = 0;
  for (const Array& array : file.arrays) {
    const Shape& shape = array.shape;
    written_bytes = sum(written_bytes, product(shape.pixels(), shape.for_npy().pixel_bytes()));
    if (!array.picture) continue;
    settings.check_pixels(shape.width, shape.height);
    stored_bytes = sum(stored_bytes, product(shape.pixels(), shape.pixel_bytes()));
  }
  settings.check_bytes(stored_bytes);
  if (written_bytes > kLargestArchive) {
    for (const Stored& picture : file.pictures) Plan(picture, all_of(picture.shape));
    unsupported(
        "its arrays are too large for this library to write as one .npz file, though each can be "
        "decoded");
  }
  // NumPy looks a key up among the members' file names first, so such a key's last dot is escaped.
  Vector<std::string> keys;
  for (const Array& array : file.arrays) keys.push_back(member_name(array.name));
  const auto is_bytes = [&](size_t index) {
    return file.arrays[index].kind == GPUCODEC_KIND_BYTES;
  };
  // The name of a member of bytes must not suggest an array or the metadata either.
  const auto needs_escape = [&](u32 index) {
    const std::string_view key = keys[index];
    if (key == "metadata.json") return file.metadata || is_bytes(index);
    if (key.size() < 4 || key.substr(key.size() - 4) != ".npy") return false;
    return is_bytes(index) ||
           std::find(keys.begin(), keys.end(), key.substr(0, key.size() - 4)) != keys.end();
  };
  Archive archive;
  for (u32 position = 0; position < keys.size(); ++position) {
    const u32 index = file.index_of_saved(position);
    std::string key = keys[index];
    if (needs_escape(index)) key.replace(key.rfind('.'), 1, "%2E");
    archive.add_member(is_bytes(index) ? key : key + ".npy",
                       [&] { return add_value(file, index, archive.file); });
  }
  if (file.metadata)
    archive.add_member("metadata.json", [&] {
      archive.file.add(*file.metadata);
      return std::pair(std::string(), Bytes(file.metadata->data(), file.metadata->size()));
    });
  archive.finish();
  return std::move(archive.file);
}

}  // namespace gc::reader
