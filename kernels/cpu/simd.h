// Picks the Lanes of the instruction set being compiled.
//
// Files compiled once for each instruction set use no standard templates: the linker keeps one copy
// of each, and it could be the AVX-512 one.
#pragma once
#include <cstring>

// Unrolled before it is vectorised, a short loop stays scalar.
#if defined(__GNUC__) && !defined(__clang__)
#define GC_KEEP_LOOP _Pragma("GCC unroll 4")
#else
#define GC_KEEP_LOOP
#endif

// For what would only crowd the walk's loop.
#if defined(__GNUC__)
#define GC_APART __attribute__((noinline))
#else
#define GC_APART
#endif

#if defined(__AVX2__)
#include "lanes_x86.h"
#elif defined(GC_NEON)
#include "lanes_neon.h"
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

// One thread runs all lanes, and so does all the work that a warp would share out.
constexpr int kShareStride = 1;
constexpr int kRowLead = kLanes;  // only two places are used; the rest keeps rows on cache lines
GC_INLINE int first_share() { return 0; }
GC_INLINE void sync_lanes() {}
GC_INLINE void store_pair(i16* to, u32 pair) { std::memcpy(to, &pair, 4); }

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

template <class T>
GC_INLINE T load_unaligned(const void* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

GC_INLINE u32 load_pair(const i16* from) { return load_unaligned<u32>(from); }

}  // namespace GC_TARGET
}  // namespace gc
