#include "failure.h"

#if defined(__wasm__)
// WebAssembly is built without exceptions. This throws in JavaScript, which drops the instance.
extern "C" [[noreturn]] __attribute__((import_name("fail"))) void fail_in_host(int, const char*);
#endif

namespace gc::reader {

void fail(gpucodec_status status, const std::string& message) {
#if defined(__wasm__)
  fail_in_host(status, message.c_str());
#else
  throw Failure{status, message};
#endif
}

void damaged(const std::string& cause) { fail(GPUCODEC_DAMAGED, "the file is damaged: " + cause); }

void unsupported(const std::string& what) {
  fail(GPUCODEC_UNSUPPORTED, what + "; gpucodec's Python package reads it (gpucodec decode FILE)");
}

void unsupported_array(const std::string& what) {
  fail(GPUCODEC_UNSUPPORTED, what +
                                 "; gpucodec's Python package reads it (gpucodec decode FILE -o "
                                 "OUTPUT.npy, with --layer NAME for a pass)");
}

size_t to_size(u64 bytes) {
  if (bytes > SIZE_MAX / 2) fail(GPUCODEC_NO_MEMORY, "it needs more memory than can be addressed");
  return size_t(bytes);
}

}  // namespace gc::reader
