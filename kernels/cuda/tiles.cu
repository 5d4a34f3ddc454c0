// The wavefront coder, with a warp to a tile. The grid's warps stride over the tiles.
#include "push.h"

using namespace gc;
using namespace gc::GC_TARGET;

GC_INLINE int warp_number() { return int(blockIdx.x * kWarps + threadIdx.x / kLanes); }
GC_INLINE int warp_count() { return int(gridDim.x) * kWarps; }

GC_INLINE bool is_constant(const Tile& tile) {
  const Words corner = fetch(tile.picture, tile.layout(), tile.at(0));
  for (int first = 0; first < tile.pixel_count(); first += kLanes) {
    const Words own = fetch(tile.picture, tile.layout(),
                            tile.at(smaller(first + lane(), tile.pixel_count() - 1)));
    if (__ballot_sync(kWholeWarp, own.first != corner.first || own.second != corner.second))
      return false;
  }
  return true;
}

// The next two write the tile so that it ends at `end`, and return its size in words.
GC_INLINE int store_raw(const Tile& tile, int pixels, u16* end) {
  const int halves = halves_of(tile.layout());
  sync_lanes();
  for (int i = lane(); i < pixels; i += kLanes) {
    const Words words = fetch(tile.picture, tile.layout(), tile.at(i));
    for (int half = 0; half < halves; ++half)
      end[(i - pixels) * halves + half] = half_of(words, half);
  }
  return pixels * halves;
}

GC_INLINE int store_coded(const Tile& tile, const u16* codes, int rows, u64 flags, u16* end) {
  const int raw = halves_of(tile.layout()) * tile.pixel_count();
  int used = push_codes(tile, codes, rows, end, raw);
  if (tile.layout().copies) {
    if (2 * smaller(used, raw) < kOneStateBytes)
      flags |= kOneState, used = push_shared(tile, codes, rows, end, raw);
    used += kFlagBytes / 2;
    sync_lanes();
    if (lane() < kFlagBytes / 2) end[lane() - used] = u16(flags >> 16 * lane());
  }
  return used < raw ? used : store_raw(tile, tile.pixel_count(), end);
}

// Each warp lists its codes in `room` words of `scratch`. With `counting` the tokens are added to
// `results`, by way of the table. Otherwise each tile is written up to its place in `ends`, and
// `results` gets its size. One kernel does both, so that the walk is compiled once.
extern "C" __global__ void __launch_bounds__(128)
    encode_tiles(u8* pixels, const u8* guide, i32 width, i32 height, i32 guided, const Model* model,
                 const u32* entries, const i64* ends, const Rect* tiles, i32 count,
                 Carried* carried, u16* scratch, i32 room, i32 counting, u16* slots, u32* results) {
  __shared__ Workspace space;
  constexpr int kEntries = kContexts * kTokens;
  stage_words(&space.model, model, sizeof(Model));
  for (int i = int(threadIdx.x); i < kEntries + kTokens; i += int(blockDim.x)) {
    const u32 entry = counting ? 0 : entries[i < kEntries ? i : kEntries + kTokens - 1];
    if (counting || i >= kEntries) {
      space.table[i / kTokens][i % kTokens] = entry;
    } else if (frequency_of(entry)) {
      space.table[i / kTokens][token_of(first_symbol_of(entry))] = entry;
    }
  }
  __syncthreads();

  u16* const codes = scratch + i64(warp_number()) * room;
  for (int number = warp_number(); number < count; number += warp_count()) {
    const Tile tile = {{pixels, guided ? guide : nullptr, width, height},
                       tiles[number],
                       space,
                       carried[warp_number()]};
    u16* const end = counting ? slots : slots + ends[number] / 2;
    int words = 0;
    if ((!counting || tile.layout().copies) && is_constant(tile)) {
      if (!counting) words = store_raw(tile, 1, end);
    } else {
      Recorder recorder(tile, codes);
      walk(tile, recorder);
      if (!counting) words = store_coded(tile, codes, recorder.rows, recorder.flags, end);
      for (int row = 0; counting && row < recorder.rows; ++row) {
        const u32 code = codes[row * kLanes + lane()];
        if (code >> 8 < kContexts) atomicAdd(&space.table[code >> 8][token_of(code & 255)], 1u);
      }
    }
    if (!counting && lane() == 0) results[number] = u32(2 * words);
  }
  if (!counting) return;
  __syncthreads();
  for (int i = int(threadIdx.x); i < kEntries; i += int(blockDim.x))
    if (const u32 found = space.table[i / kTokens][i % kTokens]) atomicAdd(results + i, found);
}

// A block for each tile moves it behind those before it, so that the host gets one piece.
extern "C" __global__ void __launch_bounds__(256)
    gather_tiles(const u16* slots, const i64* ends, const u32* sizes, u16* coded) {
  u64 before = 0;
  for (u32 tile = u32(lane()); tile < blockIdx.x; tile += kLanes) before += sizes[tile];
  u16* const to = coded + warp_sum(before) / 2;
  const u16* const from = slots + (ends[blockIdx.x] - sizes[blockIdx.x]) / 2;
  for (u32 i = threadIdx.x; i < sizes[blockIdx.x] / 2; i += kBlock) to[i] = from[i];
}

GC_INLINE bool decode_tile(const Tile& tile, const u16* words, i64 size) {
  const int halves = halves_of(tile.layout()), raw_bytes = 2 * halves * tile.pixel_count();
  if (size == 2 * halves || size == raw_bytes) {
    for (int i = lane(); i < tile.pixel_count(); i += kLanes) {
      u64 pixel = 0;
      for (int half = 0; half < halves; ++half)
        pixel |= u64(words[(size == raw_bytes ? i * halves : 0) + half]) << 16 * half;
      deliver(tile.picture, tile.layout(), tile.at(i), {u32(pixel), u32(pixel >> 32)});
    }
    return true;
  }
  if (size < 4 || size > raw_bytes || size % 2) return false;
  Reader reader(tile, words, int(size / 2));
  return walk(tile, reader) && reader.used == reader.available && reader.state == kStateFloor;
}

extern "C" __global__ void __launch_bounds__(128)
    decode_tiles(u8* pixels, const u8* guide, i32 width, i32 height, i32 guided, const Model* model,
                 const u32* entries, const i64* spans, const Rect* tiles, i32 count,
                 Carried* carried, const u16* coded, u64* tally) {
  __shared__ Workspace space;
  stage_words(&space.model, model, sizeof(Model));
  stage_words(space.table, entries, sizeof space.table);
  __syncthreads();
  for (int number = warp_number(); number < count; number += warp_count()) {
    const Tile tile = {{pixels, guided ? guide : nullptr, width, height},
                       tiles[number],
                       space,
                       carried[warp_number()]};
    if (!decode_tile(tile, coded + spans[2 * number] / 2, spans[2 * number + 1]))
      atomicAdd(tally + kFaults, 1ull);
  }
}
