// The paper's estimator. Blocks stride over patches of 32 x 8 pixels, a warp to a row.
// S* is never stored: each kernel restores its patch of the preview in shared memory.
#include "../common/slrme.h"

#include "pixel.h"

using namespace gc;
using namespace gc::GC_TARGET;

constexpr int kPatchRows = 8;
static_assert(kBlock == kLanes * kPatchRows, "a thread for each pixel of a patch");

struct Place {
  i64 at;
  int y;
  bool inside;
  u32 level[3];  // S*
};

// Calls visit(place) in every thread, inside the picture or not, so that warps stay whole.
template <class Visit>
GC_INLINE void each_restored(const u8* sdr, int width, int height, int blur, Visit visit) {
  constexpr int kRowBytes = 3 * (kLanes + 2);
  __shared__ u8 patch[kPatchRows + 2][kRowBytes];
  const int row = int(threadIdx.x) / kLanes;
  const i64 across = (width + kLanes - 1) / kLanes, down = (height + kPatchRows - 1) / kPatchRows;
  for (i64 number = blockIdx.x; number < across * down; number += gridDim.x) {
    const int left = int(number % across) * kLanes, top = int(number / across) * kPatchRows;
    for (int i = int(threadIdx.x); i < (kPatchRows + 2) * kRowBytes; i += kBlock) {
      const int line = i / kRowBytes, byte = i % kRowBytes;
      const i64 y = within(top + line - 1, 0, height - 1),
                x = within(left + byte / 3 - 1, 0, width - 1);
      patch[line][byte] = sdr[3 * (y * width + x) + byte % 3];
    }
    __syncthreads();
    Place place;
    place.y = top + row;
    place.at = i64(place.y) * width + left + lane();
    place.inside = left + lane() < width && place.y < height;
    GC_UNROLL
    for (int c = 0; c < 3; ++c) {
      u16 column[3];
      GC_UNROLL
      for (int k = 0; k < 3; ++k) {
        const int byte = 3 * (lane() + k) + c;
        column[k] =
            blur_taps(patch[row][byte], patch[row + 1][byte], patch[row + 2][byte], u16(blur));
      }
      place.level[c] = restored_level(blur_taps(column[0], column[1], column[2], u16(blur)));
    }
    visit(place);
    __syncthreads();
  }
}

// Neighbours nearly always share an exponent. So a warp sums each exponent that it holds by
// shuffles, and then makes one atomic for each sum.
GC_INLINE void add_by_exponent(u64 (*sums)[kSlrmeSums], u32 pixel, const Place& place,
                               bool counts) {
  for (u32 waiting = __ballot_sync(kWholeWarp, counts); waiting;) {
    const u32 exponent = __shfl_sync(kWholeWarp, pixel >> 24, __ffs(i32(waiting)) - 1);
    const bool member = counts && pixel >> 24 == exponent;
    const u32 members = __ballot_sync(kWholeWarp, member);
    waiting &= ~members;
    // Over 32 pixels S* needs 17 bits, M 13, S* S* 29 and S* M 25, so they can share words.
    u64 plain[2] = {0, 0}, products[3];
    GC_UNROLL
    for (int c = 0; c < 3; ++c) {
      const u64 level = member ? place.level[c] : 0, mantissa = member ? pixel >> 8 * c & 255 : 0;
      plain[0] |= level << 20 * c, plain[1] |= mantissa << 20 * c;
      products[c] = warp_sum(level * level | level * mantissa << 32);
    }
    const u64 levels = warp_sum(plain[0]), mantissas = warp_sum(plain[1]);
    if (lane() < 12) {
      const int c = lane() / 4, kind = lane() % 4;
      const u64 product = c == 0 ? products[0] : c == 1 ? products[1] : products[2];
      const u64 single = (kind ? mantissas : levels) >> 20 * c & 0xfffff;
      const u64 value = kind % 2 ? product >> 16 * (kind - 1) & 0xffffffffu : single;
      atomicAdd(&sums[exponent][1 + lane()], value);
    } else if (lane() == 12) {
      atomicAdd(&sums[exponent][0], u64(__popc(members)));
    }
  }
}

extern "C" __global__ void __launch_bounds__(256)
    slrme_sums(const u32* rgbe, const u8* sdr, i32 width, i32 height, i32 blur, i32 row_step,
               u64* totals) {
  __shared__ u64 sums[256][kSlrmeSums];
  for (int k = 0; k < kSlrmeSums; ++k) sums[threadIdx.x][k] = 0;
  each_restored(sdr, width, height, blur, [&](const Place& place) {
    const bool counts = place.inside && place.y % row_step == 0;
    add_by_exponent(sums, counts ? rgbe[place.at] : 0, place, counts);
  });
  if (!sums[threadIdx.x][0]) return;
  for (int k = 0; k < kSlrmeSums; ++k)
    atomicAdd(totals + threadIdx.x * kSlrmeSums + k, sums[threadIdx.x][k]);
}

GC_INLINE i32 estimate_at(const Lines& lines, u32 exponent, const Place& place, int c) {
  return estimate_mantissa(lines.slope[exponent][c], lines.offset[exponent][c], place.level[c]);
}

extern "C" __global__ void __launch_bounds__(256)
    slrme_forward(const u32* rgbe, const u8* sdr, i32 width, i32 height, i32 blur,
                  const Lines* lines, u16* residuals, u8* exponents) {
  each_restored(sdr, width, height, blur, [&](const Place& place) {
    if (!place.inside) return;
    const u32 pixel = rgbe[place.at];
    const auto residual = [&](int c) {
      return i32(pixel >> 8 * c & 255) - estimate_at(*lines, pixel >> 24, place, c);
    };
    decorrelate(residual(0), residual(1), residual(2), residuals + 3 * place.at);
    exponents[place.at] = u8(pixel >> 24);
  });
}

extern "C" __global__ void __launch_bounds__(256)
    slrme_inverse(u32* rgbe, const u8* sdr, i32 width, i32 height, i32 blur, const Lines* lines,
                  const u16* residuals, const u8* exponents) {
  each_restored(sdr, width, height, blur, [&](const Place& place) {
    if (!place.inside) return;
    const u32 exponent = exponents[place.at];
    i32 residual[3];
    correlate(residuals + 3 * place.at, residual[0], residual[1], residual[2]);
    u32 pixel = exponent << 24;
    GC_UNROLL
    for (int c = 0; c < 3; ++c)
      pixel |= u32((residual[c] + estimate_at(*lines, exponent, place, c)) & 255) << 8 * c;
    rgbe[place.at] = pixel;
  });
}
