// Reorders a tile's rows into the wavefront's skewed scan order and back, eight rows at a time.
#pragma once
#include "key_mover.h"
// Lanes must come first.
#include "../common/wavefront_state.h"

namespace gc {
namespace GC_TARGET {

// One plane of a tile: each step's 32 lanes. Vectors reach a little past the last step.
using Steps = i16[kMaxSteps + 2 * kLanes][kLanes];

// Eight rows, each shifted two columns to the right of the one above, in the order that their lanes
// reach them.
class Strip {
 public:
  static constexpr int kRows = kBlockLanes;

  Strip(Steps* planes, int plane_count, int width, int height)
      : planes(planes),
        plane_count(plane_count),
        width(width),
        height(height),
        period(period_of(width)) {}

  // Calls take(y, rows) for each row of the tile.
  template <class Take>
  void unskew(Take take) {
    for (int top = 0; top < height; top += kRows) {
      for (int plane = 0; plane < plane_count; ++plane)
        transpose<false>(corner_of(top, plane), places[plane], width + kSlant);
      for (int y = top; y < smaller(top + kRows, height); ++y) take(y, row(y));
    }
  }

  // Calls fill(y, rows) for each row of the tile, in no fixed order.
  template <class Fill>
  void skew(Fill fill) {
    for (int first = 0; first < smaller(height, int(kLanes)); first += kRows)
      for (int top = first; top < height; top += kLanes) {
        for (int y = top; y < smaller(top + kRows, height); ++y) fill(y, row(y));
        for (int plane = 0; plane < plane_count; ++plane) {
          transpose<true>(corner_of(top, plane), places[plane], width + kSlant);
          // The lanes' next rows begin before all of these rows have ended.
          for (i16* its_places : places[plane])
            std::memcpy(its_places, its_places + period, 2 * kSlant);
        }
      }
  }

 private:
  static constexpr int kSlant = 2 * (kRows - 1);
  static constexpr int kPlaces = kMaxTileWidth + 2 * kLanes;
  alignas(64) i16 places[kChannels][kRows][kPlaces];
  Steps* const planes;
  const int plane_count, width, height, period;

  i16* corner_of(int top, int plane) const {
    const int lane = top % kLanes;
    return planes[plane][top / kLanes * period + 2 * lane] + lane;
  }

  KeyRows row(int y) {
    KeyRows rows;
    for (int plane = 0; plane < kChannels; ++plane)
      rows.plane[plane] = places[plane][y % kRows] + 2 * (y % kRows);
    return rows;
  }

  template <bool ToSteps>
  static void transpose(i16* steps, i16 (*rows)[kPlaces], int count) {
#if defined(GC_SHUFFLES)
    constexpr int kBlockStride = kRows * kLanes * sizeof(i16);
    for (int x = 0; x < count; x += kWidth, steps += kWidth * kLanes) {
      Lanes square[kRows];
      GC_UNROLL
      for (int i = 0; i < kRows; ++i)
        square[i] = ToSteps ? load(rows[i] + x) : load_blocks(steps + i * kLanes, kBlockStride);
      GC_UNROLL
      for (int round = 0; round < 3; ++round) {
        Lanes woven[kRows];
        GC_UNROLL
        for (int i = 0; i < kRows; ++i)
          woven[i] = interleaved(square[i / 2], square[i / 2 + 4], i % 2);
        GC_UNROLL
        for (int i = 0; i < kRows; ++i) square[i] = woven[i];
      }
      GC_UNROLL
      for (int i = 0; i < kRows; ++i)
        ToSteps ? store_blocks(steps + i * kLanes, kBlockStride, square[i])
                : store(rows[i] + x, square[i]);
    }
#else
    for (int x = 0; x < count; ++x, steps += kLanes)
      for (int i = 0; i < kRows; ++i)
        (ToSteps ? steps[i] : rows[i][x]) = ToSteps ? rows[i][x] : steps[i];
#endif
  }
};

}  // namespace GC_TARGET
}  // namespace gc
