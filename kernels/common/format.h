// Constants and tables of the file format (docs/format.md). Their Python counterparts are in
// gpucodec/backends/tables.py, which also fills the structs.
#pragma once
#include "types.h"

namespace gc {

// Channels in coding order: exponent, green, red, blue.
constexpr int kChannels = 4;
constexpr int kClasses = 16;
constexpr int kMaxFeatures = 21;
constexpr int kMaxTileWidth = 256;
constexpr int kMaxTileHeight = 256;
constexpr int kMinPeriod = 2 * kLanes;

constexpr int kExponentContexts = 40;
constexpr int kMantissaContexts = 24;
constexpr int kPlaneContexts = 28;
constexpr int kFirstCopyContext = kExponentContexts + 3 * kMantissaContexts;
constexpr int kContexts = kFirstCopyContext + 40;
static_assert(kChannels * kPlaneContexts == kFirstCopyContext, "planes take the channels' place");
// Lanes outside the tile use this context. Its only token has every slot, so states do not change.
constexpr int kIdleContext = kContexts;
constexpr int kTokens = 36;

constexpr int kSlotBits = 12;
constexpr u32 kSlotMask = (1u << kSlotBits) - 1;
constexpr u32 kStateFloor = 1u << 16;
constexpr int kStateBytes = 4 * kLanes;

// With copy coding, a tile starts with 64 flags. Flag k means that the kth chunk of steps is quiet:
// all its pixels are the expected copies, and it has no symbols. The first chunk is never quiet, so
// its flag instead means that the lanes share one rANS state. That is slow, but saves 124 bytes.
constexpr int kFlagBytes = 8;
constexpr int kQuietSteps = 32;
constexpr u64 kOneState = 1;
constexpr int kOneStateBytes = 4096;  // the encoder's limit

// The encoder lists each code as context * 256 + symbol, or for n raw bits as kRawCode + 2^n + the
// bits. The Rice coder needs up to 15 bits, so it lists only 2^n + the bits. There, a row of zeros
// means that the previous row holds copy symbols.
constexpr u32 kRawCode = 0xf000;
constexpr int kMaxRows = 1 + 2 * kChannels;  // rows of 32 codes in one step

// Bounds are checked once per step, and a step reads or writes at most 32 words per row. Vector
// accesses reach a little further.
constexpr int kSlackBytes = 2 * kLanes * kMaxRows + kFlagBytes + kStateBytes + 56;

// A token's entry: frequency in bits 0..12, first slot in 13..24, the number of raw bits in
// 25..27, and the symbol's bits above those in 28..31.
constexpr u32 kFrequencyMask = 0x1fff;
constexpr int kStartShift = 13;
constexpr int kRawShift = 25;
constexpr int kLeadShift = 28;

// One class's sums for the fit: the lower triangle of the outer product of (target, features) with
// itself, followed by a count.
constexpr int kColumns = kMaxFeatures + 1;
constexpr int kPairs = kColumns * (kColumns + 1) / 2;
constexpr int kMoments = kPairs + 1;

// Describes a picture's memory layout, so that the plane coder can find its 16-bit keys in an array
// of any shape.
struct Layout {
  i32 planes;  // 0 for RGBE
  i32 copies;
  i32 wraps;   // the keys are the low bits of wider numbers
  i32 flip;    // the bits to flip in a negative value, to make it a key
  i32 toggle;  // the bits to flip in every value, to make it a key
  i32 stride;  // in u16s, as are the offsets
  i32 offset[kChannels];
  i32 rice;      // use the Rice coder instead of the plane coder
  i32 is_noise;  // incompressible: the encoder need not try
  i32 clears;    // the decoder may overwrite the pixels' other u16s, and so need not read them
};

// Every row is 16 bytes, so that one byte shuffle looks it up for all lanes.
struct Model {
  u8 weights[kChannels][kMaxFeatures][kClasses];  // signed, 64 is 1.0
  u8 slope[3][2][16];                             // [green, red, blue][low, high][exponent]
  u8 offset[3][2][16];
  u8 stops_per_code[16];
  u8 first_exponent[16];  // only the first byte is used
  Layout layout;
};

// For each exponent: the count, then S*, S* S*, M and S* M for each of red, green and blue.
constexpr int kSlrmeSums = 13;

struct Lines {
  i32 slope[256][3];   // 4096 is 1.0
  i32 offset[256][3];  // 65536 is 1.0
};

// The analysis pass counts and sums brightness per stop. Stop 0 holds the black pixels.
constexpr int kStops = 272;
// Further rows are histograms of the bit length of the difference from the next pixel, in green and
// in colour.
constexpr int kHistogramRows = kStops + 12;

enum Format { kRgbe, kFloat16, kBfloat16, kFloat32 };

// Describes a picture for tone mapping.
struct Scene {
  i32 format, channels;
  i32 grey;  // the first channel stands for all three
  i32 xyz;
  i32 white;  // 256 (log2 L + 141) of the luminance L that is scaled to 1
};

// Curves with one knot per stop.
struct ToneTables {
  u8 shade[17];  // 256 log2(1 + 2^-x)
  u8 curve[17];  // the sRGB code of 2^-x
};

// The preview's display mapping for integers, and for floats that are not colour data.
struct ColourTable {
  i32 bytes, channels;  // bytes per value, 2 or 4; channels per pixel
  i32 flip, toggle;     // as in Layout, but for a sign-extended value
  i32 is_labels;        // if set, each value gets a colour of its own
  i32 bounds[256];      // the lowest key that gets each code
};

struct Picture {
  u8* pixels;
  const u8* guide;  // the decoded preview for RGBE, or null
  i32 width, height;
  // A lookup table of 65536 u16s for each plane, applied to its keys on input or output, or null.
  const u16* maps = nullptr;
};

}  // namespace gc
