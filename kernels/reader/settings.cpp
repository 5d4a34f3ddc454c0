#include "settings.h"

#include <algorithm>
#include <cstring>

#include "../cpu/processor.h"

namespace gc::reader {
namespace {

constexpr u64 kUsualMaxPixels = 1 << 30, kOrdinaryPixelBytes = 16, kAlwaysAllowedBytes = 1 << 26;
// Restoring an OpenEXR file that is one block holds its pixels, three stages of the block and the
// result. Other files need two or three times their pixels.
constexpr u64 kMemoryPerPixelByte = 6, kAlwaysAllowedMemory = 160 << 20;
// The list of a file's segments and pictures, and copies of what it keeps as it was.
constexpr u64 kMemoryPerFileByte = 8;
constexpr u32 kMostThreads = 1024;
constexpr const char* kInstructionSets[] = {"portable", "neon", "avx2", "avx512"};
constexpr const char* kPixelsOption = "max_pixels (--max-pixels)";

[[noreturn]] void past_limit(const std::string& what, u64 limit, const char* unit,
                             const char* option) {
  fail(GPUCODEC_LIMIT, what + " the limit of " + std::to_string(limit) + unit + "; raise " +
                           option + " if you trust it");
}

const ReaderKernels& best_kernels(const char* cap) {
  int rank = 0;
  while (rank < 4 && (!cap || std::strcmp(cap, kInstructionSets[rank]))) ++rank;
  if (cap && rank == 4)
    fail(GPUCODEC_BAD_ARGUMENT, "simd_cap is none of portable, neon, avx2 and avx512");
#if defined(__wasm__)
  return wasm::reader_kernels;
#elif defined(GC_ONLY_SET)
  return GC_ONLY_SET::reader_kernels;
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

Settings::Settings(const gpucodec_options& options, u64 file_bytes)
    : kernels(&best_kernels(options.simd_cap)),
      threads(int(std::clamp(options.threads, 1u, kMostThreads))),
      max_pixels(options.max_pixels ? options.max_pixels : kUsualMaxPixels),
      bytes_option(options.max_bytes ? "max_bytes" : kPixelsOption),
      memory_option(options.max_memory ? "max_memory (--max-memory)" : bytes_option) {
  const u64 pixel_bytes =
      options.max_bytes ? options.max_bytes : product(kOrdinaryPixelBytes, max_pixels);
  max_bytes = options.max_bytes ? pixel_bytes : std::max(pixel_bytes, kAlwaysAllowedBytes);
  const u64 for_pixels = std::max(product(kMemoryPerPixelByte, pixel_bytes), kAlwaysAllowedMemory);
  const u64 for_file = product(kMemoryPerFileByte, file_bytes);
  max_memory = options.max_memory ? options.max_memory : sum(for_pixels, for_file);
  max_opening_memory = options.max_memory ? options.max_memory : sum(for_pixels / 4, for_file);
}

void Settings::check_pixels(u64 width, u64 height) const {
  if (product(width, height) > max_pixels)
    past_limit("the picture has " + std::to_string(width) + " x " + std::to_string(height) +
                   " pixels, past",
               max_pixels, "", kPixelsOption);
}

void Settings::check_bytes(u64 total) const {
  if (total > max_bytes)
    past_limit("its channels take " + std::to_string(total) + " bytes, past", max_bytes, "",
               bytes_option);
  to_size(total);
}

void CallBudget::refuse() const {
  past_limit("it needs more memory than", limit, " bytes", option);
}

}  // namespace gc::reader
