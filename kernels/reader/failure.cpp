#include "failure.h"

#include <algorithm>
#include <cstring>

#include "../cpu/processor.h"

#if defined(__wasm__)
// WebAssembly is built without exceptions. This throws in JavaScript, which drops the instance.
extern "C" [[noreturn]] __attribute__((import_name("fail"))) void fail_in_host(int, const char*);
#endif

namespace gc::reader {
namespace {

constexpr u64 kUsualMaxPixels = 1 << 30, kOrdinaryPixelBytes = 16, kAlwaysAllowedBytes = 1 << 26;
constexpr u32 kMostThreads = 1024;
constexpr const char* kInstructionSets[] = {"portable", "neon", "avx2", "avx512"};
constexpr const char* kRaiseTheLimit = "; raise max_pixels (--max-pixels) if you trust it";

const ReaderKernels& best_kernels(const char* cap) {
  int rank = 0;
  while (rank < 4 && (!cap || std::strcmp(cap, kInstructionSets[rank]))) ++rank;
  if (cap && rank == 4)
    fail(GPUCODEC_BAD_ARGUMENT, "simd_cap is none of portable, neon, avx2 and avx512");
#if defined(__wasm__)
  return wasm::reader_kernels;
#else
#if defined(GC_HAS_X86)
  if (rank >= 3 && has_avx512()) return avx512::reader_kernels;
  if (rank >= 2 && has_avx2()) return avx2::reader_kernels;
#elif defined(GC_HAS_NEON)
  if (rank >= 1) return neon::reader_kernels;
#endif
  return portable::reader_kernels;
#endif
}

}  // namespace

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

Settings::Settings(const gpucodec_options& options)
    : kernels(&best_kernels(options.simd_cap)),
      threads(int(std::clamp(options.threads, 1u, kMostThreads))),
      max_pixels(options.max_pixels ? options.max_pixels : kUsualMaxPixels),
      max_bytes(options.max_bytes
                    ? options.max_bytes
                    : std::max(product(kOrdinaryPixelBytes, max_pixels), kAlwaysAllowedBytes)) {}

void Settings::check_pixels(u64 width, u64 height) const {
  if (product(width, height) > max_pixels)
    fail(GPUCODEC_LIMIT, "the picture has " + std::to_string(width) + " x " +
                             std::to_string(height) + " pixels, past the limit of " +
                             std::to_string(max_pixels) + kRaiseTheLimit);
}

void Settings::check_bytes(u64 total) const {
  if (total > max_bytes)
    fail(GPUCODEC_LIMIT, "its channels take " + std::to_string(total) +
                             " bytes, past the limit of " + std::to_string(max_bytes) +
                             kRaiseTheLimit);
  to_size(total);
}

size_t to_size(u64 bytes) {
  if (bytes > SIZE_MAX / 2) fail(GPUCODEC_NO_MEMORY, "it needs more memory than can be addressed");
  return size_t(bytes);
}

}  // namespace gc::reader
