// Which values occur in a channel, and tables of them. Tables set the pace, so there is one level.
#pragma once
#include "../common/format.h"

namespace gc {

struct Fill;

// One number of each pixel.
struct Channel {
  u8* first;
  i64 count, stride;  // the stride is in bytes
};

// Sets one of 65536 bytes for each u16 that occurs.
void mark_u16s(const Channel& u16s, u8* marks);
// Lists the distinct words in any order. Returns how many, or gives up at `limit` + 1.
i64 distinct_words(const Channel& words, i64 limit, u32* values);
// Every word must be in the table, which has at most 65536.
void index_words(const Channel& words, const u32* table, i64 size, const Channel& keys,
                 int threads);
// Every word must be a float32 that a float16 holds.
void narrow_words(const Channel& words, const Channel& u16s, int threads);
// False if a key is past the table.
bool look_up_words(const Channel& keys, const u32* table, i64 size, const Channel& words,
                   int threads);
void fill_u16s(const Channel& pixels, const Fill* fills, i64 size, int threads);
// Paints every `step`th pixel of every `step`th row.
void paint_pixels(const Picture&, const Paint&, int step, u8* sdr, int threads);

}  // namespace gc
