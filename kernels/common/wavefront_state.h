// The wavefront's state: its position in the tile, and the recently coded pixels.
//
// Lane l holds rows l, l + 32, ... and runs two columns behind lane l - 1, so every neighbour was
// coded in one of the last four steps. Lanes outside the tile compute values that are never used,
// because a missing neighbour is replaced by one that exists.
#pragma once
#include "prediction.h"

namespace gc {
namespace GC_TARGET {

// The number of steps that a lane spends on one row.
GC_INLINE int period_of(int width) { return larger(width, int(kMinPeriod)); }

GC_INLINE int steps_of(int width, int height) {
  return period_of(width) * ((height - 1) / kLanes) + width + 2 * ((height - 1) % kLanes);
}

constexpr int kMaxSteps = kMaxTileWidth * (kMaxTileHeight / kLanes) + 2 * kLanes;

// The first four tracks identify a pixel: its height and mantissas, or its keys.
enum Track { kErrorTrack = kChannels, kGreenTrack = 2 * kChannels, kTracks };

// The values of the last steps. Each target defines a row's layout, and where a lane finds the
// lanes above it.
struct Recent {
  i16 rows[5][kTracks][kRowLength];
};
// The values of lanes 30 and 31, buffered for lanes 0 and 1 of the next band.
struct Carried {
  u32 pairs[256][kTracks];
};

// A cursor: one part of the lanes, at one step.
struct ScanPosition {
  i16* row[5];  // by age
  Lanes x, y;
  int part, width;
  bool at_border;  // false only if none of these lanes lacks a neighbour
  Mask active;     // lanes whose pixel the channels code

  GC_INLINE i16* at(int track, int age) const { return row[age] + track * kRowLength; }
  GC_INLINE Lanes current(int track) const { return load(at(track, 0)); }
  GC_INLINE void remember(int track, Lanes value) const { store(at(track, 0), value); }

  template <int Count>
  GC_INLINE void recall(int track, Lanes* near) const {
    near[kW] = load(at(track, 1));
    near[kN] = load(at(track, 2) + kOneAbove);
    near[kNW] = load(at(track, 3) + kOneAbove);
    near[kNE] = load(at(track, 1) + kOneAbove);
    if constexpr (Count > 4) {
      near[kWW] = load(at(track, 2));
      near[kNN] = load(at(track, 4) + kTwoAbove);
    }
    if (!at_border) return;
    const Mask left = x == 0, top = y == 0;
    near[kW] = select(left, select(top, 0, near[kN]), near[kW]);
    near[kN] = select(top, near[kW], near[kN]);
    near[kNW] = select(left | top, near[kN], near[kNW]);
    near[kNE] = select((x == width - 1) | top, near[kN], near[kNE]);
    if constexpr (Count > 4) {
      near[kWW] = select(x < 2, near[kW], near[kWW]);
      near[kNN] = select(y < 2, near[kN], near[kNN]);
    }
  }

  GC_INLINE Lanes if_active(Lanes value, Lanes otherwise = kIdleContext) const {
    return select(active, value, otherwise);
  }
};

class WavefrontState {
 public:
  // There is one `recent` and one `carried` for each tile.
  GC_INLINE WavefrontState(Recent* recent, Carried* carried, int width, int height)
      : carried(carried), width(width), height(height), period(period_of(width)) {
    GC_UNROLL
    for (int age = 0; age < 5; ++age) row[age] = recent->rows[age][0] + kRowLead;
  }

  GC_INLINE ScanPosition position(int number) const {
    const int part = number % kParts;
    ScanPosition position;
    GC_UNROLL
    for (int age = 0; age < 5; ++age)
      position.row[age] = row[age] + number / kParts * kRecentLength + part * kWidth;
    const int lead = column - 2 * part * kWidth;  // the x of the first lane, unless it is negative
    const Lanes ahead = lead - (lane_index() << 1);
    const Mask behind = ahead < 0;
    position.x = select(behind, ahead + period, ahead);
    position.y = lane_index() + (band + part * kWidth) - select(behind, kLanes, 0);
    position.part = number, position.width = width;
    const int x = lead < 0 ? lead + period : lead;
    position.at_border = x < 2 * kWidth || x >= width - 1 || (part == 0 && step < period + 2);
    position.active = (position.y > -1) & (position.x < width) & (position.y < height);
    return position;
  }

  template <int Tiles>
  GC_INLINE void advance(int channels, bool is_guided, bool looks_two_up) {
    sync_lanes();
    const auto finish = [&](int track) {
      GC_UNROLL
      for (int tile = 0; tile < Tiles; ++tile) {
        i16* current = row[0] + tile * kRecentLength + track * kRowLength;
        carried[tile].pairs[(step + period - kMinPeriod) & 255][track] =
            load_pair(current + kLanes - 2);
        pass_down(current, carried[tile].pairs[step & 255][track],
                  looks_two_up && (track < kErrorTrack || track == kGreenTrack));
      }
    };
    if constexpr (kShareStride > 1) {
      if (first_share() < (is_guided ? kTracks : kErrorTrack + channels)) finish(first_share());
    } else {
      GC_UNROLL
      for (int track = 0; track < kChannels; ++track)
        if (track < channels) finish(track), finish(kErrorTrack + track);
      if (is_guided) finish(kGreenTrack);
    }
    sync_lanes();
    i16* const oldest = row[4];
    GC_UNROLL
    for (int age = 4; age > 0; --age) row[age] = row[age - 1];
    row[0] = oldest;
    ++step;
    if (++column == period) column = 0, band += kLanes;
  }

 private:
  static constexpr int kRecentLength = sizeof(Recent) / sizeof(i16);
  Carried* const carried;
  const int width, height, period;
  i16* row[5];
  int step = 0, column = 0, band = 0;
};

}  // namespace GC_TARGET
}  // namespace gc
