// An uninitialised array, whose type may need more alignment than malloc gives.
//
// Aligned `new` would work, but glibc cannot reuse such a block for the next of the same size once
// a small allocation follows it. A file of many small pictures would then take megabytes for each.
#pragma once
#include <cstdint>
#include <memory>
#ifdef __linux__
#include <sys/mman.h>
#endif

#include "../common/types.h"

namespace gc {

// Filling fresh memory causes a page fault for each page, which costs more than the copy. The
// request is only a hint, and NumPy makes it for its own arrays too.
inline void ask_for_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] size_t size) {
#ifdef MADV_HUGEPAGE
  constexpr size_t kHugePage = 1 << 21;
  const size_t skipped = -reinterpret_cast<uintptr_t>(start) % kHugePage;
  if (size >= 2 * kHugePage)
    madvise(static_cast<char*>(start) + skipped, (size - skipped) / kHugePage * kHugePage,
            MADV_HUGEPAGE);
#endif
}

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
