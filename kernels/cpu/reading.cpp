// What a reader needs in addition to the tiles: checksums, conversions and the preview's samples.
// Compiled once for each instruction set.
#include "kernels.h"
#include "simd.h"
// Lanes must come first.
#include "../common/rgbe.h"

namespace gc {
namespace GC_TARGET {
namespace {

template <class Bits>
void expand_pixels(const u8* __restrict rgbe, Bits* __restrict rgb, i64 count) {
  for (i64 i = 0; i < count; ++i) {
    const u32 pixel = load_unaligned<u32>(rgbe + 4 * i);
    for (int c = 0; c < 3; ++c) expand(pixel >> 8 * c & 255, pixel >> 24, rgb[3 * i + c]);
  }
}

void from_rgbe(const u8* rgbe, void* rgb, int bytes, i64 count) {
#if !defined(__wasm__)  // there, only float32 is requested
  if (bytes == 2) return expand_pixels(rgbe, static_cast<u16*>(rgb), count);
  if (bytes == 8) return expand_pixels(rgbe, static_cast<u64*>(rgb), count);
#endif
  if (bytes == 4) expand_pixels(rgbe, static_cast<u32*>(rgb), count);
}

void widen_float16s(const u8* __restrict from, u8* __restrict to, i64 count) {
  for (i64 i = 0; i < count; ++i) {
    const u32 wide = widen(load_unaligned<u16>(from + 2 * i));
    std::memcpy(to + 4 * i, &wide, 4);
  }
}

u64 checksum(const u8* words, i64 first, i64 count) {
  u64 sum = 0;
  i64 i = 0;
#if defined(__AVX2__)  // compilers spend most of this on shuffles
  using Words = u32 __attribute__((vector_size(sizeof(Register))));
  using Sums = u64 __attribute__((vector_size(sizeof(Register))));
  const auto low_products = [](Sums a, Sums b) {
    return Sums(GC_MM(mul_epu32)(Register(a), Register(b)));
  };
  Words keys;
  for (int lane = 0; lane < kGroupLanes; ++lane) keys[lane] = u32(lane);
  keys = (keys + u32(first + 1)) * kChecksumKeyStep;
  Sums sums = {};
  for (; i + kGroupLanes <= count; i += kGroupLanes, keys += kGroupLanes * kChecksumKeyStep) {
    const Words mixed = (load_unaligned<Words>(words + 4 * i) ^ keys) * kChecksumMixer;
    const Sums a = Sums(mixed ^ mixed >> 15), b = Sums(keys | 1);
    sums += low_products(a, b) + low_products(a >> 32, b >> 32);
  }
  for (int lane = 0; lane < kGroupLanes / 2; ++lane) sum += sums[lane];
#endif
  for (u32 index = u32(first + i); i < count; ++i)
    sum += checksum_term(load_unaligned<u32>(words + 4 * i), index++);
  return sum;
}

void sum_stripes(const u8* stripes, int count, const u8* secret, u64* sums) {
#if defined(__AVX2__)  // compilers miss that these products have 32-bit operands
  for (int half = 0; half < 2; ++half) {
    __m256i plain = _mm256_setzero_si256(), products = plain;
    for (int stripe = 0; stripe < count; ++stripe) {
      const __m256i words = load_unaligned<__m256i>(stripes + 64 * stripe + 32 * half);
      const __m256i keyed = words ^ load_unaligned<__m256i>(secret + 8 * stripe + 32 * half);
      plain = _mm256_add_epi64(plain, words);
      products = _mm256_add_epi64(products, _mm256_mul_epu32(keyed, _mm256_srli_epi64(keyed, 32)));
    }
    products = _mm256_add_epi64(products, _mm256_shuffle_epi32(plain, 0x4e));
    std::memcpy(sums + 4 * half, &products, sizeof products);
  }
#else
  u64 plain[8] = {}, products[8] = {};
  for (int stripe = 0; stripe < count; ++stripe)
    for (int i = 0; i < 8; ++i) {
      const u64 word = load_unaligned<u64>(stripes + 64 * stripe + 8 * i);
      const u64 keyed = word ^ load_unaligned<u64>(secret + 8 * (stripe + i));
      plain[i] += word;
      products[i] += u64(u32(keyed)) * u32(keyed >> 32);
    }
  for (int i = 0; i < 8; ++i) sums[i] = products[i] + plain[i ^ 1];
#endif
}

// Multiplies eight values by the matrix K of docs/format.md, adds `bias` and shifts down. It is
// unsigned, since a damaged file's sums may wrap.
template <int Shift>
GC_INLINE void transform(const u32 (&c)[8], u32 bias, i32 (&out)[8]) {
  const u32 outer = ((c[0] + c[4]) << 13) + bias, inner = ((c[0] - c[4]) << 13) + bias;
  const u32 steep = 10703 * c[2] + 4433 * c[6], gentle = 4433 * c[2] - 10704 * c[6];
  const u32 even[4] = {outer + steep, inner + gentle, inner - gentle, outer - steep};
  // K's odd columns. The products that they share are computed once.
  const u32 shared = 9633 * (c[1] + c[3] + c[5] + c[7]);
  const u32 of_1_5 = shared - 3196 * (c[1] + c[5]), of_3_7 = shared - 16069 * (c[3] + c[7]);
  const u32 of_1_7 = 7373 * (c[1] + c[7]), of_3_5 = 20995 * (c[3] + c[5]);
  const u32 odd[4] = {12299 * c[1] + of_1_5 - of_1_7, 25172 * c[3] + of_3_7 - of_3_5,
                      16819 * c[5] + of_1_5 - of_3_5, 2446 * c[7] + of_3_7 - of_1_7};
  GC_UNROLL
  for (int i = 0; i < 4; ++i) {
    out[i] = i32(even[i] + odd[i]) >> Shift;
    out[7 - i] = i32(even[i] - odd[i]) >> Shift;
  }
}

// Each inner loop runs across the blocks, so vectors need no transposing.
void inverse_dct(const BlockBatch& batch, const u16* steps, u8* samples, i64 stride) {
  i32 between[8][8][kBatchBlocks];
  for (int x = 0; x < 8; ++x) {
    GC_KEEP_LOOP
    for (int block = 0; block < kBatchBlocks; ++block) {
      u32 column[8];
      i32 out[8];
      GC_UNROLL
      for (int y = 0; y < 8; ++y)
        column[y] = u32(i16(batch.coefficients[8 * y + x][block] * steps[8 * y + x]));
      transform<11>(column, 1 << 10, out);
      GC_UNROLL
      for (int y = 0; y < 8; ++y) between[y][x][block] = out[y];
    }
  }
  for (int y = 0; y < 8; ++y) {
    u32 words[2 * kBatchBlocks];
    GC_KEEP_LOOP
    for (int block = 0; block < kBatchBlocks; ++block) {
      u32 row[8], halves[2] = {};
      i32 out[8];
      GC_UNROLL
      for (int x = 0; x < 8; ++x) row[x] = u32(between[y][x][block]);
      transform<18>(row, 257 << 17, out);
      GC_UNROLL
      for (int x = 0; x < 8; ++x) halves[x / 4] |= u32(within(out[x], 0, 255)) << 8 * (x % 4);
      words[2 * block] = halves[0];
      words[2 * block + 1] = halves[1];
    }
    std::memcpy(samples + y * stride, words, sizeof words);
  }
}

// The formulas of docs/format.md, rearranged for 16 bits with identical results.
GC_INLINE Pixel colour_of(Lanes luma, Lanes blue, Lanes red) {
  // 22554 Cb + 46802 Cr is 65536 Cr + 256 (88 Cb - 73 Cr) + 26 Cb - 46 Cr.
  const Lanes green = ((red * 73 - blue * 88 + ((red * 46 - blue * 26) >> 8) + 128) >> 8) - red;
  const Lanes values[3] = {red + multiply_rounded(red, 13175), green,
                           (blue << 1) + multiply_rounded(blue, -7471)};
  return {{clamp(luma + values[0], 0, 255), clamp(luma + values[1], 0, 255),
           clamp(luma + values[2], 0, 255), 0}};
}

void to_rgb(const ColourRows& rows, int width, u8* rgb) {
  constexpr int kStretch = 256;  // chroma samples
  const int chroma_width = (width + 1) / 2, reach = rows.is_blended;
  for (int first = 0; first < chroma_width; first += kStretch) {
    const int count = smaller(int(kStretch), chroma_width - first);
    const int length = smaller(2 * count, width - 2 * first);
    alignas(64) u32 chromas[2][kStretch], words[2 * kStretch];
    alignas(64) i16 lumas[2 * kStretch];
    for (int c = 0; c < 2; ++c) {
      const u8 *const near = rows.near[c], *const far = rows.far[c];
      const auto blended = [&](int x) { return i16(3 * near[x] + far[x]); };
      i16 padded[kStretch + 2];
      i16* const column = padded + 1;
      for (int x = 0; x < count; ++x) column[x] = blended(first + x);
      for (int x = count; x % kWidth; ++x) column[x + 1] = 0;
      column[-1] = blended(larger(first - 1, 0));
      column[count] = blended(smaller(first + count, chroma_width - 1));
      for (int x = 0; x < count; x += kWidth) {
        const Lanes middle = load(column + x) * 3 - 16 * 128;
        store_words(chromas[c] + x, (middle + load(column + x - reach) + 8) >> 4,
                    (middle + load(column + x + reach) + 7) >> 4);
      }
    }
    for (int x = 0; x < length; ++x) lumas[x] = rows.luma[2 * first + x];
    for (int x = length; x % kWidth; ++x) lumas[x] = 0;
    for (int x = 0; x < length; x += kWidth) {
      const auto chroma = [&](int c) { return load_unaligned<Lanes>(chromas[c] + x / 2); };
      store_pixels(words + x, colour_of(load(lumas + x), chroma(0), chroma(1)));
    }
    store_triples(words, length, rgb + 6 * first);
  }
}

}  // namespace

const ReaderKernels reader_kernels = {kTakesTwins ? 2 : 1, decode_tiles, checksum,    from_rgbe,
                                      widen_float16s,      sum_stripes,  inverse_dct, to_rgb};

}  // namespace GC_TARGET
}  // namespace gc
