// Runs one instruction set's kernels over whole pictures, in parallel. Nothing here depends on
// Python.
#pragma once
#include <memory>
#include <string>
#include <vector>

#include "aligned.h"
#include "kernels.h"

namespace gc {

struct InstructionSet {
  const char* name;
  const PixelKernels& pixels;
  const SlrmeKernels& slrme;
  const FitKernels& fit;
  const TileKernels& tiles;
  const ReaderKernels& reader;
};

// Returns the instruction sets that this processor supports, slowest first.
const std::vector<InstructionSet>& supported_instruction_sets();

// Callers pass one table, as the guide. For planes, that table holds the lookup tables instead.
inline Picture with_table(Picture picture, const Layout& layout) {
  if (layout.planes)
    picture.maps = reinterpret_cast<const u16*>(picture.guide), picture.guide = nullptr;
  return picture;
}

struct Sample {
  Sample() = default;
  Sample(Sample&&) = default;

  struct Part {
    AlignedArray<SampleBlock> blocks;
    SampleBlocks sorted;
  };
  std::vector<Part> parts;
  bool guided;
};

// `entries` are kContexts + 1 rows of kTokens, each in the order of its slots.
std::unique_ptr<EncodingTables> encoding_tables(const u32* entries);

class Engine {
 public:
  Engine(const std::string& set_name, int threads);

  bool to_rgbe(const void* rgb, int bytes, u8* rgbe, i64 count) const;
  void from_rgbe(const u8* rgbe, void* rgb, int bytes, i64 count) const;
  // The analysis pass. It returns the checksum of the picture's bytes, and with a step of 0
  // computes nothing else.
  u64 analyse(const u8* pixels, i64 bytes, i64 count, const Scene&, i64 step, i64* sums) const;
  void analyse_channels(const u8* pixels, i64 count, int channels, int bytes, u64* facts) const;
  // The next three produce a picture whose width and height are divided by `scale` and rounded up.
  void tone_map(const Picture&, const Scene&, const ToneTables&, int scale, u8* sdr) const;
  void gain_map(const Picture&, const Scene&, const ToneTables&, i32 low, i32 high, int scale,
                u8* codes) const;
  void shrink(const Picture& sdr, int scale, u8* smaller) const;

  void slrme_sums(const Picture&, int blur, int row_step, i64* sums) const;
  void slrme_forward(const Picture&, int blur, const Lines&, u16* residuals, u8* exponents) const;
  void slrme_inverse(const Picture&, int blur, const Lines&, const u16* residuals,
                     const u8* exponents) const;

  Sample sample(const Picture&, const Model&, const Rect* runs, i64 count) const;
  void moments(const Sample&, const Model&, i64* moments) const;
  void count_tokens(const Picture&, const Model&, const Rect* tiles, i64 count, i64* counts) const;
  // `coded` has room for every tile in raw form, plus kSlackBytes. `spans` receives each tile's
  // offset and size.
  void encode(const Picture&, const Model&, const EncodingTables&, const Rect* tiles, i64 count,
              u8* coded, i64* spans) const;
  bool decode(const Picture&, const Model&, const u32* entries, const Rect* tiles, i64 count,
              const u8* coded, i64 size, const i64* spans) const;

  const int threads;

 private:
  const InstructionSet& kernels;

  template <class Make>
  void shrink_rows(const Picture&, int channels, int scale, const ToneTables*, u8* to,
                   Make make) const;
};

}  // namespace gc
