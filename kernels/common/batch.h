// The tables through which the host describes a launch to the CUDA kernels. Offsets are in bytes.
#pragma once
#include "format.h"

namespace gc {

constexpr int kTilesPerShare = 4;

// A block's unit of work: up to kTilesPerShare tiles of one group.
struct Share {
  i64 pixels;  // in the first of the kernel's two arrays, or else in the second
  i32 in_second;
  i32 width, height;
  i32 model, entries, maps;  // offsets in the tables; `maps` is 0 if there are none
  i32 guide;                 // 0 if there is none, and otherwise 1 + its offset in the guides
  i32 first_tile, tiles;
  i32 faults;  // the index of the accumulator word that counts this picture's faults
};

// Where the decoder finds the values of one channel of the coded picture.
struct ChannelSource {
  enum Kind : i32 { kConstant, kU16, kU32, kHighBits, kFloat16, kTable };

  i32 kind;
  u32 value;       // a constant, or the number of entries in the table
  i32 at, stride;  // of the first pixel's value or key in the decoded tiles, and between pixels
  i32 table;       // its offset in the tables
};

// The steps that turn one picture's decoded tiles into its pixels.
struct Unpacking {
  enum Transform : i32 { kPlain, kMosaic, kPalette };

  i64 out;  // the offset of the region's pixels in the output
  i32 transform;
  i32 width, height;  // of the part of the picture that the tiles cover
  i32 coded_width;
  i32 channels, sample_bytes;  // RGBE counts as one channel of four bytes
  Rect region;                 // within the covered part
  i32 sources;                 // the offset of a ChannelSource for each coded channel
  i32 palette, palette_size;
  i32 has_checksum;  // the tiles cover the whole picture
};

}  // namespace gc
