// Turns the decoded tiles of many pictures into their pixels, in one launch: table lookups,
// constant and repeated channels, palettes, mosaics, the stored type, the checksum and the crop.
#include "pixel.h"
// Lanes must come first.
#include "../common/batch.h"
#include "../common/rgbe.h"

using namespace gc;
using namespace gc::GC_TARGET;

struct Unpacker {
  const Unpacking& picture;
  const u8 *tables, *decoded;
  u64 faults;

  GC_INLINE u32 entry_at(i32 table, u32 size, u32 key) {
    faults += key >= size;
    return reinterpret_cast<const u32*>(tables + table)[smaller(key, size - 1)];
  }

  GC_INLINE u32 coded_value(int x, int y, int channel) {
    const ChannelSource& source =
        reinterpret_cast<const ChannelSource*>(tables + picture.sources)[channel];
    if (source.kind == ChannelSource::kConstant) return source.value;
    const u8* const at = decoded + source.at + (y * picture.coded_width + x) * source.stride;
    if (source.kind == ChannelSource::kU32) return *reinterpret_cast<const u32*>(at);
    const u16 key = *reinterpret_cast<const u16*>(at);
    if (source.kind == ChannelSource::kHighBits) return u32(key) << 16;
    if (source.kind == ChannelSource::kFloat16) return widen(key);
    return source.kind == ChannelSource::kTable ? entry_at(source.table, source.value, key) : key;
  }

  // The bits past the stored type's are arbitrary.
  GC_INLINE u32 value(int x, int y, int channel) {
    if (picture.transform == Unpacking::kMosaic)
      return coded_value(x / 2, y / 2, 2 * (y % 2) + x % 2);
    if (picture.transform == Unpacking::kPlain) return coded_value(x, y, channel);
    const u32 index = coded_value(x, y, 0);
    return entry_at(picture.palette, u32(picture.palette_size), index) >> 8 * channel;
  }
};

// The grid is words by pictures. Each thread makes the 32-bit words that the checksum is defined
// on, and stores those of their values that lie in the region. A picture has under 2^31 bytes.
// `results` has two words for each picture: its faults and its checksum.
extern "C" __global__ void __launch_bounds__(256)
    unpack_pictures(const u8* tables, const Unpacking* pictures, const u8* decoded, u8* out,
                    u64* results) {
  const Unpacking& picture = pictures[blockIdx.y];
  const Rect region = picture.region;
  const int bytes = picture.sample_bytes, channels = picture.channels;
  const int samples = picture.width * picture.height * channels, each = larger(4 / bytes, 1);
  Unpacker unpacker = {picture, tables, decoded, 0};
  u64 checksum = 0;
  for (i64 item = first_item(); item * each < samples; item += item_stride()) {
    const int first = int(item) * each, pixel = first / channels;
    int channel = first % channels, x = pixel % picture.width, y = pixel / picture.width;
    u32 word = 0;
    for (int part = 0; part < smaller(each, samples - first); ++part) {
      const u32 value = unpacker.value(x, y, channel) & ~0u >> 8 * larger(4 - bytes, 0);
      word |= value << 8 * bytes * part;
      if (u32(x - region.x) < u32(region.width) && u32(y - region.y) < u32(region.height)) {
        const int index = ((y - region.y) * region.width + x - region.x) * channels + channel;
        u8* const to = out + picture.out + index * bytes;
        if (bytes == 1) *to = u8(value);
        if (bytes == 2) *reinterpret_cast<u16*>(to) = u16(value);
        if (bytes == 4) *reinterpret_cast<u32*>(to) = value;
        if (bytes == 8) *reinterpret_cast<i64*>(to) = i32(value);
      }
      if (++channel == channels) channel = 0, ++x;
      if (x == picture.width) x = 0, ++y;
    }
    if (!picture.has_checksum) continue;
    checksum += checksum_term(word, u32(bytes == 8 ? 2 * item : item));
    if (bytes == 8) checksum += checksum_term(u32(i32(word) >> 31), u32(2 * item + 1));
  }
  add_to_total(results + 2 * blockIdx.y + kFaults, unpacker.faults);
  add_to_total(results + 2 * blockIdx.y + kChecksum, checksum);
}
