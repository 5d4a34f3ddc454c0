// Sums for the fit of the wavefront coder's weights. Compiled once for each SIMD level.
#include "kernels.h"
#include "simd.h"
// Lanes must come first.
#include "../common/fit.h"

namespace gc {
namespace GC_TARGET {
namespace {

// The lanes lie along a row. Places outside the picture take its nearest pixel.
class RunSource {
 public:
  RunSource(const Picture& picture, Rect run) {
    for (int row = 0; row < 4; ++row) {
      const i64 first = i64(within(run.y + row - 2, 0, picture.height - 1)) * picture.width;
      for (int i = 0; i < kLanes + 3; ++i) {
        const i64 at = first + within(run.x + i - 2, 0, picture.width - 1);
        if (row < 3) pixels[row][i] = load_unaligned<u32>(picture.rgbe + 4 * at);
        if (picture.sdr)
          guides[row][i] = load_unaligned<u16>(picture.sdr + 3 * at) | u32(picture.sdr[3 * at + 2])
                                                                           << 16;
      }
    }
  }

  Pixel pixel(int dx, int dy) const { return load_pixels(&pixels[2 + dy][2 + dx]); }
  Pixel sdr(int dx, int dy) const { return load_pixels(&guides[2 + dy][2 + dx]); }

 private:
  u32 pixels[3][kLanes + 3], guides[4][kLanes + 3];
};

struct Sorter {
  SampleBlocks& sorted;
  SampleBlock* open[kChannels * kClasses];
  int length;

  template <int Count>
  void add(int channel, Lanes target, const Features<Count>& features) {
    i16 columns[Count + 1][kLanes], groups[kLanes];
    store(groups, features.group);
    store(columns[0], target);
    for (int i = 0; i < Count; ++i) store(columns[i + 1], features.value[i]);
    for (int lane = 0; lane < length; ++lane) {
      const int owner = channel * kClasses + groups[lane];
      const int place = sorted.counts[owner]++ % kLanes;
      if (place == 0) {
        sorted.owners[sorted.used] = u8(owner);
        open[owner] = sorted.blocks + sorted.used++;
        std::memset(open[owner], 0, sizeof columns);
      }
      SampleBlock& block = *open[owner];
      for (int i = 0; i <= Count; ++i) block.column[i][place] = columns[i][lane];
    }
  }
};

void sample(const Picture& picture, const Model& model, const Rect* runs, int count,
            SampleBlocks& sorted) {
  Sorter sorter = {sorted, {}, 0};
  for (int i = 0; i < count; ++i) {
    const RunSource source(picture, runs[i]);
    sorter.length = runs[i].width;
    if (picture.sdr) {
      sample_pixel<true>(model, source, sorter);
    } else {
      sample_pixel<false>(model, source, sorter);
    }
  }
}

template <int Count>
void add_channel(const SampleBlocks& sorted, const Model& model, int channel,
                 i64 (*moments)[kMoments]) {
  constexpr int kUsed = (Count + 1) * (Count + 2) / 2;
  constexpr int kBlocksPerSum = 256;  // two products each
  alignas(64) i32 partial[kUsed][16] = {};
  for (int group = 0; group < kClasses; ++group) {
    const int owner = channel * kClasses + group;
    const int blocks = (sorted.counts[owner] + kLanes - 1) / kLanes;
    moments[owner][kPairs] += sorted.counts[owner];
    for (int at = 0, done = 0; done < blocks; ++at) {
      if (sorted.owners[at] != owner) continue;
      Lanes columns[Count + 1];
      for (int i = 0; i <= Count; ++i) columns[i] = load(sorted.blocks[at].column[i]);
      weigh_sample<Count>(columns, group, model.weights[channel]);
      for (int i = 0, pair = 0; i <= Count; ++i)
        for (int j = 0; j <= i; ++j) add_products(partial[pair++], columns[i], columns[j]);
      if (++done % kBlocksPerSum && done < blocks) continue;
      for (int pair = 0; pair < kUsed; ++pair) {
        i64 sum = 0;
        for (i32 part : partial[pair]) sum += part;
        moments[owner][pair] += sum;
      }
      std::memset(partial, 0, sizeof partial);
    }
  }
}

template <bool Guided>
void add_channels(const SampleBlocks& sorted, const Model& model, i64 (*moments)[kMoments]) {
  add_channel<kFeatures<Guided, 0>>(sorted, model, 0, moments);
  add_channel<kFeatures<Guided, 1>>(sorted, model, 1, moments);
  add_channel<kFeatures<Guided, 2>>(sorted, model, 2, moments);
  add_channel<kFeatures<Guided, 3>>(sorted, model, 3, moments);
}

void add_moments(const SampleBlocks& sorted, const Model& model, bool guided,
                 i64 (*moments)[kMoments]) {
  (guided ? add_channels<true> : add_channels<false>)(sorted, model, moments);
}

}  // namespace

const FitKernels fit_kernels = {sample, add_moments};

}  // namespace GC_TARGET
}  // namespace gc
