// Makes an OpenEXR file's blocks again from their samples. A block's recipe says how its writer
// compressed it. The output is frozen: see "OpenEXR, in version 3" in docs/format.md.
#pragma once

#include "../deflate/deflaters.h"
#include "piz.h"
#include "samples.h"

namespace gc::exr {

// As a header numbers them. No recipe here makes the other methods' blocks.
enum Compression : u8 { kUncompressed, kRle, kZips, kZip, kPiz, kPxr24 };

// A deflater's recipe is its number plus its level.
enum Recipe : u8 { kKept, kUsual, kPlain, kListedPiz, kEarlyPiz, kZlib = 16, kLibdeflate = 32 };

bool is_our_recipe(int compression, int recipe);

struct BlockToMake {
  Samples samples;
  int compression, recipe;
  const u8* lengths;  // of a PIZ block's codes, if its recipe lists them
  size_t length_count;
};

// Holds scratch memory. One thread may use it at a time.
class BlockMaker {
 public:
  // Returns the block, which lasts until the next call, or null if the recipe does not fit.
  const Vector<u8>* make(const BlockToMake&);
  // Returns the code lengths in a PIZ block of these samples, or none if they do not fit.
  Vector<u8> piz_lengths(const Samples&, const u8* block, size_t size);

 private:
  void deflate_steps(int recipe);

  Vector<u8> plain, steps, output;
  deflate::Deflater deflater;
  PizWriter piz;
};

// Makes many blocks in parallel. Each thread's tables are kept between calls, because setting them
// up takes far longer than making a small block.
class BlockMakers {
 public:
  explicit BlockMakers(int threads) : threads(threads) {}

  // Returns false if a recipe does not fit its block.
  bool make(const Vector<BlockToMake>&, Vector<Vector<u8>>& blocks);

 private:
  const int threads;
  Vector<BlockMaker> makers;
};

}  // namespace gc::exr
