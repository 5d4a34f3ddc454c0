// What each channel of a picture holds, and the groups in which its planes are coded.
#pragma once
#include "../common/values.h"
#include "stored.h"

namespace gc::reader {

// What the coded picture's pixels stand for.
enum class Packing {
  kPlain,
  kMosaic,   // each for a cell of 2 x 2, with a channel for each of its pixels
  kPalette,  // each for a place in a list of colours
};

enum class Holds : u8 { kAnything, kConstant, kSame, kHighBits, kFloat16, kFewValues };

struct Form {
  Holds holds = Holds::kAnything;
  u32 number = 0;  // the shift, the value or the earlier channel

  // Whether its plane lies apart from the pixels, in an array of keys.
  bool is_keyed() const { return holds == Holds::kFloat16 || holds == Holds::kFewValues; }
};

// One walk over the tiles.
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
  Vector<Form> forms;
  Vector<int> keyed_channels;  // in the order of the array of keys
  Vector<Group> groups;

 private:
  void arrange_rgbe(const Stored&);
  void choose_packing(const Stored&);
  void arrange_in_fours(const Stored&);
  void read_forms(Cursor&);
  void read_groups(Cursor&);
  void add_group(const u8* channels, int count, int flags);
};

}  // namespace gc::reader
