// Moves pixels between rows in memory and the wavefront's slanted order, 16 steps at a time.
#pragma once
#include "simd.h"
// Lanes must come first.
#include "../common/front.h"

namespace gc {
namespace GC_TARGET {

class Skew {
 public:
  static constexpr int kChunk = 16;

  Skew(u8* corner, i64 stride, int width, int height)
      : corner(corner), stride(stride), width(width), height(height), period(period_of(width)) {}

  // A step's words stay where they are until the step after the next is fetched.
  GC_INLINE void fetch(int step) {
    if (step % kChunk == 0) read_chunk(step);
  }
  GC_INLINE u32* words(int step, int part) { return by_step[step % (2 * kChunk)] + part * kWidth; }

  GC_INLINE void deliver(int step, bool is_last) {
    if (is_last || step % kChunk == kChunk - 1) write_chunk(step - step % kChunk);
  }

 private:
  alignas(64) u32 by_lane[kLanes][kChunk] = {};
  alignas(64) u32 by_step[2 * kChunk][kLanes] = {};
  u8* const corner;
  const i64 stride;
  const int width, height, period;

  GC_APART void read_chunk(int step) {
    each_stretch(step,
                 [](u8* pixels, u32* lane, size_t bytes) { std::memcpy(lane, pixels, bytes); });
    for (int lane = 0; lane < kLanes; lane += 8)
      for (int i = 0; i < kChunk; i += 8)
        transpose_block(&by_lane[lane][i], kChunk, words(step + i, 0) + lane, kLanes);
  }

  GC_APART void write_chunk(int step) {
    for (int lane = 0; lane < kLanes; lane += 8)
      for (int i = 0; i < kChunk; i += 8)
        transpose_block(words(step + i, 0) + lane, kLanes, &by_lane[lane][i], kChunk);
    each_stretch(step,
                 [](u8* pixels, u32* lane, size_t bytes) { std::memcpy(pixels, lane, bytes); });
  }

  // Calls `move` for each stretch of a row that lies both in the tile and in the chunk.
  template <class Move>
  GC_INLINE void each_stretch(int step, Move move) {
    const int band = step / period, column = step % period;
    for (int lane = 0; lane < kLanes; ++lane) {
      int x = column - 2 * lane, y = band * kLanes + lane;
      if (x < 0) x += period, y -= kLanes;
      if (y >= 0 && y < height && x + kChunk <= width) {
        move(at(x, y), by_lane[lane], 4 * kChunk);
        // Too many rows are open at once for the hardware to see them coming.
        if (x + 3 * kChunk <= width) {
          prefetch(at(x + 3 * kChunk - 1, y));
        } else if (y + kLanes < height) {
          prefetch(at(x + 3 * kChunk - 1 - width, y + kLanes));
        }
        continue;
      }
      if (y >= 0 && y < height && x < width) move(at(x, y), by_lane[lane], size_t(4 * (width - x)));
      const int wrapped = smaller(x + kChunk - period, width);
      if (wrapped > 0 && y + kLanes < height)
        move(at(0, y + kLanes), &by_lane[lane][period - x], size_t(4 * wrapped));
    }
  }

  GC_INLINE u8* at(int x, int y) const { return corner + y * stride + 4 * x; }
};

}  // namespace GC_TARGET
}  // namespace gc
