// One tile: moves its pixels to and from the wavefront scan, and handles raw and constant tiles.
#pragma once
#include "kernels.h"
#include "skew.h"
// Lanes must come first.
#include "../common/wavefront.h"

namespace gc {
namespace GC_TARGET {

struct TileScratch {
  alignas(64) Steps planes[kChannels];  // for RGBE, the last two hold the guide
};
static_assert(sizeof(TileScratch) <= kTileScratchBytes, "callers bring this much");

// An RGBE pixel is moved as two planes.
class Tile {
 public:
  const Picture& picture;
  const Rect rect;
  TileScratch& scratch;
  const int planes;

  Tile(const Picture& picture, const Layout& layout, Rect rect, void* memory)
      : picture(picture),
        rect(rect),
        scratch(*static_cast<TileScratch*>(memory)),
        planes(u16s_of(layout)),
        stride(layout.planes ? layout.stride : 2),
        mover(layout.planes ? layout : packed(2), picture.maps) {}

  int pixel_bytes() const { return 2 * planes; }
  int raw_bytes() const { return pixel_bytes() * rect.width * rect.height; }
  bool is_guided() const { return picture.guide; }

  void fetch_steps() const {
    strip(0, planes).skew([&](int y, const KeyRows& rows) { fetch_row(y, rows); });
  }

  void deliver_steps() const {
    strip(0, planes).unskew([&](int y, const KeyRows& rows) { deliver_row(y, rows); });
  }

  // Fills two planes: one with red and green, and one with blue and the green of the row below.
  void fetch_guide() const {
    const KeyMover word_mover(packed(2), nullptr);
    strip(2, 2).skew([&](int y, const KeyRows& rows) {
      const u8* sdr = picture.guide + 3 * at(y);
      const u8* below = rect.y + y + 1 < picture.height ? sdr + 3 * i64(picture.width) : sdr;
      u32 words[kMaxTileWidth];
      int x = 0;
      for (; x + 6 <= rect.width; x += 4) spread_guide(sdr + 3 * x, below + 3 * x, words + x);
      for (; x < rect.width; ++x)
        words[x] = load_unaligned<u16>(sdr + 3 * x) | u32(sdr[3 * x + 2]) << 16 |
                   u32(below[3 * x + 1]) << 24;
      word_mover.fetch(reinterpret_cast<const u8*>(words), rect.width, rows);
    });
  }

  // Returns whether all pixels are the same, and stores the first one's keys.
  bool is_constant(u8* pixel) const {
    RowBuffer row;
    for (int y = 0; y < rect.height; ++y) {
      fetch_row(y, row.rows());
      for (int plane = 0; plane < planes; ++plane) {
        const i16* keys = row.keys[plane];
        if (!y) std::memcpy(pixel + 2 * plane, keys, 2);
        if (std::memcmp(keys, pixel + 2 * plane, 2) ||
            std::memcmp(keys, keys + 1, size_t(2 * rect.width - 2)))
          return false;
      }
    }
    return true;
  }

  void store_raw(u8* to) const {
    const KeyMover raw_mover(packed(planes), nullptr);
    RowBuffer row;
    for (int y = 0; y < rect.height; ++y, to += pixel_bytes() * rect.width) {
      fetch_row(y, row.rows());
      raw_mover.deliver(to, rect.width, row.rows());
    }
  }

  void load_raw(const u8* from) const {
    const KeyMover raw_mover(packed(planes), nullptr);
    RowBuffer row;
    for (int y = 0; y < rect.height; ++y, from += pixel_bytes() * rect.width) {
      raw_mover.fetch(from, rect.width, row.rows());
      deliver_row(y, row.rows());
    }
  }

  // The pixel's u16s are computed once, so that no row needs the lookup tables.
  void load_constant(const u8* pixel, Layout layout) const {
    RowBuffer row;
    for (int plane = 0; plane < planes; ++plane) {
      const u16 key = load_unaligned<u16>(pixel + 2 * plane);
      const u16 bits = picture.maps ? picture.maps[(plane << 16) + key]
                                    : flipped(key, layout.flip, layout.toggle);
      for (i16& each : row.keys[plane]) each = i16(bits);
    }
    layout.flip = layout.toggle = 0;
    const KeyMover plain_mover(layout.planes ? layout : packed(2), nullptr);
    for (int y = 0; y < rect.height; ++y) plain_mover.deliver(pixels_at(y), rect.width, row.rows());
  }

 private:
  const int stride;  // in u16s
  const KeyMover mover;

  struct RowBuffer {
    alignas(64) i16 keys[kChannels][kMaxTileWidth + kLanes];
    KeyRows rows() { return {{keys[0], keys[1], keys[2], keys[3]}}; }
  };

  // Returns the layout of interleaved keys, as a raw tile has them.
  static Layout packed(int planes) {
    Layout layout = {};
    layout.planes = layout.stride = planes;
    for (int plane = 0; plane < planes; ++plane) layout.offset[plane] = plane;
    return layout;
  }

  Strip strip(int first, int count) const {
    return Strip(scratch.planes + first, count, rect.width, rect.height);
  }
  i64 at(int y) const { return i64(rect.y + y) * picture.width + rect.x; }
  u8* pixels_at(int y) const { return picture.pixels + 2 * at(y) * stride; }

  void fetch_row(int y, const KeyRows& rows) const {
    prefetch_row(y % Strip::kRows < Strip::kRows - 2 ? y + 2 : y + 2 + kLanes - Strip::kRows);
    mover.fetch(pixels_at(y), rect.width, rows);
  }

  void deliver_row(int y, const KeyRows& rows) const {
    prefetch_row(y + 2);
    mover.deliver(pixels_at(y), rect.width, rows);
  }

  // A tile's rows are too short for the hardware prefetcher to predict the next one.
  void prefetch_row(int y) const {
    if (y >= rect.height) return;
    for (int at = 0, end = 2 * stride * rect.width; at < end; at += 64) prefetch(pixels_at(y) + at);
  }
};

// What the encoder's and the decoder's Symbols (see common/wavefront.h) share.
template <int Tiles>
struct TileSymbols {
  static constexpr int kTiles = Tiles;
  Steps* planes[Tiles];
  const int steps;
  int step = 0;

  explicit TileSymbols(const Tile* tiles) : steps(steps_of(tiles->rect.width, tiles->rect.height)) {
    for (int tile = 0; tile < Tiles; ++tile) {
      planes[tile] = tiles[tile].scratch.planes;
      if (tiles[tile].is_guided()) tiles[tile].fetch_guide();
    }
  }

  GC_INLINE i16* keys(int plane, int part, int ahead = 0) const {
    return planes[part / kParts][plane][step + ahead] + part % kParts * kWidth;
  }

  GC_INLINE Pixel guide(int part, int ahead) const {
    return split_bytes(load(keys(2, part, ahead)), load(keys(3, part, ahead)));
  }
};

// The compile-time constants that a specialised wavefront scan may assume.
template <int Channels = kUnknown, int Copies = kUnknown>
struct Known {};

// The model and the symbols are copies, which no store of the scan can alias.
template <class Coder, int Channels, int Copies, class Symbols>
GC_APART bool scan_with(const Coder*, Known<Channels, Copies>, const Tile& tile,
                        const Model& given_model, Symbols& given) {
  const Model model = given_model;
  Symbols symbols = given;
  alignas(64) Recent recent[Symbols::kTiles] = {};
  Carried carried[Symbols::kTiles] = {};
  TileScan<Coder, Symbols, Channels, Copies> scan_tiles(
      model, symbols, Coder::channels(model.layout), model.layout.copies);
  const bool is_whole = scan_tiles.run(recent, carried, tile.rect.width, tile.rect.height);
  std::memcpy(static_cast<void*>(&given), &symbols, sizeof symbols);
  return is_whole;
}

// Calls visit(coder), with a null pointer to the tile's coder.
template <class Visit>
GC_INLINE bool with_coder(const Tile& tile, const Layout& layout, Visit visit) {
  if (layout.rice) return visit(static_cast<RiceCoder*>(nullptr));
  if (layout.planes) return visit(static_cast<PlaneCoder*>(nullptr));
  if (tile.is_guided()) return visit(static_cast<RgbeCoder<true>*>(nullptr));
  return visit(static_cast<RgbeCoder<false>*>(nullptr));
}

}  // namespace GC_TARGET
}  // namespace gc
