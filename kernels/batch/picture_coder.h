// Codes a stream's steady frames from a template: the models, tables and tiles that Python chose at
// the key frame. Nothing here depends on Python.
#pragma once
#include <memory>
#include <vector>

#include "../cpu/engine.h"

namespace gc::batch {

// The conversions that give a picture a coded type of 16 or 32 bits.
enum class Widening { kNone, kUint8, kInt8, kInt64 };

// Converts `count` values to their coded type. Returns how many of them do not fit it.
i64 to_coded_type(Widening, const u8* values, i64 count, u8* coded, int threads);

class PictureCoder {
 public:
  struct Result {
    std::vector<u8> bitmaps;  // the contents of the VALS chunk, before they are deflated
    std::vector<u32> sizes;   // the TILE chunk's directory
    std::vector<std::pair<i64, i64>> ranges;  // where the tiles lie in the output, in order
    bool needs_models = false;                // whether any tile is entropy-coded
  };

  PictureCoder(i32 width, i32 height, std::vector<Rect> tiles)
      : width(width), height(height), tiles(std::move(tiles)) {}
  PictureCoder(const PictureCoder&) = delete;

  // A ranked group codes each value as its rank among the picture's values, in the order that
  // `flip` and `toggle` give. Any other group has fixed maps, which may be empty.
  void add_group(const Model&, const u32* entries, std::vector<u16> maps, bool is_ranked, i32 flip,
                 i32 toggle);
  // `coded` has `room` bytes. Threads may share a coder.
  Result encode(const Engine&, const u8* pixels, const u8* guide, u8* coded) const;

  const i32 width, height;
  i64 pixel_bytes = 0, room = 0;

 private:
  struct Group {
    Model model;
    std::unique_ptr<EncodingTables> tables;
    std::vector<u16> maps;
    bool is_ranked;
    u16 flip, toggle;
    i64 start;  // in the output
  };

  std::vector<u16> rank(const Group&, const u8* pixels, int threads,
                        std::vector<u8>& bitmaps) const;

  const std::vector<Rect> tiles;
  std::vector<Group> groups;
};

}  // namespace gc::batch
