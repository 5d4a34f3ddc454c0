// What each channel of a picture holds, and the groups in which its planes are coded.
#pragma once
#include "../common/values.h"
#include "stored.h"

namespace gc::reader {

// What the coded picture's pixels stand for.
enum class Packing {
  kPlain,
  kMosaic,   // a coded pixel is a cell of 2 x 2, with one channel for each pixel
  kPalette,  // a coded pixel is an index into a list of colours
};

enum class ChannelMode : u8 { kAnything, kConstant, kSame, kHighBits, kFloat16, kFewValues };

struct ChannelCoding {
  ChannelMode mode = ChannelMode::kAnything;
  u32 number = 0;  // the shift, the value or the earlier channel

  // Whether the channel is decoded into a separate array of keys, and not into the pixels.
  bool is_keyed() const { return mode == ChannelMode::kFloat16 || mode == ChannelMode::kFewValues; }
};

// Up to four planes that are coded together, in one pass over the tiles.
struct Group {
  Layout layout = {};
  bool is_keyed = false;  // it fills the array of keys, and not the pixels
  bool is_indexed = false;
  int shifts[kChannels] = {};  // how many low zeros each plane's keys leave out
};

// The coded picture: that of 16-bit or 32-bit values, or of RGBE, which the tiles hold.
struct Arrangement {
  explicit Arrangement(const Stored&);

  // Returns the u16s that no plane gives, in an order in which each source is ready.
  Vector<Fill> fills() const;
  int side() const { return packing == Packing::kMosaic ? 2 : 1; }

  Packing packing = Packing::kPlain;
  Shape coded;
  bool is_guided = false;  // by the preview
  Vector<ChannelCoding> codings;
  Vector<int> keyed_channels;  // in the order of the array of keys
  Vector<Group> groups;

 private:
  void arrange_rgbe(const Stored&);
  void choose_packing(const Stored&);
  void arrange_in_fours(const Stored&);
  void read_codings(Cursor&);
  void read_groups(Cursor&);
  void add_group(const u8* channels, int count, int flags);
};

}  // namespace gc::reader
