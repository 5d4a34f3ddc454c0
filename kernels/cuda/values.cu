// Which values occur in a channel, and tables of them. Strides count a channel's own numbers.
#include "pixel.h"
// Lanes must come first.
#include "../common/colour_table.h"

using namespace gc;
using namespace gc::GC_TARGET;

constexpr int kSlotShift = 15, kSlots = 1 << (32 - kSlotShift);  // for at most 65536 words

GC_INLINE void or_into_total(u64* total, u64 value) {
  GC_UNROLL
  for (int distance = kLanes / 2; distance; distance /= 2)
    value |= __shfl_xor_sync(kWholeWarp, value, distance);
  // Most warps have nothing new to add, and then only read.
  for (u64 seen = *total, held; lane() == 0 && (seen | value) != seen; seen = held)
    if ((held = atomicCAS(total, seen, seen | value)) == seen) break;
}

template <class Bits>
GC_INLINE void analyse_channel(const Bits* values, i64 count, int channels, u64* facts) {
  const int channel = int(blockIdx.y);
  u64 flags = 0, used = 0, alike = (1ull << channel) - 1;
  for (i64 i = first_item(); i < count; i += item_stride()) {
    const Bits* pixel = values + i * channels;
    const Bits value = pixel[channel];
    used |= value, flags |= value == values[channel] ? 0 : kVaries;
    if (sizeof(Bits) == 4 && !is_float16(value)) flags |= kIsNoFloat16;
    for (int earlier = 0; alike >> earlier; ++earlier)
      if (alike >> earlier & 1 && pixel[earlier] != value) alike ^= 1ull << earlier;
  }
  facts += channel * kChannelFacts;
  if (first_item() == 0) facts[kFirstValue] = values[channel];
  or_into_total(facts + kFlags, flags), or_into_total(facts + kUsedBits, used);
  or_into_total(facts + kDiffersFrom, ((1ull << channel) - 1) ^ alike);
}

// The grid is pixels by channels.
extern "C" __global__ void __launch_bounds__(256)
    analyse_channels(const u8* pixels, i64 count, i32 channels, i32 bytes, u64* facts) {
  if (bytes == 4)
    return analyse_channel(reinterpret_cast<const u32*>(pixels), count, channels, facts);
  analyse_channel(reinterpret_cast<const u16*>(pixels), count, channels, facts);
}

extern "C" __global__ void __launch_bounds__(256)
    count_faults(const u8* mask, i64 count, u64* accumulator) {
  u64 faults = 0;
  for (i64 i = first_item(); i < count; i += item_stride()) faults += mask[i];
  add_to_total(accumulator + kFaults, faults);
}

extern "C" __global__ void __launch_bounds__(256)
    mark_u16s(const u16* u16s, i64 count, i32 stride, u8* marks) {
  for (i64 i = first_item(); i < count; i += item_stride()) marks[u16s[i * stride]] = 1;
}

// `slots` is a hash table of zeros. `result` gets the number of words, then up to `limit` of them.
extern "C" __global__ void __launch_bounds__(256)
    distinct_words(const u32* words, i64 count, i32 stride, i32 limit, u64* slots, u32* result) {
  const volatile u32& size = *result;
  for (i64 i = first_item(); i < count && size <= u32(limit); i += item_stride()) {
    const u32 word = words[i * stride];
    if (i && word == words[(i - 1) * stride]) continue;
    const u64 wanted = 1ull << 32 | word;
    // The table can only be full once the limit is passed, which ends the search.
    for (u32 slot = scrambled(word) >> kSlotShift; size <= u32(limit); slot = (slot + 1) % kSlots) {
      const u64 held = atomicCAS(slots + slot, 0ull, wanted);
      if (!held)
        if (const u32 place = atomicAdd(result, 1u); place < u32(limit)) result[1 + place] = word;
      if (!held || held == wanted) break;
    }
  }
}

// `sorted` is the table in ascending order, and `places` where each of those stands in it.
extern "C" __global__ void __launch_bounds__(256)
    index_words(const u32* words, i64 count, i32 stride, const u32* sorted, const u16* places,
                i32 size, u16* keys, i32 key_stride) {
  for (i64 i = first_item(); i < count; i += item_stride()) {
    int result = 0;
    for (int step = 1 << 15; step; step /= 2)
      if (result + step < size && sorted[result + step] <= words[i * stride]) result += step;
    keys[i * key_stride] = places[result];
  }
}

extern "C" __global__ void __launch_bounds__(256)
    narrow_words(const u32* words, i64 count, i32 stride, u16* u16s, i32 key_stride) {
  for (i64 i = first_item(); i < count; i += item_stride())
    u16s[i * key_stride] = narrow(words[i * stride]);
}

extern "C" __global__ void __launch_bounds__(256)
    look_up_words(const u16* keys, i64 count, i32 key_stride, const u32* table, i32 size,
                  u32* words, i32 stride, u64* accumulator) {
  u64 faults = 0;
  for (i64 i = first_item(); i < count; i += item_stride()) {
    const i32 key = keys[i * key_stride];
    faults += key >= size;
    words[i * stride] = table[smaller(key, size - 1)];
  }
  add_to_total(accumulator + kFaults, faults);
}

extern "C" __global__ void __launch_bounds__(256)
    fill_u16s(u16* u16s, i64 count, i32 stride, const u32* listed, i32 size) {
  const Fill* fills = reinterpret_cast<const Fill*>(listed);
  for (i64 i = first_item(); i < count; i += item_stride()) {
    u16* pixel = u16s + i * stride;
    for (int n = 0; n < size; ++n)
      pixel[fills[n].to] = fills[n].from < 0 ? u16(fills[n].value) : pixel[fills[n].from];
  }
}

// A thread for each pixel of the result, which shows every `step`th pixel of every `step`th row.
extern "C" __global__ void __launch_bounds__(256)
    map_colours(const u8* pixels, i32 width, i32 step, const ColourTable* colour_table, i32 columns,
                i64 count, u8* sdr) {
  for (i64 i = first_item(); i < count; i += item_stride()) {
    const i64 at = (i / columns * width + i % columns) * step * colour_table->channels;
    const u32 colour =
        colour_table->bytes == 2
            ? mapped_colour(*colour_table, reinterpret_cast<const i16*>(pixels) + at)
            : mapped_colour(*colour_table, reinterpret_cast<const i32*>(pixels) + at);
    GC_UNROLL
    for (int c = 0; c < 3; ++c) sdr[3 * i + c] = u8(colour >> 8 * c);
  }
}

// A float32's bits as those of a float64: CuPy's own conversion flushes subnormals to zero.
extern "C" __global__ void __launch_bounds__(256)
    widen_singles(const u32* singles, i64 count, u64* doubles) {
  for (i64 i = first_item(); i < count; i += item_stride()) {
    const u32 body = singles[i] & ~kFloatSign;
    // A subnormal is its own integer times 2^-149, and that integer is a float32 exactly.
    const bool is_subnormal = body && body < 1u << 23;
    const u64 wide = u64(is_subnormal ? float_bits(i32(body)) : body) << 29;
    const u64 bias = !body ? 0 : body >= kFloatInfinity ? 1792 : is_subnormal ? 896 - 149 : 896;
    const u64 quiet = body > kFloatInfinity ? 1ull << 51 : 0;
    doubles[i] = u64(singles[i] & kFloatSign) << 32 | (wide + (bias << 52)) | quiet;
  }
}

// 64-bit values as two 32-bit halves, as in gpucodec/backends/halves.py.
constexpr int kInt64Code = 10, kFloat64Code = 12;
constexpr u32 kBiasDifference = 1023 - 127, kLowMantissa = (1u << 29) - 1;

// Gives zero and infinity the exponents that they have in a float32, or undoes that.
GC_INLINE u32 with_ends_exchanged(u32 rebiased) {
  if (rebiased == 0 || rebiased == 1152) return rebiased ^ 1152;
  return rebiased == 255 || rebiased == 1151 ? rebiased ^ 255 ^ 1151 : rebiased;
}

extern "C" __global__ void __launch_bounds__(256)
    split_halves(const u32* words, i64 count, i32 type_code, u32* first, u32* second) {
  for (i64 i = first_item(); i < count; i += item_stride()) {
    const u32 low = words[2 * i], high = words[2 * i + 1];
    if (type_code == kFloat64Code) {
      const u32 exponent = with_ends_exchanged(((high >> 20) - kBiasDifference) & 2047);
      first[i] = (high & kFloatSign) | (exponent & 255) << 23 | (high & 0xfffff) << 3 | low >> 29;
      second[i] = exponent >> 8 << 29 | (low & kLowMantissa);
    } else {
      first[i] = low;
      second[i] = high + (type_code == kInt64Code ? low >> 31 : 0);
    }
  }
}

extern "C" __global__ void __launch_bounds__(256)
    join_halves(u32* words, i64 count, i32 type_code, const u32* first, const u32* second) {
  for (i64 i = first_item(); i < count; i += item_stride()) {
    const u32 a = first[i], b = second[i];
    if (type_code == kFloat64Code) {
      const u32 rebiased = with_ends_exchanged((a >> 23 & 255) | b >> 29 << 8);
      words[2 * i] = a << 29 | (b & kLowMantissa);
      words[2 * i + 1] =
          (a & kFloatSign) | ((rebiased + kBiasDifference) & 2047) << 20 | (a >> 3 & 0xfffff);
    } else {
      words[2 * i] = a;
      words[2 * i + 1] = b - (type_code == kInt64Code ? a >> 31 : 0);
    }
  }
}
