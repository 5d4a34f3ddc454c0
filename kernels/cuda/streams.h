// A warp's pixels and symbols, as the streams that common/wavefront.h walks over.
#pragma once
#include "pixel.h"
// Lanes must come first.
#include "../common/rans.h"
#include "../common/wavefront.h"

namespace gc {
namespace GC_TARGET {

// All that a block, which is one warp, keeps in shared memory.
struct alignas(16) Workspace {
  Model model;
  u32 table[kContexts + 1][kTokens];
  History history;
  // 32 steps of each lane. The extra column keeps both rows and columns off a single bank.
  u32 pixels[kLanes][kLanes + 1], guides[kLanes][kLanes + 1];
};

struct Tile {
  u32* rgbe;
  const u8* sdr;  // or null
  int width, height;
  Rect rect;

  GC_INLINE int pixel_count() const { return rect.width * rect.height; }
  GC_INLINE i64 at(int x, int y) const { return i64(rect.y + y) * width + rect.x + x; }
  GC_INLINE u32& pixel(int number) const {
    return rgbe[at(number % rect.width, number / rect.width)];
  }

  // For 32 steps, the warp takes the rows one by one, so that its accesses are coalesced.
  template <class Move>
  GC_INLINE void each_in_chunk(int first_step, Move move) const {
    const int period = period_of(rect.width);
    sync_lanes();
    for (int row = 0; row < kLanes; ++row) {
      const int position = first_step + lane() - 2 * row;
      const int x = position % period, y = position / period * kLanes + row;
      if (position >= 0 && x < rect.width && y < rect.height) move(row, at(x, y), rect.y + y);
    }
    sync_lanes();
  }
};

struct TileStream {
  const Tile& tile;
  Workspace& space;

  GC_INLINE Pixel guide(int step) {
    if (step % kLanes == 0)
      tile.each_in_chunk(step, [&](int row, i64 at, int y) {
        const i64 below = y + 1 < tile.height ? at + tile.width : at;
        space.guides[row][lane()] = sdr_word(tile.sdr, at) | u32(tile.sdr[3 * below + 1]) << 24;
      });
    return pixel_of(space.guides[lane()][step % kLanes]);
  }
};

// Hands each symbol to note(step * kChannels + channel, context, symbol).
template <class Note>
struct Recorder : TileStream {
  Note note;
  int step;
  Pixel pixel;

  GC_INLINE Recorder(const Tile& tile, Workspace& space, Note note)
      : TileStream{tile, space}, note(note) {}

  GC_INLINE bool begin(int now) {
    step = now;
    if (step % kLanes == 0)
      tile.each_in_chunk(step,
                         [&](int row, i64 at, int) { space.pixels[row][lane()] = tile.rgbe[at]; });
    pixel = pixel_of(space.pixels[lane()][step % kLanes]);
    return true;
  }

  template <int Channel>
  GC_INLINE Lanes code(Lanes context, Lanes base, Mask upward) {
    const Lanes value = pixel.byte[kByte<Channel>];
    note(step * kChannels + Channel, context.v, fold(value, base, upward).v);
    return value;
  }

  GC_INLINE void end(int, const Pixel&) {}
};

// The table holds each context's entries in the order of their slots.
struct Reader : TileStream {
  const u16* words;
  int used, available;
  u32 state;

  GC_INLINE Reader(const Tile& tile, Workspace& space, const u16* words, int available)
      : TileStream{tile, space},
        words(words),
        used(kStateBytes / 2),
        available(available),
        state(words[2 * lane()] | u32(words[2 * lane() + 1]) << 16) {}

  GC_INLINE bool begin(int) { return used <= available; }

  template <int Channel>
  GC_INLINE Lanes code(Lanes context, Lanes base, Mask upward) {
    const u32* entries = space.table[context.v];
    int found = 0;
    GC_UNROLL
    for (int stride = 32; stride; stride /= 2) {
      const int probe = smaller(found + stride, kTokens - 1);
      if (start_of(entries[probe]) <= (state & kSlotMask)) found = probe;
    }
    const u32 symbol = pop_symbol(state, entries[found]);
    const u32 hungry = __ballot_sync(kWholeWarp, state < kStateFloor);
    if (state < kStateFloor)
      state = state << 16 | words[smaller(used + turn_among(hungry), available - 1)];
    used += __popc(hungry);
    return unfold(i32(symbol), base, upward);
  }

  GC_INLINE void end(int step, const Pixel& pixel) {
    space.pixels[lane()][step % kLanes] = word_of(pixel);
    if (step % kLanes == kLanes - 1 || step + 1 == steps_of(tile.rect.width, tile.rect.height))
      tile.each_in_chunk(step - step % kLanes,
                         [&](int row, i64 at, int) { tile.rgbe[at] = space.pixels[row][lane()]; });
  }
};

// Lanes outside the tile compute with whatever they find, so that must be in range.
GC_INLINE void clear_history(Workspace& space) {
  sync_lanes();
  i16* values = reinterpret_cast<i16*>(&space.history);
  for (int i = lane(); i < int(sizeof(History) / 2); i += kLanes) values[i] = 0;
  sync_lanes();
}

template <class Stream>
GC_INLINE bool walk(const Tile& tile, Workspace& space, Stream& stream) {
  const int width = tile.rect.width, height = tile.rect.height;
  clear_history(space);
  if (tile.sdr) return Walk<true, Stream>(space.model, space.history, stream, width, height).run();
  return Walk<false, Stream>(space.model, space.history, stream, width, height).run();
}

template <class Note>
GC_INLINE void record(const Tile& tile, Workspace& space, Note note) {
  Recorder<Note> recorder(tile, space, note);
  walk(tile, space, recorder);
}

}  // namespace GC_TARGET
}  // namespace gc
