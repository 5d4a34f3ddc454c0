// Sums for the fit of the wavefront coder's weights.
//
// Samples are stored as [channel][column][sample]. After the target and the features comes a column
// of classes, where -1 marks a copy, or a lane past the end of its run.
#include "pixel.h"
// Lanes must come first.
#include "../common/fit.h"

using namespace gc;
using namespace gc::GC_TARGET;

constexpr int kClassColumn = kColumns;
static_assert(kMoments <= kBlock, "each thread of a block owns one moment");

struct RunSource {
  Picture picture;
  const Layout& layout;
  int x, y;

  GC_INLINE i64 at(int dx, int dy) const {
    return i64(within(y + dy, 0, picture.height - 1)) * picture.width +
           within(x + dx, 0, picture.width - 1);
  }
  GC_INLINE U16s pixel(int dx, int dy) const { return u16s_in(fetch(picture, layout, at(dx, dy))); }
  GC_INLINE Pixel sdr(int dx, int dy) const {
    return pixel_of(sdr_word(picture.guide, at(dx, dy)));
  }
};

struct ColumnSink {
  i16* thread_samples;
  int samples;
  bool real;

  template <int Count>
  GC_INLINE void add(int channel, Lanes target, const Features<Count>& features) {
    i16* first = thread_samples + channel * (kColumns + 1) * samples;
    first[0] = i16(target.v);
    GC_UNROLL
    for (int i = 0; i < Count; ++i) first[(i + 1) * samples] = i16(features.value[i].v);
    first[kClassColumn * samples] = i16(real ? features.weight_class.v : -1);
  }
};

// Each warp handles one run.
extern "C" __global__ void __launch_bounds__(256)
    sample_runs(u8* pixels, const u8* table, i32 width, i32 height, i32 has_table,
                const Model* model, const Rect* runs, i32 count, i16* columns) {
  const int sample = int(blockIdx.x * kBlock + threadIdx.x);
  if (sample >= count * kLanes) return;
  const Rect run = runs[sample / kLanes];
  const bool guided = has_table && !model->layout.planes;
  const u16* const maps = has_table && !guided ? reinterpret_cast<const u16*>(table) : nullptr;
  const RunSource source = {{pixels, guided ? table : nullptr, width, height, maps},
                            model->layout,
                            run.x + lane(),
                            run.y};
  ColumnSink sink = {columns + sample, count * kLanes, lane() < run.width};
  sample_pixel(*model, guided, source, sink);
}

struct Batch {
  i16 weighed[kBlock][kColumns];
  i16 group[kBlock];
  i32 sums[kClasses][kBlock];  // a thread has its own column, so it needs no atomics
};
__shared__ Batch batch;

// First each thread weights one sample. Then each thread sums one product over all the samples.
template <int Count>
GC_INLINE void add_batch(const i16* columns, int samples, const u8 (*weights)[kClasses],
                         u64* moments) {
  const int thread = int(threadIdx.x), sample = int(blockIdx.x) * kBlock + thread;
  const int group = sample < samples ? columns[kClassColumn * samples + sample] : -1;
  batch.group[thread] = i16(group);
  if (group >= 0) {
    Lanes values[Count + 1];
    GC_UNROLL
    for (int i = 0; i <= Count; ++i) values[i] = columns[i * samples + sample];
    weigh_sample<Count>(values, group, weights);
    GC_UNROLL
    for (int i = 0; i <= Count; ++i) batch.weighed[thread][i] = i16(values[i].v);
  }
  __syncthreads();

  int row = 0, column = thread;
  while (column > row) column -= ++row;
  if (row > Count && thread != kPairs) return;
  for (int k = 0; k < kClasses; ++k) batch.sums[k][thread] = 0;
  for (int s = 0; s < kBlock; ++s)
    if (batch.group[s] >= 0)
      batch.sums[batch.group[s]][thread] +=
          thread == kPairs ? 1 : batch.weighed[s][row] * batch.weighed[s][column];
  for (int k = 0; k < kClasses; ++k)
    if (batch.sums[k][thread])
      atomicAdd(moments + k * kMoments + thread, u64(i64(batch.sums[k][thread])));
}

// The grid's dimensions are batches and channels.
extern "C" __global__ void __launch_bounds__(256)
    add_moments(const i16* columns, i32 samples, i32 guided, const Model* model, u64* moments) {
  const int channel = int(blockIdx.y);
  with_feature_count(model->layout, guided, channel, [&](auto count) {
    add_batch<decltype(count)::value>(columns + channel * (kColumns + 1) * samples, samples,
                                      model->weights[channel],
                                      moments + channel * kClasses * kMoments);
  });
}
