// The Huffman-coded scans of a JPEG (ITU-T T.81), baseline or progressive.
#pragma once
#include "jpeg.h"

namespace gc::reader {

[[noreturn]] void bad_preview();

// The place of each coefficient in a block, in the order of coding. A damaged run may overshoot.
constexpr u8 kZigzag[64 + 16] = {0,  1,  8,  16, 9,  2,  3,  10, 17, 24, 32, 25, 18, 11, 4,  5,
                                 12, 19, 26, 33, 40, 48, 41, 34, 27, 20, 13, 6,  7,  14, 21, 28,
                                 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23, 30, 37, 44, 51,
                                 58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63,
                                 63, 63, 63, 63, 63, 63, 63, 63, 63, 63, 63, 63, 63, 63, 63, 63};

struct HuffmanTable {
  static constexpr int kQuickBits = 10;

  // Takes the counts of the 16 lengths, and the symbols behind them.
  void build(const u8* definition, bool is_dc);

  // An entry is a symbol, and above it its word's length, and that with the value's bits.
  u32 quick[1 << kQuickBits];  // 0 for a longer word
  u32 ends[17];                // of each length's words, with their bits at the top of 16
  int places[17];              // added to a word, each gives its symbol's place
  const u8* symbols;
};

// Returns the definition of table 0 or 1 in Annex K of T.81, which Motion JPEG frames leave out.
const u8* usual_huffman_table(bool is_dc, int number);

// Some rows of one component's blocks. Each row is whole batches.
struct Blocks {
  BlockBatch* batches;
  size_t batches_across;

  // A block's coefficients lie kBatchBlocks apart.
  i16* at(size_t column, size_t row) const {
    return batches[row * batches_across + column / kBatchBlocks].coefficients[0] +
           column % kBatchBlocks;
  }
};

struct Scan {
  struct Member {
    int component;
    size_t across, down;  // its blocks in a unit
    HuffmanTable dc, ac;
  };
  Member members[3];
  int count;
  bool is_progressive;
  int first, last;        // the coefficients
  int high_bit, low_bit;  // the first is 0 unless it refines what an earlier scan gave
};

// Reads the coded data between two restart markers.
class IntervalReader {
 public:
  IntervalReader(const Scan&, Bytes coded);

  // Reads the units from `begin` to `end` of one row. A unit is a block if the scan has one
  // component, and else each member's blocks of one area. `blocks` has each component's.
  void read_units(const Blocks* blocks, size_t row, size_t begin, size_t end);

  // Gives bits from the top of each byte.
  struct Bits {
    const u8* next;
    u64 held = 0;
    int count = 0;
  };

 private:
  const Scan& scan;
  Buffer data;  // with no stuffing, and with zeros behind it
  Bits bits;
  u32 last_dc[3] = {};
  u32 empty_blocks = 0;  // those left in a progressive scan's run

  void read_band(const Blocks&, size_t row, size_t begin, size_t end);
  void read_block(int member, i16* block);
  void read_first_bits(const HuffmanTable&, i16* block);
  void read_further_bits(const HuffmanTable&, i16* block);
};

// Cuts a scan's coded data at its restart markers, into that many intervals.
Vector<Bytes> intervals_of(Bytes coded, size_t count);

}  // namespace gc::reader
