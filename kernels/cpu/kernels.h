// What each instruction set provides. A kernel does one share of a job; the caller brings the
// threads.
#pragma once
#include "../common/format.h"

namespace gc {

// The decoder finds a token by its cell: one slot a cell below 128, 16 slots above. That makes a
// table a tenth the size, and so keeps the busy ones in the first-level cache.
constexpr int kCellStride = 384, kLastCell = 375;
struct DecodingTables {
  u32 by_cell[kContexts + 1][kCellStride];
};
struct EncodingTables {
  u32 by_symbol[kContexts + 1][256];
};

// Samples sorted into blocks of 32 that share a channel and a class.
struct alignas(64) SampleBlock {
  const SampleBlock* older;  // of the same channel and class
  alignas(64) i16 column[kColumns][kLanes];
};
struct SampleBlocks {
  SampleBlock* unused;  // at first, room for kChannels * (runs + kClasses)
  SampleBlock* newest[kChannels * kClasses];
  int counts[kChannels * kClasses];
};

// Three values are copied as four.
struct PaddedLines {
  Lines lines;
  i32 padding;
};

constexpr int kMaxTileBytes = 2 * kChannels * kMaxTileWidth * kMaxTileHeight;
constexpr int kTileScratchBytes = 544 << 10;
// Enough for two tiles and a padded copy of the bytes of each, and for the encoder.
constexpr int kScratchBytes = 2 * (kTileScratchBytes + kMaxTileBytes + 1024);

constexpr int kLinearMargin = 3 * kLanes;
struct LinearRow {
  i16* first;
  int width, channels;
  i64 stride;  // at least the width and kLinearMargin
};

struct PixelKernels {
  // `bytes` is the width of a float. False if a value had to be clamped.
  bool (*to_rgbe)(const void* rgb, int bytes, u8* rgbe, i64 count);
  // Looks at the pixels from `first`, `step` apart and before `last`, of `count` in all.
  void (*survey)(const u8* pixels, const Scene&, i64 first, i64 last, i64 step, i64 count,
                 i64 (*sums)[2]);
  // Adds to the facts of each channel. `bytes` is the width of a value.
  void (*survey_channels)(const u8* pixels, int channels, int bytes, i64 first, i64 count,
                          u64* facts);
  void (*tone_map)(const u8* pixels, const Scene&, const ToneTables&, i64 first, i64 count,
                   u8* sdr);
  void (*gain_map)(const u8* pixels, const u8* sdr, const Scene&, const ToneTables&, i32 low,
                   i32 high, i64 first, i64 count, u8* codes);
  // The next two make a row of linear light, with a plane for each channel.
  void (*linear)(const u8* pixels, const Scene&, const ToneTables&, i64 first, const LinearRow&);
  void (*squares)(const u8* codes, const LinearRow&);
  // One row of codes from 2 * scale rows of linear light. With no tables, that is squares.
  void (*shrink)(const i16* const* rows, int scale, const ToneTables*, const LinearRow& sums,
                 u8* to);
};

struct SlrmeKernels {
  void (*add_sums)(const Picture&, int first, int last, int row_step, int blur, void* scratch,
                   i64 (*sums)[kSlrmeSums]);
  void (*subtract)(const Picture&, int y, int blur, const PaddedLines&, u16* residuals,
                   u8* exponents);
  void (*restore)(const Picture&, int y, int blur, const PaddedLines&, const u16* residuals,
                  const u8* exponents);
};

struct FitKernels {
  void (*sample)(const Picture&, const Model&, const Rect* runs, int count, SampleBlocks&);
  void (*add_moments)(const SampleBlocks&, const Model&, bool guided, i64 (*moments)[kMoments]);
};

struct TileKernels {
  void (*count)(const Picture&, const Model&, Rect, void* scratch, u32* symbol_counts);
  // Returns the size of the tile, which ends at `end`. There is room for it raw, and for slack.
  int (*encode)(const Picture&, const Model&, const EncodingTables&, Rect, void* scratch, u8* end);
};

struct CodedTile {
  Picture picture;
  Rect rect;
  const u8* bytes;  // kSlackBytes behind them must be readable
  i64 size;
};

// Decodes one tile or two, with kTileScratchBytes for each. Returns false if one is damaged.
using DecodeTiles = bool(const CodedTile*, int count, const Model&, const DecodingTables&,
                         void* scratch);

// The coefficients of JPEG blocks that lie side by side in the picture.
constexpr int kBatchBlocks = 16;
struct BlockBatch {
  i16 coefficients[64][kBatchBlocks];
};

// One row of a JPEG's luma, and the two rows of each chroma that are blended for it.
struct ColourRows {
  const u8 *luma, *near[2], *far[2];
  bool is_blended;  // else the far rows are the near ones, and no neighbour counts
};

// All that reading needs, so that a build can leave the encoder out.
struct ReaderKernels {
  int tiles_at_once;  // as many as it pays to give decode_tiles
  DecodeTiles* decode_tiles;
  // Returns the share of `count` words, the first of which has that number in its picture.
  u64 (*checksum)(const u8* words, i64 first, i64 count);
  // `bytes` is the width of a float.
  void (*from_rgbe)(const u8* rgbe, void* rgb, int bytes, i64 count);
  void (*widen_float16s)(const u8* from, u8* to, i64 count);
  // Gives the eight sums that XXH3 adds for that many stripes of 64 bytes.
  void (*sum_stripes)(const u8* stripes, int count, const u8* secret, u64* sums);
  // Makes eight rows of samples. `steps` is the quantiser.
  void (*inverse_dct)(const BlockBatch&, const u16* steps, u8* samples, i64 stride);
  void (*to_rgb)(const ColourRows&, int width, u8* rgb);
};

#define GC_DECLARE_KERNELS(name)             \
  namespace name {                           \
  extern const PixelKernels pixel_kernels;   \
  extern const SlrmeKernels slrme_kernels;   \
  extern const FitKernels fit_kernels;       \
  extern const TileKernels tile_kernels;     \
  extern const ReaderKernels reader_kernels; \
  DecodeTiles decode_tiles;                  \
  }
GC_DECLARE_KERNELS(portable)
GC_DECLARE_KERNELS(avx2)
GC_DECLARE_KERNELS(avx512)
GC_DECLARE_KERNELS(neon)
GC_DECLARE_KERNELS(wasm)

}  // namespace gc
