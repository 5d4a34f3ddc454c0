// How the reader gives up, and the limits at which it does.
#pragma once
#include <string>

#include "../cpu/kernels.h"
#include "../include/gpucodec.h"

namespace gc::reader {

struct Failure {
  gpucodec_status status;
  std::string message;
};

// Throws a Failure. api.cpp lets none out.
[[noreturn]] void fail(gpucodec_status, const std::string& message);
[[noreturn]] void damaged(const std::string& cause);
[[noreturn]] void unsupported(const std::string& what);

// A caller's options, with the defaults filled in.
struct Settings {
  const ReaderKernels* kernels;
  int threads;
  u64 max_pixels, max_bytes;

  explicit Settings(const gpucodec_options&);
  void check_pixels(u64 width, u64 height) const;
  void check_bytes(u64 total) const;
};

// Sizes come from strangers. These stop at the largest u64, which then fails every check.
inline u64 product(u64 a, u64 b) { return a && b > ~0ull / a ? ~0ull : a * b; }
inline u64 sum(u64 a, u64 b) { return a + b < a ? ~0ull : a + b; }
inline u64 divided_up(u64 a, u64 b) { return a / b + (a % b != 0); }

// Returns a count of bytes that is to be allocated. A size_t may have only 32 bits.
size_t to_size(u64 bytes);

}  // namespace gc::reader
