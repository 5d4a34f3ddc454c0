#include "exr_blocks.h"

#include "inflate.h"
#include "stored.h"

namespace gc::reader {
namespace {

constexpr u64 kBestRatios[] = {1, 64, 1032, 1032};  // by method

[[noreturn]] void bad_block() { damaged("one of its OpenEXR blocks does not decompress"); }

u32 adler32(const Buffer& bytes) {
  constexpr u32 kModulus = 65521, kSafeRun = 4096;
  u32 low = 1, high = 0;
  for (size_t first = 0; first < bytes.size(); first += kSafeRun, low %= kModulus, high %= kModulus)
    for (size_t at = first; at < bytes.size() && at < first + kSafeRun; ++at)
      high += low += bytes[at];
  return high << 16 | low;
}

// Inflates a zlib stream (RFC 1950).
Buffer unzipped(const Buffer& block, size_t size) {
  if (block.size() < 6 || big_endian_u16(block.data()) % 31 || (block[0] & 0x8f) != 8 ||
      block[1] & 32)
    bad_block();
  Buffer steps;
  const Inflated result = inflate({block.data() + 2, block.size() - 6}, size, steps);
  if (!result.is_whole || adler32(steps) != big_endian_u32(block.data() + 2 + result.used))
    bad_block();
  return steps;
}

Buffer run_length_decoded(const Buffer& block, size_t size) {
  Buffer steps;
  for (size_t at = 0; at < block.size();) {
    const bool is_run = block[at] < 128;
    const size_t count = is_run ? block[at] + 1u : 256u - block[at], taken = is_run ? 1 : count;
    if (taken > block.size() - ++at || count > size - steps.size()) bad_block();
    if (is_run) {
      steps.resize(steps.size() + count, block[at]);
    } else {
      append(steps, {&block[at], count});
    }
    at += taken;
  }
  return steps;
}

}  // namespace

void check_decompressible(const ExrHead& head, const ExrLevel& level, u64 compressed_bytes) {
  const ExrPart& part = head.parts[level.part];
  if (part.is_deep || part.is_subsampled)
    unsupported_array(
        "it is a deep or subsampled OpenEXR picture, which this library can only restore");
  if (size_t(part.compression) >= std::size(kBestRatios))
    unsupported_array(
        "its OpenEXR blocks were kept in a compression that this library can only restore");
  if (head.sample_bytes(level) > product(kBestRatios[part.compression], compressed_bytes))
    bad_exr_header("it claims more pixels than its bytes can hold");
}

Buffer decompressed(Buffer block, int compression, size_t plain_bytes) {
  if (block.size() == plain_bytes) return block;
  if (compression == exr::kUncompressed) bad_block();
  const Buffer steps =
      (compression == exr::kRle ? run_length_decoded : unzipped)(block, plain_bytes);
  if (steps.size() != plain_bytes) bad_block();
  // The even bytes come first and then the odd ones, each less the one before it.
  block.resize(plain_bytes);
  const u8* step = steps.data();
  u8 value = 128;
  for (size_t first = 0; first < 2; ++first)
    for (size_t at = first; at < plain_bytes; at += 2)
      block[at] = value = u8(value + *step++ - 128);
  return block;
}

}  // namespace gc::reader
