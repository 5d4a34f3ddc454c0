// The kernels that each instruction set provides. A kernel does one part of a job, and the caller
// provides the threads.
#pragma once
#include "../common/format.h"

namespace gc {

// The decoder finds a token by its cell. A cell covers one slot below slot 128, and 16 slots above.
// That shrinks a table to a tenth, which keeps the frequently used tables in the L1 cache.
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
  // `bytes` is the size of a float. Returns false if a value had to be clamped.
  bool (*to_rgbe)(const void* rgb, int bytes, u8* rgbe, i64 count);
  // Analyses every `step`th pixel from `first` to before `last`, in a picture of `count` pixels.
  void (*analyse)(const u8* pixels, const Scene&, i64 first, i64 last, i64 step, i64 count,
                  i64 (*sums)[2]);
  // Updates each channel's statistics. `bytes` is the size of a value.
  void (*analyse_channels)(const u8* pixels, int channels, int bytes, i64 first, i64 count,
                           u64* facts);
  void (*tone_map)(const u8* pixels, const Scene&, const ToneTables&, i64 first, i64 count,
                   u8* sdr);
  void (*gain_map)(const u8* pixels, const u8* sdr, const Scene&, const ToneTables&, i32 low,
                   i32 high, i64 first, i64 count, u8* codes);
  // The next two produce a row of linear values, with a plane for each channel.
  void (*linear)(const u8* pixels, const Scene&, const ToneTables&, i64 first, const LinearRow&);
  void (*squares)(const u8* codes, const LinearRow&);
  // Produces one row of codes from 2 * scale rows of linear values. Without tables, the linear
  // values are the squares of codes.
  void (*shrink)(const i16* const* rows, int scale, const ToneTables*, const LinearRow& sums,
                 u8* to);
};

struct SlrmeKernels {
  void (*add_sums)(const Picture&, int first, int last, int row_step, int blur, void* scratch,
                   i64 (*sums)[kSlrmeSums]);
  void (*slrme_forward)(const Picture&, int y, int blur, const PaddedLines&, u16* residuals,
                        u8* exponents);
  void (*slrme_inverse)(const Picture&, int y, int blur, const PaddedLines&, const u16* residuals,
                        const u8* exponents);
};

struct FitKernels {
  void (*sample)(const Picture&, const Model&, const Rect* runs, int count, SampleBlocks&);
  void (*add_moments)(const SampleBlocks&, const Model&, bool guided, i64 (*moments)[kMoments]);
};

struct TileKernels {
  void (*count)(const Picture&, const Model&, Rect, void* scratch, u32* symbol_counts);
  // Returns the size of the tile, which ends at `end`. There must be room for the raw tile and the
  // slack.
  int (*encode)(const Picture&, const Model&, const EncodingTables&, Rect, void* scratch, u8* end);
};

struct CodedTile {
  Picture picture;
  Rect rect;
  const u8* bytes;  // the kSlackBytes that follow must be readable
  i64 size;
};

// Decodes one tile or two, with kTileScratchBytes for each. Returns false if one is damaged.
using DecodeTiles = bool(const CodedTile*, int count, const Model&, const DecodingTables&,
                         void* scratch);

// The coefficients of horizontally adjacent JPEG blocks.
constexpr int kBatchBlocks = 16;
struct BlockBatch {
  i16 coefficients[64][kBatchBlocks];
};

// One row of a JPEG's luma, and the two rows of each chroma that are blended for it.
struct ColourRows {
  const u8 *luma, *near[2], *far[2];
  bool is_blended;  // otherwise the far rows are the near ones, and neighbours are ignored
};

// The kernels that reading needs, so that a build can omit the encoder.
struct ReaderKernels {
  int tiles_at_once;  // the most efficient number of tiles to pass to decode_tiles
  DecodeTiles* decode_tiles;
  // Returns the partial checksum of `count` words, the first of which has index `first` in its
  // picture.
  u64 (*checksum)(const u8* words, i64 first, i64 count);
  // `bytes` is the size of a float.
  void (*from_rgbe)(const u8* rgbe, void* rgb, int bytes, i64 count);
  void (*widen_float16s)(const u8* from, u8* to, i64 count);
  // Computes the eight sums that XXH3 accumulates for `count` stripes of 64 bytes.
  void (*sum_stripes)(const u8* stripes, int count, const u8* secret, u64* sums);
  // Produces eight rows of samples. `steps` is the quantisation table.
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
