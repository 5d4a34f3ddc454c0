// Finds which values occur in a channel, and applies tables of them. Table lookups limit the speed,
// so this is compiled for one instruction set only.
#pragma once
#include <cstring>
#include <vector>

#include "../common/values.h"

namespace gc {

// A strided view of one value of each pixel.
struct Channel {
  u8* first;
  i64 count, stride;  // the stride is in bytes

  Channel part(i64 start, i64 length) const { return {first + start * stride, length, stride}; }
};

template <class T>
T get(const Channel& channel, i64 at) {
  T value;
  std::memcpy(&value, channel.first + at * channel.stride, sizeof value);
  return value;
}

template <class T>
void set(const Channel& channel, i64 at, T value) {
  std::memcpy(channel.first + at * channel.stride, &value, sizeof value);
}

// The next two functions are single-threaded versions of look_up_words and fill_u16s. The channels
// are copies, which no store can alias.
inline bool look_up_stretch(const Channel keys, const u32* table, i64 size, const Channel words) {
  for (i64 i = 0; i < keys.count; ++i) {
    const u16 key = get<u16>(keys, i);
    if (key >= size) return false;
    set(words, i, table[key]);
  }
  return true;
}

inline void fill_stretch(const Channel pixels, const Fill* fills, i64 size) {
  for (i64 number = 0; number < size; ++number) {
    const Fill fill = fills[number];
    const Channel to = {pixels.first + 2 * fill.to, pixels.count, pixels.stride};
    if (fill.from < 0) {
      for (i64 i = 0; i < to.count; ++i) set(to, i, u16(fill.value));
    } else {
      const Channel from = {pixels.first + 2 * fill.from, pixels.count, pixels.stride};
      for (i64 i = 0; i < to.count; ++i) set(to, i, get<u16>(from, i));
    }
  }
}

// Sets one of a channel's 65536 bytes for each u16 that occurs in it. The channels are those of one
// picture, which is read from memory only once.
void mark_u16s(const std::vector<Channel>& channels, u8* marks, int threads);
// Lists the distinct words in any order. Returns their number, or stops and returns `limit` + 1.
i64 distinct_words(const Channel& words, i64 limit, u32* values);
// Every word must be in the table, which has at most 65536 entries.
void index_words(const Channel& words, const u32* table, i64 size, const Channel& keys,
                 int threads);
// Every word must be a float32 that a float16 represents exactly.
void narrow_words(const Channel& words, const Channel& u16s, int threads);
// Returns false if a key is beyond the table.
bool look_up_words(const Channel& keys, const u32* table, i64 size, const Channel& words,
                   int threads);
void fill_u16s(const Channel& pixels, const Fill* fills, i64 size, int threads);
// Applies the display mapping to every `step`th pixel of every `step`th row.
void map_colours(const Picture&, const ColourTable&, int step, u8* sdr, int threads);

}  // namespace gc
