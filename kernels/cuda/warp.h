// Lanes (see common/lanes.h) on a GPU: each thread of a warp holds one.
#pragma once
#include "../common/one_lane.h"

namespace gc {
namespace GC_TARGET {

constexpr int kWidth = kLanes;
constexpr u32 kWholeWarp = 0xffffffffu;

struct Lanes {
  i32 v;  // always within 16 bits
  Lanes() = default;
  GC_INLINE Lanes(i32 value) : v(i16(value)) {}
};

// For a result that cannot leave 16 bits. Cutting it again would cost an instruction.
GC_INLINE Lanes in_range(i32 value) {
  Lanes lanes;
  lanes.v = value;
  return lanes;
}

struct Mask {
  bool set;
};

#define GC_BINARY(Result, name, Operand, expression) \
  GC_INLINE Result name(Operand a, Operand b) { return {expression}; }
GC_BINARY(Lanes, operator+, Lanes, a.v + b.v)
GC_BINARY(Lanes, operator-, Lanes, a.v - b.v)
GC_BINARY(Lanes, operator*, Lanes, (a.v) * (b.v))
GC_BINARY(Lanes, operator&, Lanes, in_range((a.v) & (b.v)))
GC_BINARY(Lanes, operator|, Lanes, in_range(a.v | b.v))
GC_BINARY(Lanes, operator^, Lanes, in_range(a.v ^ b.v))
GC_BINARY(Lanes, min, Lanes, in_range(smaller(a.v, b.v)))
GC_BINARY(Lanes, max, Lanes, in_range(larger(a.v, b.v)))
GC_BINARY(Lanes, add_saturated, Lanes, in_range(one_lane::add_saturated(a.v, b.v)))
GC_BINARY(Lanes, multiply_rounded, Lanes, in_range((a.v * b.v + 16384) >> 15))
GC_BINARY(Lanes, multiply_high, Lanes, one_lane::multiply_high(a.v, b.v))
GC_BINARY(Lanes, quotient_q13, Lanes, in_range(one_lane::quotient_q13(a.v, b.v)))
GC_BINARY(Mask, operator>, Lanes, a.v > b.v)
GC_BINARY(Mask, operator<, Lanes, a.v < b.v)
GC_BINARY(Mask, operator==, Lanes, a.v == b.v)
GC_BINARY(Mask, operator&, Mask, a.set and b.set)
GC_BINARY(Mask, operator|, Mask, a.set or b.set)

GC_INLINE Lanes select(Mask mask, Lanes a, Lanes b) { return in_range(mask.set ? a.v : b.v); }
GC_INLINE Lanes all_bits(Mask mask) { return in_range(-i32(mask.set)); }
GC_INLINE bool any(Mask mask) { return __ballot_sync(kWholeWarp, mask.set); }
GC_INLINE Lanes operator<<(Lanes a, int n) { return one_lane::shift_left(a.v, n); }
GC_INLINE Lanes operator>>(Lanes a, int n) { return in_range(a.v >> n); }
// Not max(x, -x), which some releases of ptxas miscompile for sm_100.
GC_INLINE Lanes abs(Lanes a) { return in_range(::abs(a.v)); }
GC_INLINE Lanes power_of_two(Lanes n) { return one_lane::power_of_two(n.v); }
GC_INLINE Lanes headroom(Lanes n) { return in_range(one_lane::headroom(n.v)); }
GC_INLINE Lanes log2_q8(Lanes a) { return in_range(one_lane::log2_q8(a.v)); }
GC_INLINE Lanes lookup_low(const u8* table, Lanes at) { return table[at.v]; }
GC_INLINE Lanes lookup_high(const u8* table, Lanes at) { return table[at.v] << 8; }

// The sum of features times weights, cut to 16 bits only once.
#define GC_OWN_WEIGHTED_SUM
template <int Count, class Row>
GC_INLINE Lanes weighted_sum(const Lanes* features, Lanes group, const Row* weights) {
  i32 sum = 0;
  GC_UNROLL
  for (int i = 0; i < Count; ++i)
    sum += (features[i].v * static_cast<signed char>(weights[i][group.v]) + 64) >> 7;
  return sum;
}

GC_INLINE int lane() { return int(threadIdx.x) % kLanes; }
GC_INLINE Lanes lane_index() { return lane(); }
GC_INLINE Lanes load(const i16* from) { return from[lane()]; }
GC_INLINE void store(i16* to, Lanes a) { to[lane()] = i16(a.v); }

constexpr int kShareStride = kLanes;
// Two places in front of a row of common/wavefront_state.h hold what lies above its first lanes.
constexpr int kRowLead = 2, kOneAbove = -1, kTwoAbove = -2, kRowLength = kRowLead + kLanes;
GC_INLINE int first_share() { return lane(); }
GC_INLINE void sync_lanes() { __syncwarp(); }
GC_INLINE u32 load_pair(const i16* from) { return u16(from[0]) | u32(u16(from[1])) << 16; }
GC_INLINE void pass_down(i16* row, u32 pair, bool) {
  row[-2] = i16(pair), row[-1] = i16(pair >> 16);
}

// How many of the lanes that voted come before this one.
GC_INLINE int turn_among(u32 votes) { return __popc(votes & ((1u << lane()) - 1)); }

GC_INLINE u64 warp_sum(u64 value) {
  GC_UNROLL
  for (int distance = kLanes / 2; distance; distance /= 2)
    value += __shfl_xor_sync(kWholeWarp, value, distance);
  return value;
}

// The block copies a table from global to shared memory. A barrier must follow.
GC_INLINE void stage_words(void* to, const void* from, int bytes) {
  for (int i = int(threadIdx.x); i < bytes / 4; i += int(blockDim.x))
    static_cast<u32*>(to)[i] = static_cast<const u32*>(from)[i];
}

}  // namespace GC_TARGET
}  // namespace gc
