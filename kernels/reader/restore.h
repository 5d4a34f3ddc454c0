// Restores the original file, or creates a new file for stored arrays.
#pragma once
#include "../cpu/aligned.h"
#include "arrays.h"

namespace gc::reader {

// A file that is being assembled.
class Restored {
 public:
  void add(Buffer buffer) { pieces->own(std::move(buffer)); }
  void add(std::string_view text) { add(Buffer(text.begin(), text.end())); }
  void add(Cursor cursor) { add(cursor.rest()); }
  // Adds that many bytes, which the caller then fills.
  u8* add_room(size_t count) {
    u8* const room = rooms.emplace_back(count).data();
    ask_for_huge_pages(room, count);
    pieces->borrow({room, count});
    return room;
  }

  Cursor contents() const { return Cursor(pieces, ""); }
  u64 size() const { return pieces->size(); }
  bool matches(const Settings&, u64 size, u64 checksum) const;

  bool is_exact = true;  // false if the contents are the original's but the bytes differ

 private:
  std::shared_ptr<Pieces> pieces = make_charged<Pieces>();
  Vector<RawBytes> rooms;
};

struct Original {
  const char* suffix;
  u64 size;  // 0 if arrays were stored
  bool is_xyz = false;
};

Original describe_original(const File&);
// Returns the header of a Radiance, OpenEXR or PNG original, or nothing.
Buffer original_header(const File&);
Restored restore(const File&);

// ---- For each format ----

// Returns all of a stored picture, as it is stored.
RawBytes decode_whole(const Stored&);

Original describe_radiance(const Stored&);
Buffer radiance_header(const Stored&);
Restored restore_radiance(const Stored&);
Restored new_radiance(const Stored&);

Original describe_array_file(const Stored&);
Restored restore_array_file(const File&);
// Adds an array as a .npy file, or bytes as they are. Returns the header and the values.
std::pair<std::string, Bytes> add_value(const File&, u32 index, Restored&);

Original describe_png(const Stored&);
Buffer png_header(const Stored&);
Restored restore_png(const Stored&);

Restored new_npz(const File&);
Restored restore_exr(const File&);

}  // namespace gc::reader
