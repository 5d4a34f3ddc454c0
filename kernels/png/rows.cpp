#include "rows.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>

namespace gc::png {
namespace {

enum Filter : u8 { kNone, kSub, kUp, kAverage, kPaeth };

inline u8 paeth(i16 left, i16 above, i16 corner) {
  const i16 from_left = i16(std::abs(above - corner)), from_above = i16(std::abs(left - corner));
  const i16 from_corner = i16(std::abs(left + above - 2 * corner));
  const i16 other = from_above <= from_corner ? above : corner;
  return u8(from_left <= std::min(from_above, from_corner) ? left : other);
}

// Calls `apply(index, prediction)` for each byte of a row, in order. Both rows are preceded by
// `step` zeros.
template <class Apply>
bool predict(u8 filter, const u8* row, const u8* above, size_t step, size_t count, Apply apply) {
  const u8* const left = row - step;
  const u8* const corner = above - step;
  const auto each = [&](auto prediction) {
    for (size_t i = 0; i < count; ++i) apply(i, u8(prediction(i)));
  };
  if (filter == kNone) each([](size_t) { return 0; });
  if (filter == kSub) each([=](size_t i) { return left[i]; });
  if (filter == kUp) each([=](size_t i) { return above[i]; });
  if (filter == kAverage) each([=](size_t i) { return (left[i] + above[i]) >> 1; });
  if (filter == kPaeth) each([=](size_t i) { return paeth(left[i], above[i], corner[i]); });
  return filter <= kPaeth;
}

// Copies whole pixels between a row and the picture. PNG has a sample's high byte first.
void copy_pixels(const Layout& layout, size_t count, const u8* from, size_t from_step, u8* to,
                 size_t to_step) {
  const size_t run = layout.pixel_bytes() * (from_step == to_step ? std::exchange(count, 1) : 1);
  for (size_t pixel = 0; pixel < count; ++pixel) {
    const u8* const source = from + pixel * from_step;
    u8* const target = to + pixel * to_step;
    if (layout.depth == 8) std::copy_n(source, run, target);
    for (size_t i = 0; layout.depth == 16 && i < run; i += 2) {
      target[i] = source[i + 1];
      target[i + 1] = source[i];
    }
  }
}

// Packs samples of under 8 bits, the first one highest.
void pack(const u8* samples, size_t step, size_t count, u32 depth, u8* row) {
  size_t done = 0;
  for (; step == 1 && depth == 1 && done + 8 <= count; done += 8) {
    u64 eight;
    std::memcpy(&eight, samples + done, sizeof eight);
    *row++ = u8(eight * 0x8040201008040201 >> 56);  // moves each byte's low bit into the top byte
  }
  while (done < count) {
    u32 byte = 0;
    for (u32 bit = 0; bit < 8; bit += depth, ++done)
      byte = byte << depth | (done < count ? samples[done * step] : 0);
    *row++ = u8(byte);
  }
}

// Calls `convert(pass, offset, row, above)` for each row, until it returns false. The offset is
// that of the row's first sample, and `above` is what the last call left in its `row`.
template <class Convert>
bool for_each_row(const Layout& layout, Convert convert) {
  const size_t step = layout.pixel_bytes();
  for (const Pass& pass : layout.passes()) {
    Vector<u8> rows(saturated_size(2 * (step + pass.row_bytes)));
    u8* row = rows.data() + step;
    u8* above = row + rows.size() / 2;
    for (size_t y = pass.y; y < layout.height; y += pass.y_step, std::swap(row, above))
      if (!convert(pass, (y * layout.width + pass.x) * step, row, above)) return false;
  }
  return true;
}

}  // namespace

Vector<Pass> Layout::passes() const {
  // Each has x, y and the two steps. The first is for a picture with no interlacing.
  static constexpr u8 kGrids[][4] = {{0, 0, 1, 1}, {0, 0, 8, 8}, {4, 0, 8, 8}, {0, 4, 4, 8},
                                     {2, 0, 4, 4}, {0, 2, 2, 4}, {1, 0, 2, 2}, {0, 1, 1, 2}};
  Vector<Pass> listed;
  for (int number = is_interlaced; number < (is_interlaced ? 8 : 1); ++number) {
    const auto [x, y, x_step, y_step] = kGrids[number];
    if (x >= width || y >= height) continue;
    const u32 columns = (width - x - 1) / x_step + 1;
    const u64 row_bytes = (u64(columns) * channels * depth + 7) / 8;
    listed.push_back({x, y, x_step, y_step, columns, (height - y - 1) / y_step + 1, row_bytes});
  }
  return listed;
}

u64 Layout::rows() const {
  u64 count = 0;
  for (const Pass& pass : passes()) count += pass.height;
  return count;
}

u64 Layout::filtered_bytes() const {
  u64 count = 0;
  for (const Pass& pass : passes()) count += pass.height * (1 + pass.row_bytes);
  return count;
}

bool filter_rows(const Layout& layout, const u8* samples, const u8* filters, u8* filtered) {
  const size_t step = layout.pixel_bytes();
  const u32 depth = layout.depth;
  return for_each_row(layout, [&](const Pass& pass, size_t offset, u8* row, const u8* above) {
    const size_t count = size_t(pass.row_bytes);
    const u8* const first = samples + offset;
    if (depth >= 8) {
      copy_pixels(layout, pass.width, first, step * pass.x_step, row, step);
    } else {
      pack(first, pass.x_step, pass.width, depth, row);
    }
    const u8 filter = *filtered = *filters++;
    u8* const to = filtered + 1;
    filtered = to + count;
    return predict(filter, row, above, step, count,
                   [=](size_t i, u8 prediction) { to[i] = u8(row[i] - prediction); });
  });
}

bool unfilter_rows(const Layout& layout, const u8* filtered, u8* samples) {
  const size_t step = layout.pixel_bytes();
  const u32 depth = layout.depth;
  return for_each_row(layout, [&](const Pass& pass, size_t offset, u8* row, const u8* above) {
    const size_t count = size_t(pass.row_bytes);
    const u8* const from = filtered + 1;
    if (!predict(*filtered, row, above, step, count,
                 [=](size_t i, u8 prediction) { row[i] = u8(from[i] + prediction); }))
      return false;
    filtered = from + count;
    u8* const first = samples + offset;
    if (depth >= 8) copy_pixels(layout, pass.width, row, step, first, step * pass.x_step);
    for (u64 x = 0, bit = 0; depth < 8 && x < pass.width; ++x, bit += depth)
      first[x * pass.x_step] = u8(u8(row[bit / 8] << bit % 8) >> (8 - depth));
    return true;
  });
}

}  // namespace gc::png
