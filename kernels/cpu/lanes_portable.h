// Lanes (see common/lanes.h) as plain loops, which compilers vectorise with SSE2 or its equivalent.
#pragma once
#include <cstring>

#include "../common/one_lane.h"

#define GC_EACH(Result, expression)                               \
  Result result;                                                  \
  GC_KEEP_LOOP                                                    \
  for (int i = 0; i < kLanes; ++i) result.v[i] = i16(expression); \
  return result

namespace gc {
namespace GC_TARGET {

constexpr int kWidth = kLanes;

struct Lanes {
  i16 v[kLanes];
  Lanes() = default;
  Lanes(int value) {
    for (i16& lane : v) lane = i16(value);
  }
};

struct Mask {
  i16 v[kLanes];  // 0 or -1
};

#define GC_BINARY(Result, name, Operand, expression) \
  inline Result name(const Operand& a, const Operand& b) { GC_EACH(Result, expression); }
GC_BINARY(Lanes, operator+, Lanes, a.v[i] + b.v[i])
GC_BINARY(Lanes, operator-, Lanes, a.v[i] - b.v[i])
GC_BINARY(Lanes, operator*, Lanes, a.v[i] * b.v[i])
GC_BINARY(Lanes, operator&, Lanes, a.v[i] & b.v[i])
GC_BINARY(Lanes, operator|, Lanes, a.v[i] | b.v[i])
GC_BINARY(Lanes, operator^, Lanes, a.v[i] ^ b.v[i])
GC_BINARY(Lanes, min, Lanes, smaller(a.v[i], b.v[i]))
GC_BINARY(Lanes, max, Lanes, larger(a.v[i], b.v[i]))
GC_BINARY(Lanes, add_saturated, Lanes, one_lane::add_saturated(a.v[i], b.v[i]))
GC_BINARY(Lanes, multiply_rounded, Lanes, one_lane::multiply_rounded(a.v[i], b.v[i]))
GC_BINARY(Lanes, multiply_high, Lanes, one_lane::multiply_high(a.v[i], b.v[i]))
GC_BINARY(Lanes, quotient_q13, Lanes, one_lane::quotient_q13(a.v[i], b.v[i]))
GC_BINARY(Mask, operator>, Lanes, -(a.v[i] > b.v[i]))
GC_BINARY(Mask, operator<, Lanes, -(a.v[i] < b.v[i]))
GC_BINARY(Mask, operator==, Lanes, -(a.v[i] == b.v[i]))
GC_BINARY(Mask, operator&, Mask, a.v[i] & b.v[i])
GC_BINARY(Mask, operator|, Mask, a.v[i] | b.v[i])

inline Lanes select(const Mask& mask, const Lanes& a, const Lanes& b) {
  GC_EACH(Lanes, (a.v[i] & mask.v[i]) | (b.v[i] & ~mask.v[i]));
}
inline Lanes all_bits(const Mask& mask) { GC_EACH(Lanes, mask.v[i]); }
inline bool any(const Mask& mask) {
  i16 is_any = 0;
  for (i16 lane : mask.v) is_any |= lane;
  return is_any;
}
GC_INLINE Lanes operator<<(const Lanes& a, int n) {
  GC_EACH(Lanes, one_lane::shift_left(a.v[i], n));
}
GC_INLINE Lanes operator>>(const Lanes& a, int n) { GC_EACH(Lanes, a.v[i] >> n); }
inline Lanes abs(const Lanes& a) { GC_EACH(Lanes, larger(a.v[i], i16(-a.v[i]))); }
inline Lanes power_of_two(const Lanes& n) { GC_EACH(Lanes, one_lane::power_of_two(n.v[i])); }
inline Lanes headroom(const Lanes& n) { GC_EACH(Lanes, one_lane::headroom(n.v[i])); }
inline Lanes log2_q8(const Lanes& a) { GC_EACH(Lanes, one_lane::log2_q8(a.v[i])); }
inline Lanes lookup_low(const u8* table, const Lanes& at) { GC_EACH(Lanes, table[at.v[i]]); }
inline Lanes lookup_high(const u8* table, const Lanes& at) { return lookup_low(table, at) << 8; }

inline Lanes load(const i16* from) { GC_EACH(Lanes, from[i]); }
inline void store(i16* to, const Lanes& a) { std::memcpy(to, a.v, sizeof a.v); }

inline void load_words(const void* from, Lanes& low, Lanes& high) {
  u32 words[kLanes];
  std::memcpy(words, from, sizeof words);
  for (int i = 0; i < kLanes; ++i) low.v[i] = i16(words[i]), high.v[i] = i16(words[i] >> 16);
}

inline void store_words(u32* to, const Lanes& low, const Lanes& high) {
  for (int i = 0; i < kLanes; ++i) to[i] = u32(u16(low.v[i])) | u32(u16(high.v[i])) << 16;
}

inline void pack_triples(const u32* words, int count, u8* to) {
  for (int i = 0; i < count; ++i) std::memcpy(to + 3 * i, words + i, 4);
}

inline void spread_guide(const u8* sdr, const u8* below, u32* to) {
  for (int i = 0; i < 4; ++i) {
    std::memcpy(to + i, sdr + 3 * i, 4);
    to[i] = (to[i] & 0xffffff) | u32(below[3 * i + 1]) << 24;
  }
}

inline void add_products(i32* sums, const Lanes& a, const Lanes& b) {
  for (int i = 0; i < 16; ++i) sums[i] += a.v[i] * b.v[i] + a.v[i + 16] * b.v[i + 16];
}

inline Lanes repeated_pair(u32 pair) { GC_EACH(Lanes, pair >> 16 * (i % 2)); }

template <int Count>
inline Lanes moved_up(const Lanes& before, const Lanes& a) {
  Lanes moved;
  std::memcpy(moved.v, before.v + kLanes - Count, 2 * Count);
  std::memcpy(moved.v + Count, a.v, 2 * (kLanes - Count));
  return moved;
}

inline void prefetch(const void*) {}

}  // namespace GC_TARGET
}  // namespace gc
