#include "packing.h"

#include "cursor.h"

namespace gc::reader {
namespace {

template <class From, class To>
void convert_each(const u8* __restrict from, i64 count, u8* __restrict to) {
  for (i64 i = 0; i < count; ++i)
    store(to + i * i64(sizeof(To)), To(load<From>(from + i * i64(sizeof(From)))));
}

template <class To>
void take_pairs(const u8* __restrict pairs, i64 count, u8* __restrict to) {
  constexpr i64 kBytes = sizeof(To), kCellBytes = 8;
  for (i64 cell = 0; cell < count / 2; ++cell) {
    store(to + 2 * cell * kBytes, To(load<u16>(pairs + cell * kCellBytes)));
    store(to + (2 * cell + 1) * kBytes, To(load<u16>(pairs + cell * kCellBytes + 2)));
  }
  if (count % 2) store(to + (count - 1) * kBytes, To(load<u16>(pairs + count / 2 * kCellBytes)));
}

template <class Join>
void join_each(const u8* __restrict first, const u8* __restrict second, i64 count,
               u8* __restrict to, Join join) {
  for (i64 i = 0; i < count; ++i)
    store<u64>(to + 8 * i, join(load<u32>(first + 4 * i), load<u32>(second + 4 * i)));
}

u64 joined_float64(u32 a, u32 b) {
  u32 exponent = (a >> 23 & 255) + (b >> 29 << 8);
  if (exponent == 0 || exponent == 1152) exponent ^= 1152;
  if (exponent == 255 || exponent == 1151) exponent ^= 255 ^ 1151;
  return u64(a >> 31) << 63 | u64((exponent + 896) & 2047) << 52 | u64(a & 0x7fffff) << 29 |
         (b & 0x1fffffff);
}

}  // namespace

void from_halves(const u8* first, const u8* second, gpucodec_type type, i64 count, u8* to) {
  if (type == GPUCODEC_FLOAT64)
    return join_each(first, second, count, to, [](u32 a, u32 b) { return joined_float64(a, b); });
  const u32 is_signed =
      type == GPUCODEC_INT64;  // a sign that is extended takes 1 from the high half
  join_each(first, second, count, to,
            [=](u32 a, u32 b) { return u64(b - (a >> 31 & is_signed)) << 32 | a; });
}

void from_coded(const u8* coded, const SampleType& sample, i64 count, u8* to) {
  if (sample.bytes == 1) return convert_each<u16, u8>(coded, count, to);
  if (sample.bytes == 8) return convert_each<i32, i64>(coded, count, to);
  std::memcpy(to, coded, size_t(count * sample.bytes));
}

void from_cells(const u8* cells, bool is_bottom, const SampleType& sample, i64 count, u8* to) {
  (sample.bytes == 1 ? take_pairs<u8> : take_pairs<u16>)(cells + 4 * is_bottom, count, to);
}

bool from_palette(u8* places, const u32* palette, i64 size, u32 channels, i64 count, u8* to) {
  if (channels == 4) return look_up_stretch({places, count, 2}, palette, size, {to, count, 4});
  u8 colours[4 * kMaxTileWidth];
  if (!look_up_stretch({places, count, 2}, palette, size, {colours, count, 4})) return false;
  for (i64 i = 0; i < count - 1; ++i) std::memcpy(to + 3 * i, colours + 4 * i, 4);
  std::memcpy(to + 3 * (count - 1), colours + 4 * (count - 1), 3);
  return true;
}

void to_float32(const ReaderKernels& kernels, const u8* values, gpucodec_type type, i64 count,
                u8* to) {
  switch (type) {
    case GPUCODEC_RGBE:
      return kernels.from_rgbe(values, to, 4, count);
    case GPUCODEC_FLOAT16:
      return kernels.widen_float16s(values, to, count);
    case GPUCODEC_BFLOAT16:
      for (i64 i = 0; i < count; ++i) store(to + 4 * i, u32(load<u16>(values + 2 * i)) << 16);
      return;
    case GPUCODEC_FLOAT32:
      return convert_each<u32, u32>(values, count, to);
    case GPUCODEC_BOOL:  // any byte but 0 is true, and Pillow's masks hold 255
      for (i64 i = 0; i < count; ++i) store(to + 4 * i, values[i] ? 1.0f : 0.0f);
      return;
    case GPUCODEC_UINT8:
    case GPUCODEC_BYTES:
      return convert_each<u8, float>(values, count, to);
    case GPUCODEC_INT8:
      return convert_each<signed char, float>(values, count, to);
    case GPUCODEC_UINT16:
      return convert_each<u16, float>(values, count, to);
    case GPUCODEC_INT16:
      return convert_each<i16, float>(values, count, to);
    case GPUCODEC_UINT32:
      return convert_each<u32, float>(values, count, to);
    case GPUCODEC_INT32:
      return convert_each<i32, float>(values, count, to);
    case GPUCODEC_INT64:
      return convert_each<i64, float>(values, count, to);
    case GPUCODEC_UINT64:
      return convert_each<u64, float>(values, count, to);
    case GPUCODEC_FLOAT64:
      return convert_each<double, float>(values, count, to);
  }
}

}  // namespace gc::reader
