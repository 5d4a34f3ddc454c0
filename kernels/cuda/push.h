// The encoder's rANS pass over a tile's rows of codes. The table is indexed by token.
#pragma once
#include "symbols.h"

namespace gc {
namespace GC_TARGET {

constexpr int kAhead = 8;  // rows that are prefetched while earlier rows are coded

// A symbol and its entry, or raw bits below a marker bit. Neither depends on the state.
struct Push {
  bool is_bits;
  u32 code, entry;

  GC_INLINE Push(const Workspace& space, u32 code, bool is_bits)
      : is_bits(is_bits),
        code(code),
        entry(is_bits ? 0 : space.table[code >> 8][token_of(code & 255)]) {}
  GC_INLINE Push(const Workspace& space, u32 listed)
      : Push(space, is_raw(listed) ? listed - kRawCode : listed, is_raw(listed)) {}
  GC_INLINE bool overflows(u32 state) const {
    return is_bits ? is_full_for_bits(state, count_of(code)) : is_full(state, entry);
  }
  GC_INLINE u32 onto(u32 state) const {
    return is_bits ? push_bits(state, count_of(code), code) : push_symbol(state, entry, code);
  }
};

// Calls push(code) with this lane's codes in reverse order, while it returns true. A few `idle`
// codes may follow.
template <class Visit>
GC_INLINE void each_backwards(const u16* codes, int rows, u32 idle, Visit push) {
  const auto code_at = [&](int row) { return row < 0 ? idle : codes[row * kLanes + lane()]; };
  u32 next[kAhead];
  GC_UNROLL
  for (int i = 0; i < kAhead; ++i) next[i] = code_at(rows - 1 - i);
  for (int row = rows - 1; row >= 0; row -= kAhead) {
    u32 now[kAhead];
    GC_UNROLL
    for (int i = 0; i < kAhead; ++i) now[i] = next[i], next[i] = code_at(row - kAhead - i);
    GC_UNROLL
    for (int i = 0; i < kAhead; ++i)
      if (!push(now[i])) return;
  }
}

// The next two functions write words backwards from `end`, with the states last. They return the
// number of words, or stop once it exceeds `limit`.
template <bool Light>
GC_INLINE int push_codes(const Tile& tile, const u16* codes, int rows, u16* end, int limit) {
  u32 state = kStateFloor;
  int used = 0;
  bool are_copies = false;
  each_backwards(codes, rows, Light ? 1 : kIdleContext << 8, [&](u32 code) {
    if (Light && !code) return are_copies = true;
    const Push push = Light ? Push(tile.space, code, !are_copies) : Push(tile.space, code);
    are_copies = false;
    const bool full = push.overflows(state);
    const u32 votes = __ballot_sync(kWholeWarp, full);
    used += __popc(votes);
    if (full) end[turn_among(votes) - used] = u16(state), state >>= 16;
    state = push.onto(state);
    return used < limit;
  });
  used += kStateBytes / 2;
  end[2 * lane() - used] = u16(state), end[2 * lane() + 1 - used] = u16(state >> 16);
  return used;
}

// Every lane tracks the shared state, and the first lane writes.
GC_INLINE int push_shared(const Tile& tile, const u16* codes, int rows, u16* end, int limit) {
  u32 state = kStateFloor;
  int used = 0;
  const auto shed = [&](u32 word) {
    ++used;
    if (lane() == 0) end[-used] = u16(word);
  };
  each_backwards(codes, rows, kIdleContext << 8, [&](u32 code) {
    sync_lanes();
    tile.warp_space().line[lane()] = u16(code);
    sync_lanes();
    for (u32 left = __ballot_sync(kWholeWarp, code >> 8 != kIdleContext && code != kRawCode + 1);
         left;) {
      const int turn = 31 - __clz(int(left));
      const Push push(tile.space, tile.warp_space().line[turn]);
      if (push.overflows(state)) shed(state), state >>= 16;
      state = push.onto(state), left ^= 1u << turn;
    }
    return used < limit;
  });
  shed(state >> 16), shed(state);
  return used;
}

}  // namespace GC_TARGET
}  // namespace gc
