// The wavefront coder, with a warp to a tile. Blocks are one warp, and stride over the tiles.
#include "streams.h"

using namespace gc;
using namespace gc::GC_TARGET;

// The table serves as the block's histogram.
extern "C" __global__ void __launch_bounds__(32)
    count_tokens(u32* rgbe, const u8* sdr, i32 width, i32 height, i32 guided, const Model* model,
                 const Rect* tiles, i32 count, u64* counts) {
  __shared__ Workspace space;
  stage_words(&space.model, model, sizeof(Model));
  for (int i = lane(); i < kContexts * kTokens; i += kLanes)
    space.table[i / kTokens][i % kTokens] = 0;
  for (int number = int(blockIdx.x); number < count; number += int(gridDim.x)) {
    const Tile tile = {rgbe, guided ? sdr : nullptr, width, height, tiles[number]};
    record(tile, space, [&](int, int context, int symbol) {
      if (context != kIdleContext) atomicAdd(&space.table[context][token_of(u32(symbol))], 1u);
    });
  }
  sync_lanes();
  for (int i = lane(); i < kContexts * kTokens; i += kLanes)
    if (const u32 found = space.table[i / kTokens][i % kTokens]) atomicAdd(counts + i, u64(found));
}

GC_INLINE bool is_constant(const Tile& tile) {
  for (int first = 0; first < tile.pixel_count(); first += kLanes) {
    const u32 pixel = tile.pixel(smaller(first + lane(), tile.pixel_count() - 1));
    if (__ballot_sync(kWholeWarp, pixel != tile.pixel(0))) return false;
  }
  return true;
}

// Writes words backwards from `end`, states last. Returns how many, or stops at `limit` or just
// past.
GC_INLINE int push_codes(const u16* codes, int rows, const Workspace& space, u16* end, int limit) {
  u32 state = kStateFloor;
  int used = 0;
  for (int row = rows - 1; row >= 0; --row) {
    if (used + kStateBytes / 2 >= limit) return limit;
    const u32 code = codes[row * kLanes + lane()];
    const u32 entry = space.table[code >> 8][token_of(code & 255)];
    const bool full = is_full(state, entry);
    const u32 votes = __ballot_sync(kWholeWarp, full);
    used += __popc(votes);
    if (full) end[turn_among(votes) - used] = u16(state), state >>= 16;
    state = push_symbol(state, entry, code);
  }
  used += kStateBytes / 2;
  end[2 * lane() - used] = u16(state), end[2 * lane() + 1 - used] = u16(state >> 16);
  return used;
}

// Each block has `room` words of scratch: its symbols from the front, its coded words from the
// back. Tiles land in `coded` in any order. `spans` holds the total, then each tile's offset and
// size.
extern "C" __global__ void __launch_bounds__(32)
    encode_tiles(u32* rgbe, const u8* sdr, i32 width, i32 height, i32 guided, const Model* model,
                 const u32* entries, const Rect* tiles, i32 count, u16* scratch, i32 room,
                 u16* coded, u64* spans) {
  __shared__ Workspace space;
  stage_words(&space.model, model, sizeof(Model));
  for (int i = lane(); i < kContexts * kTokens; i += kLanes)
    space.table[i / kTokens][token_of(first_symbol_of(entries[i]))] = entries[i];
  for (int i = lane(); i < kTokens; i += kLanes)
    space.table[kIdleContext][i] = entries[(kIdleContext + 1) * kTokens - 1];
  u16* const codes = scratch + i64(blockIdx.x) * room;
  u16* const end = codes + room;

  for (int number = int(blockIdx.x); number < count; number += int(gridDim.x)) {
    const Tile tile = {rgbe, guided ? sdr : nullptr, width, height, tiles[number]};
    const int raw_words = 2 * tile.pixel_count();
    int words = 2;
    if (!is_constant(tile)) {
      record(tile, space, [&](int row, int context, int symbol) {
        codes[row * kLanes + lane()] = u16(context << 8 | symbol);
      });
      const int rows = kChannels * steps_of(tile.rect.width, tile.rect.height);
      words = smaller(push_codes(codes, rows, space, end, raw_words), raw_words);
    }
    u64 offset = 0;
    if (lane() == 0) {
      offset = spans[1 + 2 * number] = atomicAdd(spans, u64(2 * words));
      spans[2 + 2 * number] = u64(2 * words);
    }
    u16* to = coded + __shfl_sync(kWholeWarp, offset, 0) / 2;
    sync_lanes();
    const bool verbatim = words == 2 || words == raw_words;
    for (int i = lane(); i < words; i += kLanes)
      to[i] = verbatim ? u16(tile.pixel(i / 2) >> 16 * (i % 2)) : end[i - words];
  }
}

GC_INLINE bool decode_tile(const Tile& tile, Workspace& space, const u16* words, i64 size) {
  const int raw_bytes = 4 * tile.pixel_count();
  if (size == 4 || size == raw_bytes) {
    for (int i = lane(); i < tile.pixel_count(); i += kLanes) {
      const u16* halves = size == 4 ? words : words + 2 * i;
      tile.pixel(i) = halves[0] | u32(halves[1]) << 16;
    }
    return true;
  }
  if (size < kStateBytes || size > raw_bytes || size % 2) return false;
  Reader reader(tile, space, words, int(size / 2));
  return walk(tile, space, reader) && reader.used == reader.available &&
         reader.state == kStateFloor;
}

extern "C" __global__ void __launch_bounds__(32)
    decode_tiles(u32* rgbe, const u8* sdr, i32 width, i32 height, i32 guided, const Model* model,
                 const u32* entries, const Rect* tiles, i32 count, const u16* coded,
                 const i64* spans, u64* faults) {
  __shared__ Workspace space;
  stage_words(&space.model, model, sizeof(Model));
  stage_words(space.table, entries, sizeof space.table);
  for (int number = int(blockIdx.x); number < count; number += int(gridDim.x)) {
    const Tile tile = {rgbe, guided ? sdr : nullptr, width, height, tiles[number]};
    if (!decode_tile(tile, space, coded + spans[2 * number] / 2, spans[2 * number + 1]))
      atomicAdd(faults, 1ull);
  }
}
