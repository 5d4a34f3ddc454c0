// Embeds an HDR layer in a JPEG file, as `embed` in gpucodec/container/hdr_layer.py does.
#pragma once
#include <vector>

#include "../reader/cursor.h"

namespace gc::batch {

class FileAssembler {
 public:
  // The layer goes before offset `scan` of the preview. The bytes must outlive the assembler.
  FileAssembler(reader::Bytes preview, size_t scan, std::vector<reader::Bytes> payload);

  // Writes the `size` bytes of the file.
  void write(u8* file, int threads) const;

  size_t size;

 private:
  // Copies bytes to their offset in the layer, across the boundaries of its segments.
  void place(u8* layer, size_t offset, reader::Bytes) const;

  const reader::Bytes preview;
  const size_t scan;
  const std::vector<reader::Bytes> payload;
  size_t payload_bytes = 0, segments;
};

}  // namespace gc::batch
