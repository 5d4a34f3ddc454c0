// How the reader reports a failure, and arithmetic on sizes that cannot overflow.
#pragma once
#include <string>

#include "../cpu/kernels.h"
#include "../include/gpucodec.h"
#include "../memory/budget.h"

namespace gc::reader {

struct Failure {
  gpucodec_status status;
  std::string message;
};

// Each throws a Failure, which api.cpp turns into a status.
[[noreturn]] void fail(gpucodec_status, const std::string& message);
[[noreturn]] void damaged(const std::string& cause);
// For a file that only the Python package restores, or an array that only the package decodes.
[[noreturn]] void unsupported(const std::string& what);
[[noreturn]] void unsupported_array(const std::string& what);

// Sizes come from untrusted files. These saturate at the largest u64, which fails every check.
inline u64 product(u64 a, u64 b) { return a && b > ~0ull / a ? ~0ull : a * b; }
inline u64 sum(u64 a, u64 b) { return a + b < a ? ~0ull : a + b; }
inline u64 divided_up(u64 a, u64 b) { return a / b + (a % b != 0); }

// Converts a count of bytes that is to be allocated, or fails. A size_t may have only 32 bits.
size_t to_size(u64 bytes);

}  // namespace gc::reader
