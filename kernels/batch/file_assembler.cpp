#include "file_assembler.h"

#include "../cpu/engine.h"
#include "../cpu/parallel.h"
#include "../reader/xxh3.h"

namespace gc::batch {
namespace {

constexpr char kIdentifier[] = "gpucodec";
// A segment starts with its marker and length, the identifier, its index and the segment count.
constexpr size_t kHeaderBytes = 4 + sizeof kIdentifier + 8;
constexpr size_t kSegmentBytes = 2 + 0xffff, kPayloadPerSegment = kSegmentBytes - kHeaderBytes;
constexpr size_t kBytesPerThread = 1 << 20;

u8* put_big_endian(u8* to, size_t value, int bytes) {
  while (bytes--) *to++ = u8(value >> 8 * bytes);
  return to;
}

}  // namespace

FileAssembler::FileAssembler(reader::Bytes preview, size_t scan, std::vector<reader::Bytes> pieces)
    : preview(preview), scan(scan), payload(std::move(pieces)) {
  for (const reader::Bytes piece : payload) payload_bytes += piece.size;
  segments = size_t(reader::divided_up(payload_bytes + sizeof(u64), kPayloadPerSegment));
  size = preview.size + payload_bytes + sizeof(u64) + segments * kHeaderBytes;
}

void FileAssembler::place(u8* layer, size_t offset, reader::Bytes bytes) const {
  for (size_t done = 0, count; done < bytes.size; done += count) {
    const size_t segment = (offset + done) / kPayloadPerSegment;
    const size_t within = (offset + done) % kPayloadPerSegment;
    count = std::min(bytes.size - done, kPayloadPerSegment - within);
    std::memcpy(layer + segment * kSegmentBytes + kHeaderBytes + within, bytes.data + done, count);
  }
}

void FileAssembler::write(u8* file, int threads) const {
  ask_for_huge_pages(file, size);
  u8* const layer = file + scan;
  const size_t layer_bytes = size - preview.size;
  std::memcpy(file, preview.data, scan);
  std::memcpy(layer + layer_bytes, preview.data + scan, preview.size - scan);
  // Job 0 computes the checksum, while the others each copy a share of the payload.
  const size_t shares = size_t(workers_for(threads, i64(payload_bytes / kBytesPerThread)));
  parallel_for(int(shares), i64(shares + 1), [&](int, i64 job) {
    if (job == 0) {
      const auto pieces = std::make_shared<reader::Pieces>();
      for (const reader::Bytes piece : payload) pieces->borrow(piece);
      const u64 checksum =
          reader::xxh3(supported_instruction_sets().back().reader, reader::Cursor(pieces, ""));
      return place(layer, payload_bytes, {&checksum, sizeof checksum});
    }
    const size_t first = payload_bytes / shares * size_t(job - 1);
    const size_t last = size_t(job) == shares ? payload_bytes : first + payload_bytes / shares;
    size_t start = 0;
    for (const reader::Bytes piece : payload) {
      const size_t from = std::max(start, first), to = std::min(start + piece.size, last);
      if (from < to) place(layer, from, {piece.data + (from - start), to - from});
      start += piece.size;
    }
  });
  for (size_t segment = 0; segment < segments; ++segment) {
    const size_t start = segment * kSegmentBytes;
    u8* to = put_big_endian(layer + start, 0xffeb, 2);
    to = put_big_endian(to, std::min(layer_bytes - start, kSegmentBytes) - 2, 2);
    to = std::copy_n(kIdentifier, sizeof kIdentifier, to);
    put_big_endian(put_big_endian(to, segment, 4), segments, 4);
  }
}

}  // namespace gc::batch
