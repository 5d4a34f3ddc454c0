// All the scratch memory of one call, as one block.
//
// glibc would return several smaller blocks to the system after each call, and the next call would
// fault every page in again.
#pragma once
#include <optional>

#include "failure.h"

namespace gc::reader {

class Arena {
 public:
  // Returns the offset of that many bytes. Every part is reserved before allocate() is called.
  size_t reserve(u64 bytes) {
    const size_t offset = size;
    size = to_size(sum(size, product(divided_up(bytes, kAlignment), kAlignment)));
    return offset;
  }

  size_t reserved() const { return size; }

  void allocate() {
    u8* const start = memory.emplace(size + kAlignment).data();
    first = start + -reinterpret_cast<uintptr_t>(start) % kAlignment;
  }

  // The memory is uninitialised, and aligned for any vector.
  template <class T = u8>
  T* at(size_t offset) const {
    return reinterpret_cast<T*>(first + offset);
  }

 private:
  static constexpr size_t kAlignment = 64;
  size_t size = 0;
  std::optional<RawBytes> memory;
  u8* first = nullptr;
};

}  // namespace gc::reader
