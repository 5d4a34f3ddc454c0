// The functions that gpucodec.mjs needs in addition to gpucodec.h, and the runtime's failure hooks.
#include <cstdlib>
#include <new>

#include "../reader/failure.h"

#define GC_EXPORT(name) extern "C" __attribute__((export_name(#name)))

extern "C" __attribute__((import_name("write"))) int write_in_host(void*, const void*, size_t);

namespace {

// The message is short enough to need no allocation.
[[noreturn]] void out_of_memory() { gc::reader::fail(GPUCODEC_NO_MEMORY, "no memory"); }

}  // namespace

void* operator new(size_t size) {
  void* const memory = std::malloc(size ? size : 1);
  if (!memory) out_of_memory();
  return memory;
}

// The standard library calls this instead of throwing. Its default version would link printf.
void std::__libcpp_verbose_abort(const char*, ...) noexcept { out_of_memory(); }

GC_EXPORT(allocate) void* allocate(size_t size) { return operator new(size); }

GC_EXPORT(release) void release(void* memory) { operator delete(memory); }

// Returns whether the bytes passed to the host are identical to the original file.
GC_EXPORT(restore) int restore(const gpucodec_file* file) {
  int is_exact;
  gpucodec_restore(file, write_in_host, nullptr, &is_exact, nullptr);
  return is_exact;
}
