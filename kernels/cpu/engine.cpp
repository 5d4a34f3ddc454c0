#include "engine.h"

#include <cstring>
#include <stdexcept>

#include "../common/keys.h"
#include "../common/rans.h"
#include "../common/values.h"
#include "cells.h"
#include "parallel.h"

namespace gc {
namespace {

using namespace generic;

const InstructionSet& find_instruction_set(const std::string& name) {
  for (const InstructionSet& kernels : supported_instruction_sets())
    if (name == kernels.name) return kernels;
  throw std::invalid_argument("this processor has no instruction set " + name);
}

// One block for each worker, left untouched until it is used.
class WorkerScratch {
 public:
  explicit WorkerScratch(int workers) : lines(size_t(workers) * kLines) {}
  void* of(int worker) const { return lines.data() + size_t(worker) * kLines; }

 private:
  struct alignas(64) Line {
    u64 words[8];
  };
  static constexpr size_t kLines = kScratchBytes / sizeof(Line);
  AlignedArray<Line> lines;
};

// Per-worker accumulators.
template <class T>
class Accumulators {
 public:
  Accumulators(int workers, size_t length) : length(length), values(size_t(workers) * length) {}
  T* of(int worker) { return &values[size_t(worker) * length]; }
  void total(i64* sums) const {
    std::fill_n(sums, length, 0);
    for (size_t start = 0; start < values.size(); start += length)
      for (size_t i = 0; i < length; ++i) sums[i] += values[start + i];
  }

 private:
  size_t length;
  std::vector<T> values;
};

std::unique_ptr<DecodingTables> decoding_tables(const u32* entries) {
  std::unique_ptr<DecodingTables> tables(new DecodingTables);
  for (int context = 0; context <= kContexts; ++context)
    fill_cells(entries + context * kTokens, kTokens, tables->by_cell[context]);
  return tables;
}

}  // namespace

// Contexts that the model does not use have no entries, and their rows stay untouched.
std::unique_ptr<EncodingTables> encoding_tables(const u32* entries) {
  std::unique_ptr<EncodingTables> tables(new EncodingTables);
  for (int i = 0; i < kContexts * kTokens; ++i)
    if (frequency_of(entries[i]))
      std::fill_n(tables->by_symbol[i / kTokens] + first_symbol_of(entries[i]),
                  1u << raw_bits_of(entries[i]), entries[i]);
  std::fill_n(tables->by_symbol[kIdleContext], 256, entries[(kIdleContext + 1) * kTokens - 1]);
  return tables;
}

Engine::Engine(const std::string& set_name, int threads)
    : threads(threads), kernels(find_instruction_set(set_name)) {}

bool Engine::to_rgbe(const void* rgb, int bytes, u8* rgbe, i64 count) const {
  std::atomic<bool> valid{true};
  parallel_pixels(threads, count, [&](int, i64 first, i64 length) {
    const u8* from = static_cast<const u8*>(rgb) + 3 * bytes * first;
    if (!kernels.pixels.to_rgbe(from, bytes, rgbe + 4 * first, length)) valid = false;
  });
  return valid;
}

void Engine::from_rgbe(const u8* rgbe, void* rgb, int bytes, i64 count) const {
  parallel_pixels(threads, count, [&](int, i64 first, i64 length) {
    kernels.reader.from_rgbe(rgbe + 4 * first, static_cast<u8*>(rgb) + 3 * bytes * first, bytes,
                             length);
  });
}

u64 Engine::analyse(const u8* pixels, i64 bytes, i64 count, const Scene& scene, i64 step,
                    i64* sums) const {
  u32 last = 0;  // the last word is padded with zeros
  std::memcpy(&last, pixels + bytes / 4 * 4, size_t(bytes % 4));
  std::atomic<u64> sum{bytes % 4 ? checksum_term(last, u32(bytes / 4)) : 0};
  Accumulators<i64> accumulators(workers_for(threads, count), 2 * kHistogramRows);
  parallel_pixels(threads, count, [&](int worker, i64 first, i64 length) {
    const i64 from = first * (bytes / count) / 4, to = (first + length) * (bytes / count) / 4;
    sum += kernels.reader.checksum(pixels + 4 * from, from, to - from);
    if (step)
      kernels.pixels.analyse(pixels, scene, (first + step - 1) / step * step, first + length, step,
                             count, reinterpret_cast<i64(*)[2]>(accumulators.of(worker)));
  });
  accumulators.total(sums);
  return sum;
}

void Engine::analyse_channels(const u8* pixels, i64 count, int channels, int bytes,
                              u64* facts) const {
  const int workers = workers_for(threads, count >> 16), length = channels * kChannelFacts;
  Accumulators<u64> accumulators(workers, size_t(length));
  parallel_pixels(workers, count, [&](int worker, i64 first, i64 stretch) {
    kernels.pixels.analyse_channels(pixels, channels, bytes, first, stretch,
                                    accumulators.of(worker));
  });
  for (int i = 0; i < workers * length; ++i) facts[i % length] |= accumulators.of(0)[i];
  for (int channel = 0; channel < channels; ++channel)
    std::memcpy(facts + channel * kChannelFacts + kFirstValue, pixels + channel * bytes,
                size_t(bytes));
}

// `make(y, row, codes)` produces a row of linear values, which stays in the cache. `codes` is
// scratch space.
template <class Make>
void Engine::shrink_rows(const Picture& picture, int channels, int scale, const ToneTables* tables,
                         u8* to, Make make) const {
  const i64 width = picture.width, stride = (width + kLinearMargin + kLanes) / kLanes * kLanes;
  const int cells = (picture.height + scale - 1) / scale, taps = 2 * scale;
  const int bands = workers_for(threads, width * picture.height >> 16);
  std::vector<i16> rings(size_t(bands * (taps + 1) * channels * stride));
  parallel_for(threads, bands, [&](int worker, i64 band) {
    const auto row_at = [&](int place) -> LinearRow {
      return {&rings[size_t((worker * (taps + 1) + place) * channels * stride)], picture.width,
              channels, stride};
    };
    int made = -1;
    for (int cell = int(cells * band / bands); cell < cells * (band + 1) / bands; ++cell) {
      const i16* rows[16];
      for (int tap = 0; tap < taps; ++tap) {
        const int y = tent_source(cell, tap, scale, picture.height);
        if (y > made) make(made = y, row_at(y % taps), reinterpret_cast<u8*>(row_at(taps).first));
        rows[tap] = row_at(y % taps).first;
      }
      kernels.pixels.shrink(rows, scale, tables, row_at(taps),
                            to + cell * channels * ((width + scale - 1) / scale));
    }
  });
}

void Engine::tone_map(const Picture& picture, const Scene& scene, const ToneTables& tables,
                      int scale, u8* sdr) const {
  const i64 width = picture.width;
  if (scale == 1)
    return parallel_pixels(threads, width * picture.height, [&](int, i64 first, i64 count) {
      kernels.pixels.tone_map(picture.pixels, scene, tables, first, count, sdr + 3 * first);
    });
  shrink_rows(picture, 3, scale, &tables, sdr, [&](int y, const LinearRow& row, u8*) {
    kernels.pixels.linear(picture.pixels, scene, tables, y * width, row);
  });
}

void Engine::gain_map(const Picture& picture, const Scene& scene, const ToneTables& tables, i32 low,
                      i32 high, int scale, u8* codes) const {
  const i64 width = picture.width;
  const auto map = [&](i64 first, i64 count, u8* to) {
    kernels.pixels.gain_map(picture.pixels, picture.guide, scene, tables, low, high, first, count,
                            to);
  };
  if (scale == 1)
    return parallel_pixels(threads, width * picture.height,
                           [&](int, i64 first, i64 count) { map(first, count, codes + first); });
  shrink_rows(picture, 1, scale, nullptr, codes, [&](int y, const LinearRow& row, u8* row_codes) {
    map(y * width, width, row_codes);
    kernels.pixels.squares(row_codes, row);
  });
}

void Engine::shrink(const Picture& sdr, int scale, u8* smaller) const {
  shrink_rows(sdr, 3, scale, nullptr, smaller, [&](int y, const LinearRow& row, u8*) {
    kernels.pixels.squares(sdr.pixels + 3 * i64(y) * sdr.width, row);
  });
}

void Engine::slrme_sums(const Picture& picture, int blur, int row_step, i64* sums) const {
  const i64 band = 32 * i64(row_step), bands = (picture.height + band - 1) / band;
  const WorkerScratch scratch(workers_for(threads, bands));
  Accumulators<i64> accumulators(workers_for(threads, bands), 256 * kSlrmeSums);
  parallel_for(threads, bands, [&](int worker, i64 job) {
    const int last = int(std::min<i64>((job + 1) * band, picture.height));
    kernels.slrme.add_sums(picture, int(job * band), last, row_step, blur, scratch.of(worker),
                           reinterpret_cast<i64(*)[kSlrmeSums]>(accumulators.of(worker)));
  });
  accumulators.total(sums);
}

void Engine::slrme_forward(const Picture& picture, int blur, const Lines& lines, u16* residuals,
                           u8* exponents) const {
  const PaddedLines padded = {lines, 0};
  parallel_for(threads, picture.height, [&](int, i64 y) {
    kernels.slrme.slrme_forward(picture, int(y), blur, padded, residuals, exponents);
  });
}

void Engine::slrme_inverse(const Picture& picture, int blur, const Lines& lines,
                           const u16* residuals, const u8* exponents) const {
  const PaddedLines padded = {lines, 0};
  parallel_for(threads, picture.height, [&](int, i64 y) {
    kernels.slrme.slrme_inverse(picture, int(y), blur, padded, residuals, exponents);
  });
}

Sample Engine::sample(const Picture& picture, const Model& model, const Rect* runs,
                      i64 count) const {
  const int parts = workers_for(threads, count / 128);
  const auto first_run = [&](i64 part) { return count * part / parts; };
  Sample sample;
  sample.guided = picture.guide != nullptr;
  for (int part = 0; part < parts; ++part) {
    AlignedArray<SampleBlock> blocks(size_t(kChannels * (count / parts + 1 + kClasses)));
    const SampleBlocks sorted = {blocks.data(), {}, {}};
    sample.parts.push_back({std::move(blocks), sorted});
  }
  parallel_for(threads, parts, [&](int, i64 part) {
    kernels.fit.sample(picture, model, runs + first_run(part),
                       int(first_run(part + 1) - first_run(part)),
                       sample.parts[size_t(part)].sorted);
  });
  return sample;
}

void Engine::moments(const Sample& sample, const Model& model, i64* moments) const {
  const i64 parts = i64(sample.parts.size());
  Accumulators<i64> accumulators(workers_for(threads, parts), kChannels * kClasses * kMoments);
  parallel_for(threads, parts, [&](int worker, i64 part) {
    kernels.fit.add_moments(sample.parts[size_t(part)].sorted, model, sample.guided,
                            reinterpret_cast<i64(*)[kMoments]>(accumulators.of(worker)));
  });
  accumulators.total(moments);
}

void Engine::count_tokens(const Picture& picture, const Model& model, const Rect* tiles, i64 count,
                          i64* counts) const {
  const WorkerScratch scratch(workers_for(threads, count));
  Accumulators<u32> accumulators(workers_for(threads, count), (kContexts + 1) * 256);
  parallel_for(threads, count, [&](int worker, i64 tile) {
    kernels.tiles.count(picture, model, tiles[tile], scratch.of(worker), accumulators.of(worker));
  });
  std::fill_n(counts, kContexts * kTokens, 0);
  for (int worker = 0; worker < workers_for(threads, count); ++worker)
    for (int context = 0; context < kContexts; ++context) {
      const u32* const by_symbol = accumulators.of(worker) + 256 * context;
      u32 is_used = 0;
      for (u32 symbol = 0; symbol < 256; ++symbol) is_used |= by_symbol[symbol];
      for (u32 symbol = 0; is_used && symbol < 256; ++symbol)
        counts[context * kTokens + int(token_of(symbol))] += by_symbol[symbol];
    }
}

void Engine::encode(const Picture& picture, const Model& model, const EncodingTables& tables,
                    const Rect* tiles, i64 count, u8* coded, i64* spans) const {
  const WorkerScratch scratch(workers_for(threads, count));
  // Each run of tiles is written backwards into its own region. Nothing has to be moved afterwards,
  // and the pieces are large enough for the checksum to release the GIL.
  constexpr int kRunsEach = 32;
  if (!count) return;
  for (i64 tile = 0, end = 0; tile < count; ++tile)
    spans[2 * tile] = end +=
        kSlackBytes + 2 * u16s_of(model.layout) * tiles[tile].width * tiles[tile].height;
  const i64 run = threads > 1 ? larger<i64>(count / (kRunsEach * threads), 1) : count;
  parallel_for(threads, (count + run - 1) / run, [&](int worker, i64 number) {
    const i64 first = number * run, last = smaller(first + run, count) - 1;
    for (i64 tile = last, end = spans[2 * last]; tile >= first; --tile) {
      i64* span = spans + 2 * tile;
      span[1] = kernels.tiles.encode(picture, model, tables, tiles[tile], scratch.of(worker),
                                     coded + end);
      span[0] = end -= span[1];
    }
  });
}

bool Engine::decode(const Picture& picture, const Model& model, const u32* entries,
                    const Rect* tiles, i64 count, const u8* coded, i64 size,
                    const i64* spans) const {
  const i64 each = count >= 2 * threads ? 2 : 1, jobs = (count + each - 1) / each;
  const WorkerScratch scratch(workers_for(threads, jobs));
  const auto tables = decoding_tables(entries);
  std::atomic<bool> whole{true};
  parallel_for(threads, jobs, [&](int worker, i64 job) {
    u8* padded = static_cast<u8*>(scratch.of(worker)) + 2 * kTileScratchBytes;
    CodedTile taken[2];
    int taken_count = 0;
    for (i64 tile = job * each; tile < smaller((job + 1) * each, count); ++tile) {
      const u8* bytes = coded + spans[2 * tile];
      const i64 length = spans[2 * tile + 1];
      if (size - spans[2 * tile] < length + kSlackBytes) {
        std::memcpy(padded, bytes, size_t(smaller<i64>(length, kMaxTileBytes)));
        bytes = padded;
        padded += kMaxTileBytes + kSlackBytes;
      }
      taken[taken_count++] = {picture, tiles[tile], bytes, length};
    }
    if (whole &&
        !kernels.reader.decode_tiles(taken, taken_count, model, *tables, scratch.of(worker)))
      whole = false;
  });
  return whole;
}

}  // namespace gc
