// Measures the heap through AddressSanitizer's hooks, independently of the library's own accounts.
#pragma once
#include <sanitizer/allocator_interface.h>

#include <atomic>
#include <cstdint>

class HeapMeter {
 public:
  // One meter may run at a time.
  HeapMeter() {
    [[maybe_unused]] static const int is_installed =
        __sanitizer_install_malloc_and_free_hooks(on_malloc, on_free);
    held = most = 0;
  }

  // Both count the bytes of all threads since the meter was made.
  int64_t now() const { return held; }
  int64_t peak() const { return most; }

 private:
  static inline std::atomic<int64_t> held, most;

  static void on_malloc(const volatile void*, size_t size) {
    const int64_t total = held += int64_t(size);
    for (int64_t known = most; known < total && !most.compare_exchange_weak(known, total);) {
    }
  }
  static void on_free(const volatile void* memory) {
    if (__sanitizer_get_ownership(memory)) held -= int64_t(__sanitizer_get_allocated_size(memory));
  }
};
