// Encodes one tile at a time. Compiled once for each instruction set.
#include "tile.h"
#if defined(__AVX2__)
#include "push_x86.h"
#elif defined(GC_NEON)
#include "push_neon.h"
#else
#include "push_portable.h"
#endif

namespace gc {
namespace GC_TARGET {

namespace {

// rANS writes backwards, so the encoder first lists all its codes. They follow the TileScratch.
using CodeRow = u16[kLanes];
static_assert(kTileScratchBytes + kMaxSteps * (kMaxRows + 1) * sizeof(CodeRow) <= kScratchBytes,
              "callers bring this much");

CodeRow* codes_of(const Tile& tile) {
  return reinterpret_cast<CodeRow*>(reinterpret_cast<u8*>(&tile.scratch) + kTileScratchBytes);
}

struct Recorder : TileSymbols<1>, RowCounter {
  static constexpr bool kReads = false;
  CodeRow* const codes;
  const int plane_count;

  explicit Recorder(const Tile& tile)
      : TileSymbols(&tile), codes(codes_of(tile)), plane_count(tile.planes) {}

  GC_INLINE bool begin(int now) { return step = now, true; }

  template <int Count>
  GC_INLINE U16s pixel(int part) {
    U16s loaded = {{0, 0, 0, 0}};
    GC_UNROLL
    for (int plane = 0; plane < Count; ++plane)
      loaded.part[plane] = load(keys(Count > 2 ? smaller(plane, plane_count - 1) : plane, part));
    return loaded;
  }

  GC_INLINE void note(int part, int row, Lanes code) {
    store(reinterpret_cast<i16*>(codes[rows + row]) + part * kWidth, code);
  }

  GC_INLINE void end(int, bool is_quiet) { end_step(step, steps, is_quiet); }
};

RowCounter record(const Tile& tile, const Model& model) {
  tile.fetch_steps();
  Recorder recorder(tile);
  with_coder(tile, model.layout,
             [&](auto* coder) { return scan_with(coder, Known<>(), tile, model, recorder); });
  return recorder;
}

States fresh_states() {
  u32 floors[kLanes];
  for (u32& floor : floors) floor = kStateFloor;
  return load_unaligned<States>(floors);
}

// The bits of the Rice codes are counted as the first context's symbols.
void count_rice(const u16 (*codes)[kLanes], int rows, u32* counts) {
  for (int row = rows - 1; row >= 0; --row) {
    const bool are_copies = !*codes[row];
    row -= are_copies;
    for (const u16 code : codes[row]) counts[are_copies ? code : count_of(code)] += code > 1;
  }
}

void count(const Picture& picture, const Model& model, Rect rect, void* memory, u32* counts) {
  const Tile tile(picture, model.layout, rect, memory);
  u8 pixel[2 * kChannels];
  if (model.layout.copies && tile.is_constant(pixel)) return;
  const int rows = record(tile, model).rows;
  if (model.layout.rice) return count_rice(codes_of(tile), rows, counts);
  u16 idle[kLanes];
  for (u16& code : idle) code = kIdleContext << 8;
  // Counts one lane at a time, because the lanes of a row often increment the same counter, which
  // would serialise them.
  for (int row = 0; row < rows;) {
    const u16* batch[4] = {idle, idle, idle, idle};
    for (int size = 0; row < rows && size < 4; ++row)
      if (!is_raw(*codes_of(tile)[row])) batch[size++] = codes_of(tile)[row];
    for (int lane = 0; lane < kLanes; ++lane) {
      const u32 codes[4] = {batch[0][lane], batch[1][lane], batch[2][lane], batch[3][lane]};
      // The idle context is the last, so no other context has all its bits set.
      if ((codes[0] & codes[1] & codes[2] & codes[3]) >> 8 == kIdleContext) continue;
      ++counts[codes[0]], ++counts[codes[1]], ++counts[codes[2]], ++counts[codes[3]];
    }
  }
}

// `none` is the code for no bits.
GC_INLINE bool has_no_bits(const u16* codes, u32 none) {
  if (codes[0] != none) return false;
  Lanes others = 0;
  for (int at = 0; at < kLanes; at += kWidth)
    others = others | (load(reinterpret_cast<const i16*>(codes) + at) ^ int(none));
  return !any((others > 0) | (others < 0));
}

// The next two functions return where the states begin. If the states do not fit above `limit`,
// they return an address of at most `limit`.
template <bool Rice>
GC_APART u8* push_in_lanes(const EncodingTables& tables, const u16* codes, int rows, u8* words,
                           const u8* limit) {
  States states = fresh_states();
  for (int row = rows - 1; row >= 0 && words > limit; --row) {
    if (has_no_bits(codes + row * kLanes, Rice ? 1 : kRawCode + 1)) continue;
    if (Rice && codes[row * kLanes]) {
      states.push_bits(codes + row * kLanes, 0xffff, words);
    } else {
      states.push(tables, codes + (row -= Rice) * kLanes, words);
    }
  }
  std::memcpy(words - kStateBytes, &states, kStateBytes);
  return words - kStateBytes;
}

u8* push_shared(const EncodingTables& tables, const u16* codes, int rows, u8* words,
                const u8* limit) {
  OneState shared = {kStateFloor};
  words = shared.push(tables, codes, rows, words, limit) - 4;
  std::memcpy(words, &shared, 4);
  return words;
}

// Returns where the coded tile starts. If it does not fit above `raw`, the result is at most `raw`.
u8* push_tile(const Tile& tile, const Model& model, const EncodingTables& tables, u8* raw,
              u8* end) {
  RowCounter recorded = record(tile, model);
  const auto push = model.layout.rice ? push_in_lanes<true> : push_in_lanes<false>;
  u8* start = push(tables, codes_of(tile)[0], recorded.rows, end, raw);
  if (!model.layout.copies) return start;
  if (!model.layout.rice && end - larger(start, raw) < kOneStateBytes) {
    recorded.flags |= kOneState;
    start = push_shared(tables, codes_of(tile)[0], recorded.rows, end, raw);
  }
  std::memcpy(start - kFlagBytes, &recorded.flags, kFlagBytes);
  return start - kFlagBytes;
}

int encode(const Picture& picture, const Model& model, const EncodingTables& tables, Rect rect,
           void* memory, u8* end) {
  const Tile tile(picture, model.layout, rect, memory);
  if (tile.is_constant(end - tile.pixel_bytes())) return tile.pixel_bytes();
  u8* const raw = end - tile.raw_bytes();
  if (!model.layout.is_noise)
    if (const u8* start = push_tile(tile, model, tables, raw, end); start > raw)
      return int(end - start);
  tile.store_raw(raw);
  return tile.raw_bytes();
}

}  // namespace

const TileKernels tile_kernels = {count, encode};

}  // namespace GC_TARGET
}  // namespace gc
