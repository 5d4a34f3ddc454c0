// The chunks that turn pictures back into an OpenEXR file: EXRF, and version 2's EXRH.
#pragma once
#include <optional>

#include "exr_head.h"
#include "stored.h"

namespace gc::reader {

constexpr u64 kLeastBlockBytes = 16;  // in the original: its offset, its position and its size

// Where a channel's samples are coded.
struct ChannelLocation {
  u32 picture, channel;
};

// Some channels of one level.
struct ExrView {
  size_t level;
  Vector<u32> channels;
  bool is_chroma = false;  // the first three are Y, RY and BY
};

// Everything about a file's blocks except their pixels. Blocks are numbered across all levels.
struct BlockTable {
  struct Block {
    int recipe;
    Cursor data;  // a kept block, or PIZ's code lengths
  };
  Vector<Block> blocks;
  Vector<size_t> firsts;  // each level's first block
  Vector<size_t> order;   // in the file
  Vector<Cursor> gaps;    // before each block in that order, and after the last
};

class StoredExr {
 public:
  static bool is_in(const Container& file) {
    return file.chunks.has("EXRF") || file.chunks.has("EXRH");
  }

  // Checks that each channel that is coded lies in a picture of its size and its type.
  StoredExr(const Container&, const Vector<Stored>& pictures);
  StoredExr(const StoredExr&) = delete;

  const ExrPart& part_of(size_t level) const { return head->parts[head->levels[level].part]; }
  // Returns the number of blocks in all levels, which the original's size must have room for.
  u64 block_count() const;
  // Reads the list of blocks. Version 2 has no such list, and gets uncompressed blocks.
  BlockTable block_table() const;
  // Returns whether the chunk passes its own checksum.
  bool is_as_written() const;

  const Container& file;
  const bool is_exact;  // false for version 2, which holds only the contents
  u64 size, checksum = 0;
  std::optional<ExrHead> head;
  Vector<Vector<ChannelLocation>> locations;  // for each level; none if its blocks are kept
  std::optional<ExrView> main;                // absent in version 2

 private:
  Buffer contents;
  Cursor deflated_blocks, kept;

  void read_main_view(Cursor&);
  void read_locations(Cursor&, const Vector<Stored>& pictures);
  BlockTable plain_block_table() const;
};

}  // namespace gc::reader
