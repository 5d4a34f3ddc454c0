// Selects the Lanes of the instruction set being compiled.
//
// In addition to the operations in common/lanes.h, each instruction set has:
//   repeated_pair(word)                  the word's two halves, repeated
//   moved_up<Count>(before, a)           a, Count lanes further up; the last of `before` move in
// Those that define GC_SHUFFLES see a vector as blocks of 16 bytes, and also have:
//   load_blocks, store_blocks            the blocks lie a stride apart in memory
//   picked(a, selectors)                 a byte shuffle within each block; 0x80 gives zero
//   interleaved(a, b, high)              the lanes of half of each block, in turn
//   shifted_down(a, n)                   a >> n, unsigned
//   shift_down_together(low, high, n)    the same for the halves of words, with n in 0..15
//   with_next_words(a, mask, words)      a, with the next u16s where the mask is set
//   look_up_words(table, at, low, high)  the halves of table[at[lane]]
//
// Files compiled once for each instruction set use no standard templates: the linker keeps one copy
// of each, and it could be the AVX-512 one.
#pragma once
#include <cstring>

// A short loop stays scalar if it is unrolled before it is vectorised.
#if defined(__GNUC__) && !defined(__clang__)
#define GC_KEEP_LOOP _Pragma("GCC unroll 4")
#else
#define GC_KEEP_LOOP
#endif

// Keeps a function out of line, where inlining would only bloat the wavefront scan's loop.
#if defined(__GNUC__)
#define GC_APART __attribute__((noinline))
#else
#define GC_APART
#endif

#if defined(__AVX2__)
#include "lanes_x86.h"
#elif defined(GC_NEON)
#include "lanes_neon.h"
#elif defined(__wasm_simd128__)
#include "lanes_wasm.h"
#else
#include "lanes_portable.h"
#endif
// Lanes must come first.
#include "../common/lanes.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the kernels read pixels as little-endian words"
#endif

namespace gc {
namespace GC_TARGET {

GC_INLINE Lanes lane_index() {
  i16 index[kWidth];
  for (int i = 0; i < kWidth; ++i) index[i] = i16(i);
  return load(index);
}

// One thread runs all lanes, so it also does all the work that a warp would divide among threads.
constexpr int kShareStride = 1;
GC_INLINE int first_share() { return 0; }
GC_INLINE void sync_lanes() {}

constexpr int kBlockLanes = 8;

// With one vector per step, a single tile leaves the processor waiting on its rANS states.
#if defined(__AVX512BW__)
constexpr bool kTakesTwins = true;
#else
constexpr bool kTakesTwins = false;
#endif

// A row of common/wavefront_state.h is stored three times: as seen by its own lanes, and by the
// lanes one and two below. A load that straddled two recent stores would have to wait for both to
// reach the cache.
constexpr int kRowLead = 0, kOneAbove = kLanes, kTwoAbove = 2 * kLanes, kRowLength = 3 * kLanes;

// Makes a finished row visible to the lanes below. `pair` holds the values above the first two
// lanes.
GC_INLINE void pass_down(i16* row, u32 pair, bool goes_two_down) {
  Lanes before = repeated_pair(pair);
  GC_UNROLL
  for (int at = 0; at < kLanes; at += kWidth) {
    const Lanes values = load(row + at);
    store(row + kOneAbove + at, moved_up<1>(before, values));
    if (goes_two_down) store(row + kTwoAbove + at, moved_up<2>(before, values));
    before = values;
  }
}

// Calls visit(Constant<count>()), for a count from 1 to 4.
template <class Visit>
GC_INLINE auto with_count(int count, Visit visit) {
  return count == 1   ? visit(Constant<1>())
         : count == 2 ? visit(Constant<2>())
         : count == 3 ? visit(Constant<3>())
                      : visit(Constant<4>());
}

GC_INLINE Pixel load_pixels(const void* from) {
  Lanes low, high;
  load_words(from, low, high);
  return split_bytes(low, high);
}

// Lanes past the end are black.
GC_INLINE Pixel load_some(const u8* rgbe, i64 left) {
  if (left >= kWidth) return load_pixels(rgbe);
  u32 padded[kWidth] = {};
  std::memcpy(padded, rgbe, size_t(4 * left));
  return load_pixels(padded);
}

GC_INLINE void store_pixels(u32* to, const Pixel& pixel) {
  store_words(to, pixel.byte[0] | pixel.byte[1] << 8, pixel.byte[2] | pixel.byte[3] << 8);
}

// Stores the low three bytes of each word, and writes nothing past them.
GC_INLINE void store_triples(const u32* words, int count, u8* to) {
  const int packed = larger(count - 2, 0) / 4 * 4;  // the remainder overwrites the excess bytes
  pack_triples(words, packed, to);
  for (int i = packed; i < count; ++i) std::memcpy(to + 3 * i, words + i, 3);
}

template <class T>
GC_INLINE T load_unaligned(const void* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

GC_INLINE u32 load_pair(const i16* from) { return load_unaligned<u32>(from); }

}  // namespace GC_TARGET
}  // namespace gc
