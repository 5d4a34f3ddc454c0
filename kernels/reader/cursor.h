// Reads fields from bytes that are split into pieces, as the HDR layer is in a JPEG's segments.
#pragma once
#include <cstring>
#include <memory>
#include <string_view>

#include "settings.h"

namespace gc::reader {

using Buffer = Vector<u8>;

// Borrowed bytes.
struct Bytes {
  const u8* data = nullptr;
  size_t size = 0;

  Bytes() = default;
  Bytes(const void* data, size_t size) : data(static_cast<const u8*>(data)), size(size) {}
  Bytes(const Buffer& buffer) : Bytes(buffer.data(), buffer.size()) {}
  std::string_view text() const { return {reinterpret_cast<const char*>(data), size}; }
};

// Numbers are little-endian, as the kernels require of the machine.
template <class T>
T load(const void* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
void store(void* to, T value) {
  std::memcpy(to, &value, sizeof value);
}

inline void append(Buffer& buffer, Bytes bytes) {
  buffer.insert(buffer.end(), bytes.data, bytes.data + bytes.size);
}

template <class... Types>
void append_fields(Buffer& buffer, Types... values) {
  (append(buffer, {&values, sizeof values}), ...);
}

// Pieces of memory, treated as one sequence of bytes.
class Pieces {
 public:
  // `readable_end` is the end of the file that all pieces lie in, if there is one.
  explicit Pieces(const u8* readable_end = nullptr) : readable_end(readable_end) {}

  void borrow(Bytes);
  void own(Buffer);
  u64 size() const { return ends.empty() ? 0 : ends.back(); }
  // Returns the bytes from an offset to the end of its piece. The offset is below size().
  Bytes from(u64 place) const;

  const u8* const readable_end;

 private:
  Vector<Bytes> pieces;
  Vector<u64> ends;
  Vector<Buffer> owned;
};

// Reads fields in order, and never past the end. Each copy has its own position.
class Cursor {
 public:
  Cursor() = default;
  // The name is for messages, such as "TILE chunk".
  Cursor(std::shared_ptr<const Pieces>, const char* name);
  Cursor(Buffer, const char* name);

  u64 left() const { return end - at; }
  Cursor named(const char* name) const;
  // Returns a cursor on the next bytes, and steps over them.
  Cursor part(u64 count);
  void copy_to(void* to, u64 count);
  Buffer take(u64 count);
  Buffer rest() { return take(left()); }
  // Returns the next contiguous bytes, up to `most`. At least one byte must be left.
  Bytes next_piece(u64 most = ~0ull);
  // Returns `count` contiguous bytes at the offset `ahead`, followed by `slack` readable bytes. If
  // the pieces do not allow that, the bytes are copied to `room`.
  const u8* view(u64 ahead, size_t count, size_t slack, u8* room) const;

  template <class T>
  T field() {
    T value;
    copy_to(&value, sizeof value);
    return value;
  }
  // Reads a LEB128 varint.
  u64 number();
  Buffer inflate_rest(u64 limit);

 private:
  std::shared_ptr<const Pieces> pieces;
  u64 at = 0, end = 0;
  const char* name = "";

  void require(u64 count) const;
};

}  // namespace gc::reader
