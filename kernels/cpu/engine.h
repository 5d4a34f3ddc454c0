// Whole pictures: one SIMD level's kernels, spread over threads. Nothing here knows Python.
#pragma once
#include <memory>
#include <string>
#include <vector>

#include "kernels.h"

namespace gc {

struct Level {
  const char* name;
  const PixelKernels& pixels;
  const SlrmeKernels& slrme;
  const FitKernels& fit;
  const TileKernels& tiles;
};

// Those that this processor runs, slowest first.
const std::vector<Level>& supported_levels();

struct Sample {
  Sample() = default;
  Sample(Sample&&) = default;

  struct Part {
    std::unique_ptr<SampleBlock[]> blocks;
    std::vector<u8> owners;
    SampleBlocks sorted;
  };
  std::vector<Part> parts;
  bool guided;
};

// `entries` are kContexts + 1 rows of kTokens, each in the order of its slots.
class Engine {
 public:
  Engine(const std::string& level_name, int threads);

  bool to_rgbe(const void* rgb, int bytes, u8* rgbe, i64 count) const;
  void from_rgbe(const u8* rgbe, void* rgb, int bytes, i64 count) const;
  u64 checksum(const u8* rgbe, i64 count) const;
  // Returns the checksum.
  u64 survey(const u8* rgbe, i64 count, i64 step, bool xyz, i64* light) const;
  void tone_map(const u8* rgbe, u8* sdr, i64 count, i32 white, bool xyz, const ToneTables&) const;

  void slrme_sums(const Picture&, int blur, int row_step, i64* sums) const;
  void subtract(const Picture&, int blur, const Lines&, u16* residuals, u8* exponents) const;
  void restore(const Picture&, int blur, const Lines&, const u16* residuals,
               const u8* exponents) const;

  Sample sample(const Picture&, const Model&, const Rect* runs, i64 count) const;
  void moments(const Sample&, const Model&, i64* moments) const;
  void count_tokens(const Picture&, const Model&, const Rect* tiles, i64 count, i64* counts) const;
  // Tiles land in `coded` in any order; `spans` gets each one's offset and size.
  void encode(const Picture&, const Model&, const u32* entries, const Rect* tiles, i64 count,
              u8* coded, i64* spans) const;
  bool decode(const Picture&, const Model&, const u32* entries, const Rect* tiles, i64 count,
              const u8* coded, const i64* spans) const;

 private:
  const Level& level;
  const int threads;
};

}  // namespace gc
