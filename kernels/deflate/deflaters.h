// Two deflaters whose output is frozen. Each makes exactly the zlib stream (RFC 1950) that a
// library makes, so that a file's blocks can be made again whatever is installed. docs/recipes.md
// describes both, and golden hashes pin their output: never change a byte that they write.
#pragma once

#include "../memory/budget.h"
#include "blocks.h"
#include "chains.h"

namespace gc::deflate {

constexpr int kLowestZlibLevel = 4;
constexpr int kHighestZlibLevel = 9;
constexpr size_t kMostInputBytes = size_t(1) << 31;

// These have zlib's own numbers.
enum class Strategy : u8 { kDefault, kFiltered, kHuffmanOnly, kRle, kFixed };
enum class Flush : u8 { kPartial = 1, kSync, kFull };

// Everything besides the input that decides classic zlib's output.
struct ZlibRecipe {
  struct Pieces {
    u32 size, count;
  };

  u16 header = 0;  // the stream's first two bytes, which some writers change afterwards
  int level = 6, memory = 8, window_bits = 15;
  Strategy strategy = Strategy::kDefault;
  Flush flush = Flush::kSync;
  Vector<u32> flushes;  // their places in the input, rising
  // How the input is given to zlib: in these runs of equal pieces, and then all the rest at once.
  Vector<Pieces> pieces;

  bool fits(size_t input_size) const;
};

// The first matches and bytes of a stream. A search passes them, so that a wrong recipe ends early.
struct Expected {
  const Block::Match* matches = nullptr;
  size_t match_count = 0;
  const u8* bytes = nullptr;
  size_t byte_count = 0;
};
constexpr i64 kAsExpected = -1;

// Writes a stream of stored blocks. Each has at most 65,535 bytes, and they cover the input.
void as_stored_blocks(const u8* input, size_t size, u16 header, const Vector<u32>& lengths,
                      Vector<u8>& output);

// Holds the tables, so that many small blocks share them. One thread may use it at a time.
//
// Each function reads up to kInputPadding bytes behind the input, whose values change nothing.
// The input is under kMostInputBytes long.
class Deflater {
 public:
  // As classic zlib's compress2(), at a level from 4 to 9.
  void as_zlib(const u8* input, size_t size, int level, Vector<u8>& output);
  // As classic zlib's deflate(), with a recipe that fits. Returns kAsExpected, or else the place in
  // the input at which it gave up.
  i64 as_zlib(const u8* input, size_t size, const ZlibRecipe&, Vector<u8>& output,
              const Expected& = {});
  // As libdeflate 1.19 to 1.26, at level 4.
  void as_libdeflate(const u8* input, size_t size, Vector<u8>& output);

 private:
  Chains chains;
  Block block;
};

}  // namespace gc::deflate
