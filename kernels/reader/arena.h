// All the scratch memory of one call, as one block.
//
// Were it several, glibc would give them back to the system after each call, and the next would
// fault every page in again.
#pragma once
#include <optional>

#include "../cpu/aligned.h"
#include "failure.h"

namespace gc::reader {

class Arena {
 public:
  // Returns the offset of that many bytes. All are reserved before any is used.
  size_t reserve(u64 bytes) {
    const size_t offset = size;
    size = to_size(sum(size, product(divided_up(bytes, sizeof(Line)), sizeof(Line))));
    return offset;
  }

  void allocate() { lines.emplace(size / sizeof(Line)); }

  // The memory is uninitialised, and aligned for any vector.
  template <class T = u8>
  T* at(size_t offset) const {
    return reinterpret_cast<T*>(lines->data() + offset / sizeof(Line));
  }

 private:
  struct alignas(64) Line {
    u8 bytes[64];
  };
  size_t size = 0;
  std::optional<AlignedArray<Line>> lines;
};

}  // namespace gc::reader
