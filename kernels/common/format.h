// Constants and tables of the file format (docs/format.md). Their Python twins are in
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
constexpr int kContexts = kExponentContexts + 3 * kMantissaContexts;
// Lanes outside the tile use this context. Its one token owns every slot, so states do not move.
constexpr int kIdleContext = kContexts;
constexpr int kTokens = 36;

constexpr int kSlotBits = 12;
constexpr u32 kSlotMask = (1u << kSlotBits) - 1;
constexpr u32 kStateFloor = 1u << 16;
constexpr int kStateBytes = 4 * kLanes;

// A token's entry: frequency in bits 0..12, first slot in 13..24, the number of raw bits in
// 25..27, and the symbol's bits above those in 28..31.
constexpr u32 kFrequencyMask = 0x1fff;
constexpr int kStartShift = 13;
constexpr int kRawShift = 25;
constexpr int kLeadShift = 28;

// One class's sums for the fit: the lower triangle of (target, features) squared, then a count.
constexpr int kColumns = kMaxFeatures + 1;
constexpr int kPairs = kColumns * (kColumns + 1) / 2;
constexpr int kMoments = kPairs + 1;

// Every row is 16 bytes, so that one byte shuffle looks it up for all lanes.
struct Model {
  u8 weights[kChannels][kMaxFeatures][kClasses];  // signed, 64 is 1.0
  u8 slope[3][2][16];                             // [green, red, blue][low, high][exponent]
  u8 offset[3][2][16];
  u8 stops_per_level[16];
  u8 first_exponent[16];  // only the first byte is used
};

// For each exponent: the count, then S*, S* S*, M and S* M for each of red, green and blue.
constexpr int kSlrmeSums = 13;

struct Lines {
  i32 slope[256][3];   // 4096 is 1.0
  i32 offset[256][3];  // 65536 is 1.0
};

// The survey counts and sums brightness by the stop. Stop 0 holds the unlit pixels.
constexpr int kStops = 272;

// Curves with one knot a stop.
struct ToneTables {
  u8 shade[17];  // 256 log2(1 + 2^-x)
  u8 curve[17];  // the sRGB code of 2^-x
};

struct Picture {
  u8* rgbe;
  const u8* sdr;  // the decoded preview, or null
  i32 width, height;
};

}  // namespace gc
