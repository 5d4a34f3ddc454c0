// The paper's estimator, one row at a time. Compiled once for each instruction set.
// S* is never stored: each kernel restores the stretch of the preview that it is about to use.
#include "../common/slrme.h"

#include "kernels.h"
#include "simd.h"

namespace gc {
namespace GC_TARGET {
namespace {

constexpr int kStretch = 512;

struct Restored {
  u16 level[3 * kStretch];
  int length;

  Restored(const Picture& picture, int x, int y, int blur)
      : length(smaller(kStretch, picture.width - x)) {
    const auto row = [&](int at) {
      return picture.guide + 3 * (i64(within(at, 0, picture.height - 1)) * picture.width + x);
    };
    const u8 *above = row(y - 1), *centre = row(y), *below = row(y + 1);
    u16 padded[3 * (kStretch + 2)];
    u16* column = padded + 3;
    const int count = 3 * length;
    for (int i = 0; i < count; ++i) column[i] = blur_taps(above[i], centre[i], below[i], u16(blur));
    for (int c = 0; c < 3; ++c) {
      const int left = x ? c - 3 : c, right = count + c - (x + length < picture.width ? 0 : 3);
      column[c - 3] = blur_taps(above[left], centre[left], below[left], u16(blur));
      column[count + c] = blur_taps(above[right], centre[right], below[right], u16(blur));
    }
    for (int i = 0; i < count; ++i)
      level[i] = restored_level(blur_taps(column[i - 3], column[i], column[i + 3], u16(blur)));
  }
};

// Sums in 32 bits. Each takes two products under 2^24 from a block of pixels, so they last for
// 64 blocks.
class PartialSums {
 public:
  PartialSums(i64 (*totals)[kSlrmeSums], void* scratch)
      : totals(totals), partial(static_cast<i32 (*)[kSlrmeSums][16]>(scratch)) {}

  ~PartialSums() {
    for (int exponent = 0; exponent < 256; ++exponent)
      if (blocks[exponent]) flush(exponent);
  }

  void add(int exponent, Mask members, const Pixel& pixel, const Lanes* levels) {
    auto& sums = partial[exponent];
    if (!blocks[exponent]) std::memset(sums, 0, sizeof sums);
    const Lanes one = select(members, 1, 0);
    add_products(sums[0], one, one);
    for (int c = 0; c < 3; ++c) {
      const Lanes level = select(members, levels[c], 0);
      add_products(sums[1 + 4 * c], level, one);
      add_products(sums[2 + 4 * c], level, level);
      add_products(sums[3 + 4 * c], pixel.byte[c], one);
      add_products(sums[4 + 4 * c], pixel.byte[c], level);
    }
    if (++blocks[exponent] == 64) flush(exponent);
  }

 private:
  i64 (*totals)[kSlrmeSums];
  u8 blocks[256] = {};
  i32 (*partial)[kSlrmeSums][16];

  void flush(int exponent) {
    for (int k = 0; k < kSlrmeSums; ++k) {
      i64 sum = 0;
      for (i32 part : partial[exponent][k]) sum += part;
      totals[exponent][k] += sum;
    }
    blocks[exponent] = 0;
  }
};

void add_stretch(const Picture& picture, int x, int y, int blur, PartialSums& sums) {
  const Restored restored(picture, x, y, blur);
  const u8* rgbe = picture.pixels + 4 * (i64(y) * picture.width + x);
  i16 planes[3][kStretch] = {};
  u8 exponents[kStretch];
  for (int i = 0; i < restored.length; ++i)
    for (int c = 0; c < 3; ++c) planes[c][i] = i16(restored.level[3 * i + c]);
  for (int i = 0; i < restored.length; ++i)
    exponents[i] = u8(load_unaligned<u32>(rgbe + 4 * i) >> 24);
  std::memset(exponents + restored.length, exponents[restored.length - 1],
              kStretch - restored.length);
  for (int at = 0; at < restored.length; at += kWidth) {
    const int left = restored.length - at;
    const Pixel pixel = load_some(rgbe + 4 * at, left);
    const Lanes levels[3] = {load(planes[0] + at), load(planes[1] + at), load(planes[2] + at)};
    const Mask real = lane_index() < left;
    u8 lowest = 255, highest = 0;
    GC_KEEP_LOOP
    for (int i = 0; i < kWidth; ++i)
      lowest = smaller(lowest, exponents[at + i]), highest = larger(highest, exponents[at + i]);
    for (int exponent = lowest; exponent <= highest; ++exponent)
      if (highest - lowest < 6 || std::memchr(exponents + at, exponent, kWidth))
        sums.add(exponent, real & (pixel.byte[3] == exponent), pixel, levels);
  }
}

void add_sums(const Picture& picture, int first, int last, int row_step, int blur, void* scratch,
              i64 (*totals)[kSlrmeSums]) {
  PartialSums sums(totals, scratch);
  for (int y = first; y < last; y += row_step)
    for (int x = 0; x < picture.width; x += kStretch) add_stretch(picture, x, y, blur, sums);
}

struct Estimates {
  i16 mantissa[3 * kStretch];

  // Copying each pixel's lines into place is much faster than six gathers.
  Estimates(const Restored& restored, const PaddedLines& padded, const u8* exponents) {
    i32 slope[3 * kStretch + 1], offset[3 * kStretch + 1];
    const u8* lines = reinterpret_cast<const u8*>(&padded);
    for (int i = 0; i < restored.length; ++i) {
      std::memcpy(slope + 3 * i, lines + 12 * exponents[i], 16);
      std::memcpy(offset + 3 * i, lines + sizeof(Lines::slope) + 12 * exponents[i], 16);
    }
    for (int i = 0; i < 3 * restored.length; ++i)
      mantissa[i] = i16(estimate_mantissa(slope[i], offset[i], restored.level[i]));
  }
};

void slrme_forward(const Picture& picture, int y, int blur, const PaddedLines& lines,
                   u16* __restrict residuals, u8* __restrict exponents) {
  for (int x = 0; x < picture.width; x += kStretch) {
    const Restored restored(picture, x, y, blur);
    const i64 at = i64(y) * picture.width + x;
    const u8* rgbe = picture.pixels + 4 * at;
    for (int i = 0; i < restored.length; ++i)
      exponents[at + i] = u8(load_unaligned<u32>(rgbe + 4 * i) >> 24);
    const Estimates estimates(restored, lines, exponents + at);
    for (int i = 0; i < restored.length; ++i) {
      const u32 pixel = load_unaligned<u32>(rgbe + 4 * i);
      decorrelate(i32(pixel & 255) - estimates.mantissa[3 * i],
                  i32(pixel >> 8 & 255) - estimates.mantissa[3 * i + 1],
                  i32(pixel >> 16 & 255) - estimates.mantissa[3 * i + 2], residuals + 3 * (at + i));
    }
  }
}

void slrme_inverse(const Picture& picture, int y, int blur, const PaddedLines& lines,
                   const u16* residuals, const u8* exponents) {
  for (int x = 0; x < picture.width; x += kStretch) {
    const Restored restored(picture, x, y, blur);
    const i64 at = i64(y) * picture.width + x;
    const Estimates estimates(restored, lines, exponents + at);
    u32 pixels[kStretch];
    for (int i = 0; i < restored.length; ++i) {
      i32 red, green, blue;
      correlate(residuals + 3 * (at + i), red, green, blue);
      pixels[i] = u32((red + estimates.mantissa[3 * i]) & 255) |
                  u32((green + estimates.mantissa[3 * i + 1]) & 255) << 8 |
                  u32((blue + estimates.mantissa[3 * i + 2]) & 255) << 16 |
                  u32(exponents[at + i]) << 24;
    }
    std::memcpy(picture.pixels + 4 * at, pixels, size_t(4 * restored.length));
  }
}

}  // namespace

const SlrmeKernels slrme_kernels = {add_sums, slrme_forward, slrme_inverse};

}  // namespace GC_TARGET
}  // namespace gc
