// Writes OpenEXR's PIZ blocks: a wavelet, and then Huffman codes. The method is Florian Kainz's,
// after Christian Rouet. gpucodec/formats/exr/piz.py is the reference.
//
// Writers agree on a block's symbols, but each breaks the ties in its Huffman tree in its own way.
// So the code's lengths can be given, read from a block, or worked out as OpenEXR 3.5 does.
#pragma once

#include "samples.h"

namespace gc::exr {

// Holds the tables, so that many blocks share them. Lengths are listed from the rarest symbol
// up.
class PizWriter {
 public:
  // Turns the samples into symbols. The other functions work on those.
  void take(const Samples&);
  Vector<u8> usual_lengths() const;
  // Returns the lengths in a block of the same symbols, or none if they do not fit.
  Vector<u8> lengths_in(const u8* block, size_t size) const;
  // Early writers spell out a run by its length, and later ones only where that is shorter.
  // Returns false if the lengths do not fit.
  bool write(const u8* lengths, size_t count, bool is_early, Vector<u8>& output);

 private:
  u16 replace_by_ranks();
  u16 replace_few_by_ranks();
  void count_distinct_symbols();
  void count_symbols();

  Vector<u16> symbols;
  Vector<u8> bitmap;         // of the values that occur, as the block has it
  Vector<u32> counts;        // by symbol; 0 unless the symbol is in `used`
  Vector<u32> used;          // in rising order; the last is the symbol for a run
  Vector<u64> rarest_first;  // each a count, and in the low bits a place in `used`
  Vector<u64> codes;         // by symbol: the word, and in the low bits its length
  Vector<u16> ranks;         // by value
};

}  // namespace gc::exr
