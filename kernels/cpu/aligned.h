// An uninitialised array of a type that needs more alignment than malloc gives.
//
// Aligned `new` would do, but glibc cannot reuse such a block for the next of the same size once
// a small one lies behind it. A file of many small pictures then takes megabytes for each.
#pragma once
#include <memory>

#include "../common/types.h"

namespace gc {

template <class T>
class AlignedArray {
 public:
  explicit AlignedArray(size_t count) : bytes(new u8[count * sizeof(T) + alignof(T)]) {
    void* start = bytes.get();
    size_t room = count * sizeof(T) + alignof(T);
    first = static_cast<T*>(std::align(alignof(T), count * sizeof(T), start, room));
    std::uninitialized_default_construct_n(first, count);
  }
  T* data() const { return first; }

 private:
  std::unique_ptr<u8[]> bytes;
  T* first;
};

}  // namespace gc
