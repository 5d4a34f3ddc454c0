// Raw deflate streams (RFC 1951). The decoder accepts exactly the streams that zlib accepts.
#pragma once
#include "cursor.h"

namespace gc::reader {

struct Inflated {
  bool is_whole;  // the stream is valid, and within the limit
  size_t used;    // the bytes of the input that it takes
};

// Replaces `output`. Memory grows with the inflated bytes, however high the limit is.
Inflated inflate(Bytes input, u64 limit, Buffer& output);

}  // namespace gc::reader
