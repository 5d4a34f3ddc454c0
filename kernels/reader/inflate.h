// Raw deflate streams (RFC 1951). It takes just the streams that zlib takes.
#pragma once
#include "cursor.h"

namespace gc::reader {

struct Inflated {
  bool is_whole;  // the stream is valid, and within the limit
  size_t used;    // the bytes of the input that it takes
};

// Replaces `output`. Memory is spent only as bytes come, whatever the limit is.
Inflated inflate(Bytes input, u64 limit, Buffer& output);

}  // namespace gc::reader
