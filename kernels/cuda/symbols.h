// A warp's pixels and symbols: the Symbols interface that common/wavefront.h uses.
#pragma once
#include "pixel.h"
// Lanes must come first.
#include "../common/rans.h"
#include "../common/wavefront.h"

namespace gc {
namespace GC_TARGET {

constexpr int kWarps = 4;   // per block; they share the tables
constexpr int kStaged = 8;  // steps, so that a row's pixels fill a 32-byte sector

struct WarpSpace {
  Recent recent;
  // The extra column avoids bank conflicts along both rows and columns. For RGBE, `second` holds
  // the guide.
  u32 first[kLanes][kStaged + 1], second[kLanes][kStaged + 1];
  u16 line[kLanes];  // the exchange buffer for lanes that share a state
};

struct alignas(16) Workspace {
  Model model;
  u32 table[kContexts + 1][kTokens];
  WarpSpace warps[kWarps];
};
static_assert(sizeof(Workspace) <= 48 << 10, "two blocks fit an SM of 100 KB");

struct Tile {
  Picture picture;
  Rect rect;
  Workspace& space;
  Carried& carried;  // in global memory, since a step touches only one line of it

  GC_INLINE const Layout& layout() const { return space.model.layout; }
  GC_INLINE WarpSpace& warp_space() const { return space.warps[threadIdx.x / kLanes]; }
  GC_INLINE bool is_guided() const { return picture.guide; }
  GC_INLINE int pixel_count() const { return rect.width * rect.height; }
  GC_INLINE i64 at(int x, int y) const { return i64(rect.y + y) * picture.width + rect.x + x; }
  GC_INLINE i64 at(int number) const { return at(number % rect.width, number / rect.width); }

  // For kStaged steps, the warp moves the rows four at a time, so that its accesses are coalesced.
  template <class Move>
  GC_INLINE void each_staged(int first_step, Move move) const {
    const int period = period_of(rect.width), column = lane() % kStaged;
    constexpr int kRowsAtOnce = kLanes / kStaged;
    // Division is slow, so only the first row uses one. Adding the period keeps the position
    // positive.
    const int position = first_step + column - 2 * (lane() / kStaged) + period;
    int x = position % period;
    int band = (position / period - 1) * kLanes;
    sync_lanes();
    for (int row = lane() / kStaged; row < kLanes; row += kRowsAtOnce) {
      const int y = band + row;
      if (band >= 0 && x < rect.width && y < rect.height)
        move(warp_space().first[row][column], warp_space().second[row][column], at(x, y),
             rect.y + y);
      x -= 2 * kRowsAtOnce;
      if (x < 0) x += period, band -= kLanes;
    }
    sync_lanes();
  }
};

struct TileSymbols {
  static constexpr int kTiles = 1;
  const Tile tile;
  const int steps;
  int step = 0;
  u32 guide_now = 0, guide_next = 0;

  GC_INLINE explicit TileSymbols(const Tile& tile)
      : tile(tile), steps(steps_of(tile.rect.width, tile.rect.height)) {
    // Lanes outside the tile compute with whatever is stored here, so it must be in range.
    sync_lanes();
    for (int i = lane(); i < int(sizeof(WarpSpace) / 2); i += kLanes)
      reinterpret_cast<u16*>(&tile.warp_space())[i] = 0;
    for (int i = lane(); i < int(sizeof(Carried) / 4); i += kLanes)
      reinterpret_cast<u32*>(&tile.carried)[i] = 0;
    sync_lanes();
    fetch_guide(0);
  }

  GC_INLINE void fetch_guide(int ahead) {
    if (!tile.is_guided()) return;
    const Picture& picture = tile.picture;
    if (ahead % kStaged == 0)
      tile.each_staged(ahead, [&](u32&, u32& guide, i64 at, int y) {
        const i64 below = y + 1 < picture.height ? at + picture.width : at;
        guide = sdr_word(picture.guide, at) | u32(picture.guide[3 * below + 1]) << 24;
      });
    guide_now = guide_next, guide_next = tile.warp_space().second[lane()][ahead % kStaged];
  }

  GC_INLINE Pixel guide(int, int ahead) const { return pixel_of(ahead ? guide_next : guide_now); }
};

struct Recorder : TileSymbols, RowCounter {
  static constexpr bool kReads = false;
  u16* const codes;

  GC_INLINE Recorder(const Tile& tile, u16* codes) : TileSymbols(tile), codes(codes) {}

  GC_INLINE bool begin(int now) {
    fetch_guide((step = now) + 1);
    if (step % kStaged == 0)
      tile.each_staged(step, [&](u32& first, u32& second, i64 at, int) {
        const Words words = fetch(tile.picture, tile.layout(), at);
        first = words.first;
        if (tile.layout().planes) second = words.second;
      });
    return true;
  }

  template <int Count>
  GC_INLINE U16s pixel(int) const {
    const int column = step % kStaged;
    return u16s_in({tile.warp_space().first[lane()][column],
                    Count > 2 ? tile.warp_space().second[lane()][column] : 0});
  }

  GC_INLINE void note(int, int row, Lanes code) {
    codes[(rows + row) * kLanes + lane()] = u16(code.v);
  }
  GC_INLINE void end(int, bool is_quiet) { end_step(step, steps, is_quiet); }
};

// The table holds each context's entries in the order of their slots.
struct Reader : TileSymbols {
  static constexpr bool kReads = true;
  const u16* const words;
  const int available;
  u64 flags = 0;
  int used = 0, asked = 0;
  u32 state;

  GC_INLINE Reader(const Tile& tile, const u16* words, int available)
      : TileSymbols(tile), words(words), available(available) {
    for (; tile.layout().copies && used < kFlagBytes / 2; ++used)
      flags |= u64(word(used)) << 16 * used;
    const int first_word = used + (flags & kOneState ? 0 : 2 * lane());
    state = word(first_word) | word(first_word + 1) << 16;
    used += flags & kOneState ? 2 : kStateBytes / 2;
  }

  GC_INLINE bool begin(int now) { return fetch_guide((step = now) + 1), used <= available; }
  GC_INLINE bool is_quiet(int) const { return flags & ~kOneState & quiet_flag(step); }
  GC_INLINE void ask(int, Lanes context) { asked = context.v; }
  GC_INLINE Lanes pop(int) { return take<true>(asked); }
  GC_INLINE Lanes pop_bits(int, Lanes count) { return take<false>(count.v); }
  GC_INLINE Lanes peek(int) const { return i32(state); }
  GC_INLINE void skip(int, Lanes count) { state >>= count.v, refill(); }

  template <int Count>
  GC_INLINE void put(int, int, const U16s& pixel) {
    const auto pair = [](Lanes low, Lanes high) { return u16(low.v) | u32(high.v) << 16; };
    tile.warp_space().first[lane()][step % kStaged] = pair(pixel.part[0], pixel.part[1]);
    if (Count > 2)
      tile.warp_space().second[lane()][step % kStaged] = pair(pixel.part[2], pixel.part[3]);
  }

  GC_INLINE void end(int) {
    if (step % kStaged == kStaged - 1 || step + 1 == steps)
      tile.each_staged(step - step % kStaged, [&](u32& first, u32& second, i64 at, int) {
        deliver(tile.picture, tile.layout(), at, {first, second});
      });
  }

 private:
  GC_INLINE u32 word(int at) const { return words[smaller(at, available - 1)]; }

  template <bool IsSymbol>
  GC_INLINE u32 pop_own(int wanted) {
    if constexpr (!IsSymbol) return pop_raw_bits(state, u32(wanted));
    // The first stride leaves 32 tokens to search, so that no later stride can pass the end.
    const u32* entry = tile.space.table[wanted];
    const auto advance = [&](int stride) {
      if (start_of(entry[stride]) <= (state & kSlotMask)) entry += stride;
    };
    advance(kTokens - 32);
    GC_UNROLL
    for (int stride = 16; stride; stride /= 2) advance(stride);
    return pop_symbol(state, *entry);
  }

  template <bool IsSymbol>
  GC_INLINE i32 take(int wanted) {
    if (flags & kOneState) return take_in_turn<IsSymbol>(wanted);
    const u32 value = pop_own<IsSymbol>(wanted);
    return refill(), i32(value);
  }

  GC_INLINE void refill() {
    const u32 hungry = __ballot_sync(kWholeWarp, state < kStateFloor);
    if (state < kStateFloor) state = state << 16 | word(used + turn_among(hungry));
    used += __popc(hungry);
  }

  // Every lane tracks the shared state through the whole row.
  template <bool IsSymbol>
  GC_INLINE i32 take_in_turn(int wanted) {
    tile.warp_space().line[lane()] = u16(wanted);
    sync_lanes();
    u32 lane_value = 0;
    for (u32 left = __ballot_sync(kWholeWarp, wanted != (IsSymbol ? kIdleContext : 0)); left;
         left &= left - 1) {
      const int turn = __ffs(int(left)) - 1;
      const u32 value = pop_own<IsSymbol>(tile.warp_space().line[turn]);
      if (state < kStateFloor) state = state << 16 | word(used++);
      if (turn == lane()) lane_value = value;
    }
    sync_lanes();
    return i32(lane_value);
  }
};

template <class Coder, class Symbols>
GC_INLINE bool scan_with(const Tile& tile, Symbols& symbols) {
  return TileScan<Coder, Symbols>(tile.space.model, symbols, Coder::channels(tile.layout()),
                                  tile.layout().copies)
      .run(&tile.warp_space().recent, &tile.carried, tile.rect.width, tile.rect.height);
}

template <class Symbols>
GC_INLINE bool scan_tiles(const Tile& tile, Symbols& symbols) {
  if (tile.layout().rice) return scan_with<RiceCoder>(tile, symbols);
  if (tile.layout().planes) return scan_with<PlaneCoder>(tile, symbols);
  if (tile.is_guided()) return scan_with<RgbeCoder<true>>(tile, symbols);
  return scan_with<RgbeCoder<false>>(tile, symbols);
}

}  // namespace GC_TARGET
}  // namespace gc
