// The functions that gpucodec.mjs needs in addition to gpucodec.h, and the runtime's failure hooks.
#include <cstdlib>
#include <new>

#include "../reader/arrays.h"
#include "../reader/inflate.h"
#include "../reader/xxh3.h"

using namespace gc;
using namespace gc::reader;

#define GC_EXPORT(name) extern "C" __attribute__((export_name(#name)))

extern "C" __attribute__((import_name("write"))) int write_in_host(void*, const void*, size_t);

namespace {

// The message is short enough to need no allocation.
[[noreturn]] void out_of_memory() { fail(GPUCODEC_NO_MEMORY, "no memory"); }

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

// Reads the 64 bits that start a chunk, and returns whether the file has that chunk.
GC_EXPORT(first_field) int first_field(const File* file, const char* tag, u64* field) {
  const Chunks& chunks = file->container.chunks;
  if (!chunks.has(tag)) return 0;
  *field = chunks.read(tag).field<u64>();
  return 1;
}

GC_EXPORT(checksum) void checksum(const File* file, const u8* data, size_t size, u64* sum) {
  *sum = xxh3(*file->container.settings.kernels, Bytes(data, size));
}

// Inflates a video frame that a muxer compressed, and passes it to the host.
GC_EXPORT(inflate_frame) void inflate_frame(const u8* data, size_t size, size_t limit) {
  Buffer frame;
  if (!inflate({data, size}, limit, frame).is_whole) damaged("its block does not inflate");
  write_in_host(nullptr, frame.data(), frame.size());
}
