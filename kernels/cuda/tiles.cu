// The wavefront coder, with one warp per tile. One launch codes all the groups of a frame.
#include "push.h"
// Lanes must come first.
#include "../common/batch.h"

using namespace gc;
using namespace gc::GC_TARGET;

static_assert(kWarps == kTilesPerShare, "each warp of a block takes one tile of a share");

// The leading arguments that the kernels share.
struct Frame {
  u8 *first, *second;
  const u8 *guide, *tables;
  const Rect* tiles;
  Carried* carried;

  GC_INLINE const Share& share(int number) const {
    return reinterpret_cast<const Share*>(tables)[number];
  }
  GC_INLINE const u32* entries(const Share& share) const {
    return reinterpret_cast<const u32*>(tables + share.entries);
  }
  GC_INLINE Tile tile(const Share& share, int number, Workspace& space) const {
    const u16* maps = share.maps ? reinterpret_cast<const u16*>(tables + share.maps) : nullptr;
    return {{(share.in_second ? second : first) + share.pixels,
             share.guide ? guide + (share.guide - 1) : nullptr, share.width, share.height, maps},
            tiles[number],
            space,
            carried[warp_number()]};
  }
  GC_INLINE static int warp_in_block() { return int(threadIdx.x) / kLanes; }
  GC_INLINE static int warp_number() { return int(blockIdx.x) * kWarps + warp_in_block(); }
};

GC_INLINE bool is_constant(const Tile& tile) {
  const Words corner = fetch(tile.picture, tile.layout(), tile.at(0));
  for (int first = 0; first < tile.pixel_count(); first += kLanes) {
    const Words fetched = fetch(tile.picture, tile.layout(),
                                tile.at(smaller(first + lane(), tile.pixel_count() - 1)));
    if (__ballot_sync(kWholeWarp, fetched.first != corner.first || fetched.second != corner.second))
      return false;
  }
  return true;
}

// The next two functions write the tile so that it ends at `end`, and return its size in words.
GC_INLINE int store_raw(const Tile& tile, int pixels, u16* end) {
  const int u16s = u16s_of(tile.layout());
  sync_lanes();
  for (int i = lane(); i < pixels; i += kLanes) {
    const Words words = fetch(tile.picture, tile.layout(), tile.at(i));
    for (int part = 0; part < u16s; ++part) end[(i - pixels) * u16s + part] = u16_of(words, part);
  }
  return pixels * u16s;
}

GC_INLINE int store_coded(const Tile& tile, const u16* codes, int rows, u64 flags, u16* end) {
  const int raw = u16s_of(tile.layout()) * tile.pixel_count();
  const bool is_rice = tile.layout().rice;
  int used = is_rice ? push_codes<true>(tile, codes, rows, end, raw)
                     : push_codes<false>(tile, codes, rows, end, raw);
  if (tile.layout().copies) {
    if (!is_rice && 2 * smaller(used, raw) < kOneStateBytes)
      flags |= kOneState, used = push_shared(tile, codes, rows, end, raw);
    used += kFlagBytes / 2;
    sync_lanes();
    if (lane() < kFlagBytes / 2) end[lane() - used] = u16(flags >> 16 * lane());
  }
  return used < raw ? used : store_raw(tile, tile.pixel_count(), end);
}

// The bits of the Rice codes are counted as the first context's tokens.
GC_INLINE void count_codes(const Tile& tile, const u16* codes, int rows) {
  for (int row = rows - 1; row >= 0; --row) {
    u32 code = codes[row * kLanes + lane()];
    if (tile.layout().rice)
      code = code ? (code > 1 ? count_of(code) : kRawCode) : codes[--row * kLanes + lane()];
    if (code >> 8 < kContexts) atomicAdd(&tile.space.table[code >> 8][token_of(code & 255)], 1u);
  }
}

// Returns the tile's size in words. With no `end`, it counts the tile's tokens.
GC_INLINE int encode_tile(const Tile& tile, u16* codes, u16* end) {
  if ((end || tile.layout().copies) && is_constant(tile)) return end ? store_raw(tile, 1, end) : 0;
  if (end && tile.layout().is_noise) return store_raw(tile, tile.pixel_count(), end);
  Recorder recorder(tile, codes);
  scan_tiles(tile, recorder);
  if (end) return store_coded(tile, codes, recorder.rows, recorder.flags, end);
  return count_codes(tile, codes, recorder.rows), 0;
}

// Each warp lists its codes in `room` words of `scratch`. With `counting`, the token counts are
// added to `results` through the table. Otherwise each tile is written so that it ends at its
// offset in `ends`, and `results` receives its size. One kernel does both, so that the wavefront
// scan is compiled only once.
extern "C" __global__ void __launch_bounds__(128)
    encode_tiles(u8* first, u8* second, const u8* guide, const u8* tables, const Rect* tiles,
                 i32 shares, Carried* carried, const i64* ends, u16* scratch, i32 room,
                 i32 counting, u16* slots, u32* results) {
  __shared__ Workspace space;
  constexpr int kEntries = kContexts * kTokens;
  const Frame frame = {first, second, guide, tables, tiles, carried};
  for (int at = int(blockIdx.x); at < shares; at += int(gridDim.x)) {
    const Share& share = frame.share(at);
    stage_words(&space.model, tables + share.model, sizeof(Model));
    for (int i = int(threadIdx.x); i < kEntries + kTokens; i += int(blockDim.x)) {
      const u32 entry =
          counting ? 0 : frame.entries(share)[i < kEntries ? i : kEntries + kTokens - 1];
      if (counting || i >= kEntries) {
        space.table[i / kTokens][i % kTokens] = entry;
      } else if (frequency_of(entry)) {
        space.table[i / kTokens][token_of(first_symbol_of(entry))] = entry;
      }
    }
    __syncthreads();
    if (Frame::warp_in_block() < share.tiles) {
      const int number = share.first_tile + Frame::warp_in_block();
      const int words =
          encode_tile(frame.tile(share, number, space), scratch + i64(Frame::warp_number()) * room,
                      counting ? nullptr : slots + ends[number] / 2);
      if (!counting && lane() == 0) results[number] = u32(2 * words);
    }
    __syncthreads();
    if (!counting) continue;
    for (int i = int(threadIdx.x); i < kEntries; i += int(blockDim.x))
      if (const u32 counted = space.table[i / kTokens][i % kTokens])
        atomicAdd(results + i, counted);
  }
}

// One block per tile moves that tile directly after the previous ones, so that the host downloads
// one contiguous buffer.
extern "C" __global__ void __launch_bounds__(256)
    gather_tiles(const u16* slots, const i64* ends, const u32* sizes, u16* coded) {
  u64 before = 0;
  for (u32 tile = u32(lane()); tile < blockIdx.x; tile += kLanes) before += sizes[tile];
  u16* const to = coded + warp_sum(before) / 2;
  const u16* const from = slots + (ends[blockIdx.x] - sizes[blockIdx.x]) / 2;
  for (u32 i = threadIdx.x; i < sizes[blockIdx.x] / 2; i += kBlock) to[i] = from[i];
}

GC_INLINE bool decode_tile(const Tile& tile, const u16* words, i64 size) {
  const int u16s = u16s_of(tile.layout()), raw_bytes = 2 * u16s * tile.pixel_count();
  if (size == 2 * u16s || size == raw_bytes) {
    for (int i = lane(); i < tile.pixel_count(); i += kLanes) {
      u64 pixel = 0;
      for (int part = 0; part < u16s; ++part)
        pixel |= u64(words[(size == raw_bytes ? i * u16s : 0) + part]) << 16 * part;
      deliver(tile.picture, tile.layout(), tile.at(i), {u32(pixel), u32(pixel >> 32)});
    }
    return true;
  }
  if (size < 4 || size > raw_bytes || size % 2) return false;
  Reader reader(tile, words, int(size / 2));
  if (tile.layout().rice && reader.flags & kOneState) return false;
  return scan_tiles(tile, reader) && reader.used == reader.available && reader.state == kStateFloor;
}

extern "C" __global__ void __launch_bounds__(128)
    decode_tiles(u8* first, u8* second, const u8* guide, const u8* tables, const Rect* tiles,
                 i32 shares, Carried* carried, const i64* spans, const u16* coded,
                 u64* accumulator) {
  __shared__ Workspace space;
  const Frame frame = {first, second, guide, tables, tiles, carried};
  for (int at = int(blockIdx.x); at < shares; at += int(gridDim.x)) {
    const Share& share = frame.share(at);
    stage_words(&space.model, tables + share.model, sizeof(Model));
    stage_words(space.table, frame.entries(share), sizeof space.table);
    __syncthreads();
    const int number = share.first_tile + Frame::warp_in_block();
    if (Frame::warp_in_block() < share.tiles &&
        !decode_tile(frame.tile(share, number, space), coded + spans[2 * number] / 2,
                     spans[2 * number + 1]))
      atomicAdd(accumulator + share.faults, 1ull);
    __syncthreads();
  }
}
