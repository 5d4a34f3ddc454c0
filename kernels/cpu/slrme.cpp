// The paper's estimator, one row at a time. Compiled once for each SIMD level.
// S* is never stored: each kernel restores the stretch of the preview that it is about to use.
#include "../common/slrme.h"

#include "kernels.h"
#include "simd.h"

namespace gc {
namespace GC_TARGET {
namespace {

constexpr int kStretch = 512;

struct Restored {
  u16 level[3][kStretch];
  int length;

  Restored(const Picture& picture, int x, int y, int blur)
      : length(smaller(kStretch, picture.width - x)) {
    const auto row = [&](int at) {
      return picture.sdr + 3 * (i64(within(at, 0, picture.height - 1)) * picture.width + x);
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
    u16 mixed[3 * kStretch];
    for (int i = 0; i < count; ++i)
      mixed[i] = restored_level(blur_taps(column[i - 3], column[i], column[i + 3], u16(blur)));
    for (int i = 0; i < length; ++i)
      for (int c = 0; c < 3; ++c) level[c][i] = mixed[3 * i + c];
  }
};

// Over 512 pixels the 13 sums need 21 bits (S*), 17 (M), 10 (count), 33 (S* S*) and 29 (S* M),
// so they share five 64-bit words.
struct PackedSums {
  u64 levels, mantissas, products[3];

  void move_to(i64* sums) {
    sums[0] += i64(mantissas >> 51);
    for (int c = 0; c < 3; ++c) {
      sums[1 + 4 * c] += i64(levels >> 21 * c & 0x1fffff);
      sums[2 + 4 * c] += i64(products[c] & 0x3ffffffffull);
      sums[3 + 4 * c] += i64(mantissas >> 17 * c & 0x1ffff);
      sums[4 + 4 * c] += i64(products[c] >> 34);
    }
    *this = {};
  }
};

void add_sums(const Picture& picture, int y, int blur, i64 (*sums)[kSlrmeSums]) {
  PackedSums packed[256] = {};
  for (int x = 0; x < picture.width; x += kStretch) {
    const Restored restored(picture, x, y, blur);
    const u8* rgbe = picture.rgbe + 4 * (i64(y) * picture.width + x);
    u64 terms[5][kStretch];
    u32 lowest = 255, highest = 0;
    for (int i = 0; i < restored.length; ++i) {
      const u32 pixel = load_unaligned<u32>(rgbe + 4 * i);
      lowest = smaller(lowest, pixel >> 24), highest = larger(highest, pixel >> 24);
      u64 levels = 0, mantissas = 1ull << 51;
      for (int c = 0; c < 3; ++c) {
        const u32 level = restored.level[c][i], mantissa = pixel >> 8 * c & 255;
        levels |= u64(level) << 21 * c;
        mantissas |= u64(mantissa) << 17 * c;
        terms[2 + c][i] = u64(level * level) | u64(level * mantissa) << 34;
      }
      terms[0][i] = levels, terms[1][i] = mantissas;
    }
    for (int i = 0; i < restored.length; ++i) {
      PackedSums& into = packed[rgbe[4 * i + 3]];
      into.levels += terms[0][i], into.mantissas += terms[1][i];
      for (int c = 0; c < 3; ++c) into.products[c] += terms[2 + c][i];
    }
    for (u32 exponent = lowest; exponent <= highest; ++exponent)
      if (packed[exponent].mantissas) packed[exponent].move_to(sums[exponent]);
  }
}

struct Estimates {
  i32 mantissa[3][kStretch];

  Estimates(const Restored& restored, const Lines& lines, const u8* exponents) {
    i32 index[kStretch];
    for (int i = 0; i < restored.length; ++i) index[i] = exponents[i];
    for (int c = 0; c < 3; ++c) {
      const i32 *slope = lines.slope[c], *offset = lines.offset[c];
      for (int i = 0; i < restored.length; ++i)
        mantissa[c][i] = estimate_mantissa(slope[index[i]], offset[index[i]], restored.level[c][i]);
    }
  }
};

void subtract(const Picture& picture, int y, int blur, const Lines& lines,
              u16* __restrict residuals, u8* __restrict exponents) {
  for (int x = 0; x < picture.width; x += kStretch) {
    const Restored restored(picture, x, y, blur);
    const i64 at = i64(y) * picture.width + x;
    const u8* rgbe = picture.rgbe + 4 * at;
    for (int i = 0; i < restored.length; ++i) exponents[at + i] = rgbe[4 * i + 3];
    const Estimates estimates(restored, lines, exponents + at);
    for (int i = 0; i < restored.length; ++i) {
      const u32 pixel = load_unaligned<u32>(rgbe + 4 * i);
      decorrelate(i32(pixel & 255) - estimates.mantissa[0][i],
                  i32(pixel >> 8 & 255) - estimates.mantissa[1][i],
                  i32(pixel >> 16 & 255) - estimates.mantissa[2][i], residuals + 3 * (at + i));
    }
  }
}

void restore(const Picture& picture, int y, int blur, const Lines& lines, const u16* residuals,
             const u8* exponents) {
  for (int x = 0; x < picture.width; x += kStretch) {
    const Restored restored(picture, x, y, blur);
    const i64 at = i64(y) * picture.width + x;
    const Estimates estimates(restored, lines, exponents + at);
    u32 pixels[kStretch];
    for (int i = 0; i < restored.length; ++i) {
      i32 red, green, blue;
      correlate(residuals + 3 * (at + i), red, green, blue);
      pixels[i] = u32((red + estimates.mantissa[0][i]) & 255) |
                  u32((green + estimates.mantissa[1][i]) & 255) << 8 |
                  u32((blue + estimates.mantissa[2][i]) & 255) << 16 | u32(exponents[at + i]) << 24;
    }
    std::memcpy(picture.rgbe + 4 * at, pixels, size_t(4 * restored.length));
  }
}

}  // namespace

const SlrmeKernels slrme_kernels = {add_sums, subtract, restore};

}  // namespace GC_TARGET
}  // namespace gc
