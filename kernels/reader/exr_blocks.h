// Decompresses the OpenEXR blocks that were kept, where that needs no more than inflate.
#pragma once
#include "exr_head.h"

namespace gc::reader {

// Fails unless the level's blocks can be decompressed here, and could hold its pixels.
void check_decompressible(const ExrHead&, const ExrLevel&, u64 compressed_bytes);

// Returns a block's samples: in each row, the channels follow one another.
Buffer decompressed(Buffer block, int compression, size_t plain_bytes);

}  // namespace gc::reader
