#include "value_tables.h"

#include <algorithm>

#include "../common/keys.h"
#include "../memory/sort.h"

namespace gc::reader {
namespace {

constexpr u64 kMaxPalette = 1 << 14;
constexpr int kPlaceBits = 14;

// Returns the word whose four bytes lie that far apart.
u32 spread_word(const u8* bytes, size_t stride) {
  return bytes[0] | bytes[stride] << 8 | bytes[2 * stride] << 16 | u32(bytes[3 * stride]) << 24;
}

// Returns a number that sorts pixels by luminance.
u64 luminance_rank(u32 pixel) {
  const u32 mantissa = 54 * u8(pixel) + 183 * u8(pixel >> 8) + 19 * u8(pixel >> 16) + 128;
  return generic::float_bits(i32(mantissa)) + (u64(pixel >> 24) << 23);
}

}  // namespace

Words read_palette(const Stored& stored) {
  Buffer bytes = stored.chunks.read("PALT").inflate_rest(4 * kMaxPalette);
  if (bytes.empty() || bytes.size() % 4) damaged("its PALT chunk is malformed");
  const size_t count = bytes.size() / 4;
  for (size_t first = 0; first < bytes.size(); first += count)
    for (size_t at = first + 1; at < first + count; ++at) bytes[at] = u8(bytes[at] + bytes[at - 1]);
  Vector<u64> order(count);
  for (size_t place = 0; place < count; ++place)
    order[place] = luminance_rank(spread_word(&bytes[place], count)) << kPlaceBits | place;
  sort_numbers(order.data(), order.size());
  Words palette(count);
  for (size_t place = 0; place < count; ++place)
    palette[place] = spread_word(&bytes[size_t(order[place] % kMaxPalette)], count);
  return palette;
}

Vector<Words> read_value_tables(const Stored& stored, const Arrangement& arrangement) {
  Vector<Words> tables(arrangement.keyed_channels.size());
  u64 count = 0;
  for (const ChannelCoding& coding : arrangement.codings)
    count += coding.mode == ChannelMode::kFewValues;
  if (!count) return tables;
  // A channel has no more values than pixels, so a table claims no more memory than it does.
  const u64 limit = count * (2 + 4 * std::min<u64>(kMapLength, stored.shape.pixels()));
  Cursor cursor(stored.chunks.read("TABL").inflate_rest(limit), "TABL chunk");
  for (size_t place = 0; place < tables.size(); ++place) {
    if (arrangement.codings[size_t(arrangement.keyed_channels[place])].mode !=
        ChannelMode::kFewValues)
      continue;
    const size_t size = size_t(cursor.field<u16>()) + 1;
    const Buffer steps = cursor.take(4 * size);
    tables[place].resize(size);
    u32 key = 0;
    for (size_t i = 0; i < size; ++i) {
      key += spread_word(&steps[i], size);
      tables[place][i] = key >> 31 ? key ^ 0x7fffffff : key;
    }
  }
  if (cursor.left()) damaged("its TABL chunk is malformed");
  return tables;
}

Buffer read_bitmaps(const Stored& stored, const Arrangement& arrangement) {
  u64 size = 0;
  for (const Group& group : arrangement.groups)
    if (group.is_indexed) size += u64(group.layout.planes) * kBitmapBytes;
  const Buffer bitmaps = size ? stored.chunks.read("VALS").inflate_rest(size) : Buffer();
  if (bitmaps.size() < size) damaged("its VALS chunk ends too early");
  return bitmaps;
}

bool has_maps(const Group& group) {
  return group.is_indexed || *std::max_element(group.shifts, group.shifts + kChannels);
}

void fill_maps(const Group& group, const u8*& bitmaps, u16* maps) {
  const Layout& layout = group.layout;
  for (int plane = 0; plane < layout.planes; ++plane, maps += kMapLength) {
    if (!group.is_indexed) {
      const int shift = group.shifts[plane];
      for (u32 key = 0; key < kMapLength; ++key) maps[key] = u16(key << shift);
      continue;
    }
    const u32 lowest_key = layout.wraps ? 0 : 0x8000;
    size_t count = 0;
    for (u32 first = 0; first < kMapLength; first += 64, bitmaps += 8) {
      u32 key = lowest_key + first;
      for (u64 bits = load<u64>(bitmaps); bits; bits >>= 1, ++key) {
        maps[count] = generic::flipped(u16(key), layout.flip, layout.toggle);
        count += bits & 1;
      }
    }
    std::fill(maps + count, maps + kMapLength, 0);
  }
}

}  // namespace gc::reader
