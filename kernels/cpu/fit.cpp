// Sums for the fit of the wavefront coder's weights. Compiled once for each instruction set.
#include "kernels.h"
#include "simd.h"
// Lanes must come first.
#include "../common/fit.h"

namespace gc {
namespace GC_TARGET {
namespace {

// The lanes lie along a row. Positions outside the picture take the nearest pixel's value.
class RunSource {
 public:
  int part = 0;

  RunSource(const Picture& picture, const Layout& layout, Rect run) {
    const bool is_guided = picture.guide;
    const bool is_inside = run.x >= 2 && run.x + kLanes + 1 <= picture.width;
    for (int row = 0; row < 3 + is_guided; ++row) {
      const i64 first = i64(within(run.y + row - 2, 0, picture.height - 1)) * picture.width;
      const auto at = [&](int i) { return first + within(run.x + i - 2, 0, picture.width - 1); };
      for (int i = 0; is_guided && i < kSpan; ++i)
        std::memcpy(&second[row][i], picture.guide + 3 * at(i), 3);
      for (int number = 0; number < layout.planes; ++number) {
        const KeyPlane plane(picture, layout, number);
        u32* words = (number < 2 ? pixels : second)[row];
        for (int i = 0; i < kSpan; ++i) words[i] |= u32(plane.get(at(i))) << 16 * (number % 2);
      }
      if (layout.planes || row == 3) continue;
      if (is_inside) std::memcpy(pixels[row], picture.pixels + 4 * at(0), 4 * kSpan);
      for (int i = 0; !is_inside && i < kSpan; ++i)
        pixels[row][i] = load_unaligned<u32>(picture.pixels + 4 * at(i));
    }
  }

  GC_INLINE U16s pixel(int dx, int dy) const {
    U16s loaded;
    load_words(&pixels[2 + dy][2 + dx + part * kWidth], loaded.part[0], loaded.part[1]);
    load_words(&second[2 + dy][2 + dx + part * kWidth], loaded.part[2], loaded.part[3]);
    return loaded;
  }
  GC_INLINE Pixel sdr(int dx, int dy) const {
    return load_pixels(&second[2 + dy][2 + dx + part * kWidth]);
  }

 private:
  static constexpr int kSpan = kLanes + 3;
  u32 pixels[4][kSpan] = {}, second[4][kSpan] = {};  // the third and fourth keys, or the guide
};

struct Sorter {
  SampleBlocks& sorted;
  int length;

  template <int Count>
  GC_INLINE void add(int channel, Lanes target, const Features<Count>& features) {
    i16 columns[Count + 1][kWidth], groups[kWidth];
    store(groups, features.weight_class);
    store(columns[0], target);
    for (int i = 0; i < Count; ++i) store(columns[i + 1], features.value[i]);
    sort<Count>(channel, columns, groups);
  }

  template <int Count>
  GC_APART void sort(int channel, const i16 (*columns)[kWidth], const i16* groups) {
    for (int lane = 0; lane < length; ++lane) {
      if (groups[lane] < 0) continue;
      const int owner = channel * kClasses + groups[lane];
      const int place = sorted.counts[owner]++ % kLanes;
      if (place == 0) {
        SampleBlock* fresh = sorted.unused++;
        fresh->older = sorted.newest[owner], sorted.newest[owner] = fresh;
        std::memset(fresh->column, 0, (Count + 1) * sizeof fresh->column[0]);
      }
      SampleBlock& block = *sorted.newest[owner];
      for (int i = 0; i <= Count; ++i) block.column[i][place] = columns[i][lane];
    }
  }
};

void sample(const Picture& picture, const Model& model, const Rect* runs, int count,
            SampleBlocks& sorted) {
  Sorter sorter = {sorted, 0};
  for (int i = 0; i < count; ++i) {
    RunSource source(picture, model.layout, runs[i]);
    GC_EACH_OF (part, kParts) {
      source.part = part;
      sorter.length = smaller(runs[i].width - part * kWidth, int(kWidth));
      sample_pixel(model, picture.guide, source, sorter);
    }
  }
}

// Weighted samples, batched so that their products accumulate in registers.
class Products {
 public:
  Products(int columns, i64* moments) : columns(columns), moments(moments) {
    std::memset(partial, 0, sizeof partial[0] * size_t(columns * (columns + 1) / 2));
  }

  template <int Count>
  GC_INLINE void add(const Lanes (&sample)[Count]) {
    for (int i = 0; i < Count; ++i) batch[i][filled] = sample[i];
    if (++filled < kBatch) return;
    multiply();
    if (++batches % kBatchesPerSum == 0) carry();
  }

  void finish() {
    for (int i = 0; i < columns; ++i)
      for (int k = filled; k < kBatch; ++k) batch[i][k] = 0;
    multiply(), carry();
  }

 private:
  static constexpr int kBatch = 8, kBatchesPerSum = 256 / kBatch;  // a sample adds two products
  const int columns;
  i64* const moments;
  int filled = 0, batches = 0;
  Lanes batch[kColumns][kBatch];
  alignas(64) i32 partial[kPairs][kWidth / 2];

  GC_APART void multiply() {
    for (int i = 0, pair = 0; i < columns; ++i) {
      Lanes column_i[kBatch];
      for (int k = 0; k < kBatch; ++k) column_i[k] = batch[i][k];
      for (int j = 0; j <= i; ++j, ++pair) {
        alignas(64) i32 sums[kWidth / 2];
        std::memcpy(sums, partial[pair], sizeof sums);
        GC_UNROLL
        for (int k = 0; k < kBatch; ++k) add_products(sums, column_i[k], batch[j][k]);
        std::memcpy(partial[pair], sums, sizeof sums);
      }
    }
    filled = 0;
  }

  GC_APART void carry() {
    for (int pair = 0; pair < columns * (columns + 1) / 2; ++pair) {
      i64 sum = 0;
      for (i32& part : partial[pair]) sum += part, part = 0;
      moments[pair] += sum;
    }
  }
};

template <int Count>
GC_APART void add_channel(const SampleBlocks& sorted, const Model& model, int channel,
                          i64 (*moments)[kMoments]) {
  for (int group = 0; group < kClasses; ++group) {
    const int owner = channel * kClasses + group;
    if (!sorted.counts[owner]) continue;
    moments[owner][kPairs] += sorted.counts[owner];
    Products products(Count + 1, moments[owner]);
    for (const SampleBlock* block = sorted.newest[owner]; block; block = block->older) {
      if (block->older)
        for (int i = 0; i <= Count; ++i) prefetch(block->older->column[i]);
      GC_EACH_OF (part, kParts) {
        Lanes columns[Count + 1];
        for (int i = 0; i <= Count; ++i) columns[i] = load(block->column[i] + part * kWidth);
        weigh_sample<Count>(columns, group, model.weights[channel]);
        products.add(columns);
      }
    }
    products.finish();
  }
}

void add_moments(const SampleBlocks& sorted, const Model& model, bool guided,
                 i64 (*moments)[kMoments]) {
  for (int channel = 0; channel < kChannels; ++channel)
    with_feature_count(model.layout, guided, channel, [&](auto count) {
      add_channel<decltype(count)::value>(sorted, model, channel, moments);
    });
}

}  // namespace

const FitKernels fit_kernels = {sample, add_moments};

}  // namespace GC_TARGET
}  // namespace gc
