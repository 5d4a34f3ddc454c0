#include "exr_gather.h"

#include <algorithm>

#include "exr_blocks.h"
#include "packing.h"
#include "run.h"

namespace gc::reader {
namespace {

// The result, from one of its channels on.
struct Result {
  const ReaderKernels& kernels;
  const Shape& shape;
  u8* first;
  size_t row_stride;

  Result channel(size_t place) const {
    return {kernels, shape, first + place * size_t(shape.sample().bytes), row_stride};
  }

  // Takes `count` samples that lie `stride` bytes apart, for the pixels of row y from x on.
  void take(const u8* from, i64 stride, gpucodec_type type, i64 count, i32 x, i32 y) const {
    constexpr i64 kBatchPixels = 256;
    const auto copy = sample_type(type).bytes == 2 ? exr::gather<u16> : exr::gather<u32>;
    const size_t bytes = size_t(shape.sample().bytes), step = size_t(shape.pixel_bytes());
    u8* to = first + size_t(y) * row_stride + size_t(x) * step;
    for (i64 done = 0; done < count; done += kBatchPixels) {
      alignas(4) u8 samples[4 * kBatchPixels], floats[4 * kBatchPixels];
      const i64 length = std::min(kBatchPixels, count - done);
      copy(from + done * stride, stride, length, samples);
      if (type != shape.type) to_float32(kernels, samples, type, length, floats);
      const u8* next = type == shape.type ? samples : floats;
      for (i64 i = 0; i < length; ++i, to += step, next += bytes)
        bytes == 2 ? store(to, load<u16>(next)) : store(to, load<u32>(next));
    }
  }
};

void gather_coded(const File& file, const ExrView& view, Rect region, const Result& result) {
  const Vector<ChannelLocation>& locations = file.exr->locations[view.level];
  const Vector<ExrChannel>& channels = file.exr->part_of(view.level).channels;
  Buffer is_done(view.channels.size());
  for (size_t first = 0; first < is_done.size(); ++first) {
    if (is_done[first]) continue;
    const u32 number = locations[view.channels[first]].picture;
    const Stored& picture = file.pictures[number];
    const Plan plan(picture, region);
    const RawBytes pixels(to_size(bytes_in(region, picture.shape)));
    run(plan, false, nullptr, pixels.data());
    for (size_t place = first; place < is_done.size(); ++place) {
      const u32 channel = view.channels[place];
      if (locations[channel].picture != number) continue;
      const i64 step = i64(picture.shape.pixel_bytes());
      const u8* row =
          pixels.data() + locations[channel].channel * u32(picture.shape.sample().bytes);
      for (i32 y = 0; y < region.height; ++y, row += step * region.width)
        result.channel(place).take(row, step, type_of(channels[channel]), region.width, 0, y);
      is_done[place] = true;
    }
  }
}

void gather_kept(const File& file, const ExrView& view, Rect region, const Result& result) {
  const ExrLevel& level = file.exr->head->levels[view.level];
  const ExrPart& part = file.exr->part_of(view.level);
  const BlockTable block_table = file.exr->block_table();
  Vector<size_t> starts = {0};  // of each channel in a row of one pixel, and then its end
  for (const ExrChannel& each : part.channels)
    starts.push_back(starts.back() + size_t(exr::bytes_of(each.type)));
  // A thread holds a block compressed, inflated and reordered, and inflating grows by doubling.
  const u64 block_bytes = product(level.block_width * level.block_height, starts.back());
  const int threads = affordable_threads(file.container.settings.threads, product(4, block_bytes));
  charged_parallel_for(threads, i64(level.block_count()), [&](int, i64 block) {
    const Rect area = level.area_of(u64(block));
    const i32 left = std::max(area.x, region.x), top = std::max(area.y, region.y);
    const i32 right = std::min(area.x + area.width, region.x + region.width);
    const i32 bottom = std::min(area.y + area.height, region.y + region.height);
    if (left >= right || top >= bottom) return;
    Cursor kept = block_table.blocks[block_table.firsts[view.level] + size_t(block)].data;
    const size_t width = size_t(area.width), row_bytes = to_size(u64(width) * starts.back());
    const Buffer plain =
        decompressed(kept.rest(), part.compression, to_size(product(row_bytes, u64(area.height))));
    for (i32 y = top; y < bottom; ++y)
      for (size_t place = 0; place < view.channels.size(); ++place) {
        const u32 channel = view.channels[place];
        const int bytes = exr::bytes_of(part.channels[channel].type);
        const u8* const row = &plain[size_t(y - area.y) * row_bytes + width * starts[channel]];
        result.channel(place).take(row + i64(left - area.x) * bytes, bytes,
                                   type_of(part.channels[channel]), right - left, left - region.x,
                                   y - region.y);
      }
  });
}

}  // namespace

void check_gathering(const File& file, const Array& array, Rect region) {
  const StoredExr& exr = *file.exr;
  const ExrView& view = array.view;
  const ExrLevel& level = exr.head->levels[view.level];
  if (view.is_chroma)
    unsupported_array(
        "it is a luminance-chroma OpenEXR picture, which this library can only restore");
  const Settings& settings = file.container.settings;
  settings.check_pixels(level.width, level.height);
  if (exr.locations[view.level].empty()) {
    const BlockTable block_table = exr.block_table();
    u64 compressed_bytes = 0;
    for (size_t block = 0; block < level.block_count(); ++block)
      compressed_bytes += block_table.blocks[block_table.firsts[view.level] + block].data.left();
    check_decompressible(*exr.head, level, compressed_bytes);
  } else {
    // Every channel of a picture is decoded, whether or not the array needs it.
    Vector<u32> needed;
    u64 decoded_bytes = 0;
    for (const u32 channel : view.channels) {
      const u32 number = exr.locations[view.level][channel].picture;
      if (std::count(needed.begin(), needed.end(), number)) continue;
      needed.push_back(number);
      decoded_bytes = sum(decoded_bytes, bytes_in(region, file.pictures[number].shape));
    }
    settings.check_bytes(decoded_bytes);
    for (const u32 number : needed) Plan(file.pictures[number], region);
  }
  for (const u32 channel : view.channels)
    if (exr.part_of(view.level).channels[channel].type == exr::SampleType::kUint32 &&
        array.shape.type != GPUCODEC_UINT32)
      unsupported_array(
          "it mixes integer and float channels, which this library decodes only separately");
  settings.check_bytes(bytes_in(region, array.shape));
}

void gather(const File& file, const Array& array, Rect region, const Shape& shape, u8* out,
            size_t stride) {
  const Result result = {*file.container.settings.kernels, shape, out, stride};
  (file.exr->locations[array.view.level].empty() ? gather_kept : gather_coded)(file, array.view,
                                                                               region, result);
}

}  // namespace gc::reader
