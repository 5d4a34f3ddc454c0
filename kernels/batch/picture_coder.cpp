#include "picture_coder.h"

#include <cstring>

#include "../common/keys.h"
#include "../cpu/parallel.h"
#include "../cpu/values.h"

namespace gc::batch {
namespace {

constexpr size_t kValues = 1 << 16;

template <class From, class To>
i64 convert(const u8* values, i64 count, u8* coded, int threads) {
  std::atomic<i64> misfits{0};
  parallel_pixels(workers_for(threads, count >> 20), count, [&](int, i64 first, i64 length) {
    const From* __restrict const from = reinterpret_cast<const From*>(values) + first;
    To* __restrict const to = reinterpret_cast<To*>(coded) + first;
    i64 differing = 0;
    for (i64 i = 0; i < length; ++i) {
      to[i] = To(from[i]);
      if constexpr (sizeof(To) < sizeof(From)) differing += to[i] != from[i];
    }
    misfits += differing;
  });
  return misfits;
}

}  // namespace

i64 to_coded_type(Widening widening, const u8* values, i64 count, u8* coded, int threads) {
  if (widening == Widening::kUint8) return convert<u8, i16>(values, count, coded, threads);
  if (widening == Widening::kInt8) return convert<signed char, i16>(values, count, coded, threads);
  return widening == Widening::kInt64 ? convert<i64, i32>(values, count, coded, threads) : 0;
}

void PictureCoder::add_group(const Model& model, const u32* entries, std::vector<u16> maps,
                             bool is_ranked, i32 flip, i32 toggle) {
  groups.push_back(
      {model, encoding_tables(entries), std::move(maps), is_ranked, u16(flip), u16(toggle), room});
  pixel_bytes = 2 * model.layout.stride;
  for (const Rect& tile : tiles)
    room += kSlackBytes + 2 * generic::u16s_of(model.layout) * tile.width * tile.height;
}

// Returns the maps from each plane's values to their ranks, and appends the planes' bitmaps.
std::vector<u16> PictureCoder::rank(const Group& group, const u8* pixels, int threads,
                                    std::vector<u8>& bitmaps) const {
  const Layout& layout = group.model.layout;
  std::vector<Channel> channels;
  for (int plane = 0; plane < layout.planes; ++plane)
    channels.push_back(
        {const_cast<u8*>(pixels) + 2 * layout.offset[plane], i64(width) * height, pixel_bytes});
  std::vector<u8> marks(channels.size() * kValues);
  mark_u16s(channels, marks.data(), threads);

  // A value's place in ascending order is its key, counted from the lowest key.
  const auto flipped = [&](u16 bits) { return u16(bits & 0x8000 ? bits ^ group.flip : bits); };
  std::vector<u16> maps(marks.size());
  for (size_t start = 0; start < marks.size(); start += kValues) {
    bitmaps.resize(bitmaps.size() + kValues / 8);
    u8* const bitmap = &bitmaps[bitmaps.size() - kValues / 8];
    u16 next_rank = 0;
    for (u32 place = 0; place < kValues; place += 8) {
      const u16 first = flipped(u16(place ^ 0x8000 ^ group.toggle));
      u64 any;
      std::memcpy(&any, &marks[start + first / 8 * 8], sizeof any);
      for (u32 bit = 0; any && bit < 8; ++bit) {
        const size_t value = start + (first ^ bit);
        if (!marks[value]) continue;
        bitmap[place / 8] |= u8(1 << bit);
        maps[value] = next_rank++;
      }
    }
  }
  return maps;
}

PictureCoder::Result PictureCoder::encode(const Engine& engine, const u8* pixels, const u8* guide,
                                          u8* coded) const {
  Result result;
  std::vector<i64> spans(2 * tiles.size());
  for (const Group& group : groups) {
    const std::vector<u16> ranks =
        group.is_ranked ? rank(group, pixels, engine.threads, result.bitmaps) : std::vector<u16>();
    const std::vector<u16>& maps = group.is_ranked ? ranks : group.maps;
    const Picture picture = {const_cast<u8*>(pixels), guide, width, height,
                             maps.empty() ? nullptr : maps.data()};
    engine.encode(picture, group.model, *group.tables, tiles.data(), i64(tiles.size()),
                  coded + group.start, spans.data());
    const i64 constant_bytes = 2 * generic::u16s_of(group.model.layout);
    for (size_t tile = 0; tile < tiles.size(); ++tile) {
      const i64 start = group.start + spans[2 * tile], size = spans[2 * tile + 1];
      result.sizes.push_back(u32(size));
      result.needs_models |=
          size != constant_bytes && size != constant_bytes * tiles[tile].width * tiles[tile].height;
      if (result.ranges.empty() || result.ranges.back().second != start)
        result.ranges.emplace_back(start, start);
      result.ranges.back().second += size;
    }
  }
  return result;
}

}  // namespace gc::batch
