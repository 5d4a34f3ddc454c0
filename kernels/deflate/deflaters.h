// Two deflaters whose output is frozen. Each makes exactly the zlib stream (RFC 1950) that a
// library makes, so that a file's blocks can be made again whatever is installed. docs/format.md
// describes both, and golden hashes pin their output: never change a byte that they write.
#pragma once

#include "../memory/budget.h"
#include "blocks.h"
#include "chains.h"

namespace gc::deflate {

constexpr int kLowestZlibLevel = 4;
constexpr int kHighestZlibLevel = 9;
constexpr size_t kMostInputBytes = size_t(1) << 31;

// ChannelMode the tables, so that many small blocks share them. One thread may use it at a time.
//
// Both functions read up to kInputPadding bytes behind the input, whose values change nothing.
// The input is under kMostInputBytes long.
class Deflater {
 public:
  // As classic zlib's compress2(), at a level from 4 to 9.
  void as_zlib(const u8* input, size_t size, int level, Vector<u8>& output);
  // As libdeflate 1.19 to 1.26, at level 4.
  void as_libdeflate(const u8* input, size_t size, Vector<u8>& output);

 private:
  Chains chains;
  Block block;
};

}  // namespace gc::deflate
