// The wavefront coder, one tile at a time. Compiled once for each SIMD level.
#include "kernels.h"
#include "skew.h"
#if defined(__AVX2__)
#include "rans_x86.h"
#else
#include "rans_portable.h"
#endif

namespace gc {
namespace GC_TARGET {
namespace {

constexpr int kMaxTileWords = 2 * kMaxTileWidth * kMaxTileHeight;
// A step moves at most 128 words, and vectors reach 16 further. Bounds are checked once a step.
constexpr int kSlackWords = 256;

struct Scratch {
  i16 codes[kMaxSteps * kChannels][kLanes];       // context * 256 + symbol
  u32 guide[kMaxTileHeight][kMaxTileWidth + 16];  // padded, or rows would share cache sets
  u16 words[kMaxTileWords + kSlackWords];
  alignas(64) History history;
};
static_assert(sizeof(Scratch) <= kScratchBytes, "callers bring this much");

struct Tile {
  const Picture& picture;
  const Rect rect;

  u8* row(int y) const { return picture.rgbe + 4 * (i64(rect.y + y) * picture.width + rect.x); }
  int row_bytes() const { return 4 * rect.width; }
  int raw_bytes() const { return row_bytes() * rect.height; }

  bool is_constant() const {
    for (int y = 0; y < rect.height; ++y)
      if (std::memcmp(row(y), row(0), 4) || std::memcmp(row(y), row(y) + 4, row_bytes() - 4))
        return false;
    return true;
  }

  // Red, green, blue, and the green of the row below.
  void copy_guide(Scratch& scratch) const {
    const int width = rect.width;
    for (int y = 0; y < rect.height; ++y) {
      const u8* sdr = picture.sdr + 3 * (i64(rect.y + y) * picture.width + rect.x);
      const u8* below = rect.y + y + 1 < picture.height ? sdr + 3 * i64(picture.width) : sdr;
      u8* __restrict to = reinterpret_cast<u8*>(scratch.guide[y]);
      for (int x = 0; x < width; ++x) {
        for (int c = 0; c < 3; ++c) to[4 * x + c] = sdr[3 * x + c];
        to[4 * x + 3] = below[3 * x + 1];
      }
    }
  }
};

struct TileStream {
  Skew pixels, guides;

  TileStream(const Tile& tile, Scratch& scratch)
      : pixels(tile.row(0), 4 * i64(tile.picture.width), tile.rect.width, tile.rect.height),
        guides(reinterpret_cast<u8*>(scratch.guide), sizeof scratch.guide[0], tile.rect.width,
               tile.rect.height) {
    std::memset(&scratch.history, 0, sizeof scratch.history);
    if (tile.picture.sdr) tile.copy_guide(scratch);
  }

  GC_INLINE Pixel guide(int step) { return guides.read(step); }
};

// rANS writes backwards, so the encoder first lists all its symbols.
struct Recorder : TileStream {
  i16 (*next)[kLanes];
  Pixel pixel;

  Recorder(const Tile& tile, Scratch& scratch) : TileStream(tile, scratch), next(scratch.codes) {}

  GC_INLINE bool begin(int step) {
    pixel = pixels.read(step);
    return true;
  }

  template <int Channel>
  GC_INLINE Lanes code(Lanes context, Lanes base, Mask upward) {
    const Lanes value = pixel.byte[kByte<Channel>];
    store(next[Channel], context << 8 | fold(value, base, upward));
    return value;
  }

  GC_INLINE void end(int, const Pixel&) { next += kChannels; }
};

struct Reader : TileStream {
  const DecodingTables& tables;
  const u16 *words, *limit;
  States states;

  Reader(const Tile& tile, Scratch& scratch, const DecodingTables& tables, int size)
      : TileStream(tile, scratch),
        tables(tables),
        words(scratch.words + kStateBytes / 2),
        limit(scratch.words + size / 2) {
    std::memcpy(&states, scratch.words, kStateBytes);
  }

  GC_INLINE bool begin(int) { return words <= limit; }

  template <int Channel>
  GC_INLINE Lanes code(Lanes context, Lanes base, Mask upward) {
    return unfold(states.pop(tables, context, words), base, upward);
  }

  GC_INLINE void end(int step, const Pixel& pixel) { pixels.write(step, pixel); }
};

template <class Stream>
bool walk(const Tile& tile, const Model& model, Scratch& scratch, Stream& stream) {
  const int width = tile.rect.width, height = tile.rect.height;
  if (tile.picture.sdr)
    return Walk<true, Stream>(model, scratch.history, stream, width, height).run();
  return Walk<false, Stream>(model, scratch.history, stream, width, height).run();
}

// Returns the number of steps.
int record(const Tile& tile, const Model& model, Scratch& scratch) {
  Recorder recorder(tile, scratch);
  walk(tile, model, scratch, recorder);
  return steps_of(tile.rect.width, tile.rect.height);
}

States fresh_states() {
  u32 floors[kLanes];
  for (u32& floor : floors) floor = kStateFloor;
  return load_unaligned<States>(floors);
}

void count(const Picture& picture, const Model& model, Rect rect, void* memory, u32* counts) {
  Scratch& scratch = *static_cast<Scratch*>(memory);
  const int rows = kChannels * record({picture, rect}, model, scratch);
  for (int row = 0; row < rows; row += kChannels)
    for (int lane = 0; lane < kLanes; ++lane) {
      if (scratch.codes[row][lane] >> 8 == kIdleContext) continue;
      for (int channel = 0; channel < kChannels; ++channel)
        ++counts[scratch.codes[row + channel][lane]];
    }
}

int encode(const Picture& picture, const Model& model, const EncodingTables& tables, Rect rect,
           void* memory, const u8** coded) {
  Scratch& scratch = *static_cast<Scratch*>(memory);
  const Tile tile = {picture, rect};
  if (tile.is_constant()) {
    *coded = tile.row(0);
    return 4;
  }
  u16* const end = scratch.words + kMaxTileWords + kSlackWords;
  u16* words = end;
  const auto size = [&] { return int(kStateBytes + 2 * (end - words)); };
  States states = fresh_states();
  const int raw_bytes = tile.raw_bytes();
  for (int step = record(tile, model, scratch) - 1; step >= 0 && size() < raw_bytes; --step)
    for (int channel = kChannels - 1; channel >= 0; --channel)
      states.push(tables, scratch.codes[step * kChannels + channel], words);
  if (size() < raw_bytes) {
    u8* start = reinterpret_cast<u8*>(words) - kStateBytes;
    std::memcpy(start, &states, kStateBytes);
    *coded = start;
    return size();
  }
  u8* raw = reinterpret_cast<u8*>(scratch.words);
  for (int y = 0; y < rect.height; ++y)
    std::memcpy(raw + y * tile.row_bytes(), tile.row(y), tile.row_bytes());
  *coded = raw;
  return raw_bytes;
}

bool decode(const Picture& picture, const Model& model, const DecodingTables& tables, Rect rect,
            void* memory, const u8* coded, i64 size) {
  Scratch& scratch = *static_cast<Scratch*>(memory);
  const Tile tile = {picture, rect};
  if (size == tile.raw_bytes()) {
    for (int y = 0; y < rect.height; ++y)
      std::memcpy(tile.row(y), coded + y * tile.row_bytes(), tile.row_bytes());
    return true;
  }
  if (size == 4) {
    for (int x = 0; x < rect.width; ++x) std::memcpy(tile.row(0) + 4 * x, coded, 4);
    for (int y = 1; y < rect.height; ++y) std::memcpy(tile.row(y), tile.row(0), tile.row_bytes());
    return true;
  }
  if (size < kStateBytes || size > tile.raw_bytes() || size % 2) return false;
  std::memcpy(scratch.words, coded, size_t(size));
  std::memset(scratch.words + size / 2, 0, 2 * kSlackWords);
  Reader reader(tile, scratch, tables, int(size));
  if (!walk(tile, model, scratch, reader)) return false;
  reader.pixels.write_chunk(steps_of(rect.width, rect.height) - 1);
  const States fresh = fresh_states();
  return reader.words == reader.limit && !std::memcmp(&reader.states, &fresh, kStateBytes);
}

}  // namespace

const TileKernels tile_kernels = {count, encode, decode};

}  // namespace GC_TARGET
}  // namespace gc
