// How Radiance writers cut a plane into packets. gpucodec/formats/radiance/policies.py is the
// reference.
#pragma once
#include <bitset>
#include <cstring>

#include "../memory/budget.h"

namespace gc {

enum class Quirk { kNone, kShortGaps, kWindow, kLastLiteral, kWholeStretches, kGreedyLiterals };

struct Policy {
  int shortest_run, longest_literal;
  Quirk quirk;
};

constexpr int kPolicyCount = 8;
constexpr Policy kPolicies[kPolicyCount] = {
    {4, 128, Quirk::kShortGaps}, {2, 127, Quirk::kNone},
    {5, 128, Quirk::kWindow},    {5, 127, Quirk::kLastLiteral},
    {4, 128, Quirk::kNone},      {3, 128, Quirk::kWholeStretches},
    {3, 128, Quirk::kNone},      {2, 127, Quirk::kGreedyLiterals}};

// A bit for each byte of a plane: whether the next byte is equal.
class Repeats {
 public:
  // The plane must be followed by this many readable bytes.
  static constexpr int kPadding = 16;

  explicit Repeats(i64 length) : bits(size_t(length / 8 + 9)) {}

  void mark(const u8* plane) {
    u8* to = bits.data();
    for (size_t i = 0, count = bits.size() - 8; i < count; ++i) {
      constexpr u64 kLow = 0x7F7F7F7F7F7F7F7Full, kGatherTopBits = 0x0002040810204081ull;
      const u64 differs = word(plane + 8 * i) ^ word(plane + 8 * i + 1);
      to[i] = u8(~(((differs & kLow) + kLow) | differs | kLow) * kGatherTopBits >> 56);
    }
  }

  // The first place in [at, end) where `length` equal bytes begin and fit, or `end`.
  i64 find_run(i64 at, i64 end, int length) const {
    for (; at + length <= end; at += kWindow) {
      // Reading a place twice is harmless, and cheaper than a loop.
      const u64 next = from(at);
      const u64 starts = next & next >> (length - 2) & next >> (length - 2) / 2 &
                         next >> (length - 1) / 2 & ((1ull << kWindow) - 1);
      if (!starts) continue;
      at += trailing_zeros(starts);
      return at + length <= end ? at : end;
    }
    return end;
  }

  i64 run_length(i64 start, i64 end) const {
    i64 last = start, step;
    do last += step = trailing_zeros(~from(last) | 1ull << kWindow);
    while (step == kWindow && last < end);
    return generic::smaller(last + 1, end) - start;
  }

 private:
  static constexpr int kWindow = 52;  // from() gives at least 57 bits, and runs look 3 ahead
  Vector<u8> bits;

  static u64 word(const u8* bytes) {
    u64 value;
    std::memcpy(&value, bytes, 8);
    return value;
  }
  u64 from(i64 at) const { return word(bits.data() + (at >> 3)) >> (at & 7); }

  static int trailing_zeros(u64 value) {
#if defined(__GNUC__)
    return __builtin_ctzll(value);
#else
    return int(std::bitset<64>(~value & (value - 1)).count());
#endif
  }
};

// Writes the count byte of each packet, at most `length` of them, and returns their end.
inline u8* plan_packets(const Repeats& plane, i64 length, Policy policy, u8* counts) {
  const auto cap = generic::smaller<i64>;
  for (i64 at = 0; at < length;) {
    const i64 end = policy.quirk == Quirk::kWindow ? cap(at + 128, length) : length;
    const i64 start = plane.find_run(at, end, policy.shortest_run);
    i64 gap = start - at;
    if (policy.quirk == Quirk::kGreedyLiterals && gap) {
      at += * counts++ = u8(cap(gap + (start < end), 127));
      continue;
    }
    while (gap > policy.longest_literal &&
           !(policy.quirk == Quirk::kLastLiteral && start == length && gap == 128))
      gap -= * counts++ = u8(policy.longest_literal);
    // No branches here: what is left of a gap cannot be predicted.
    const bool is_run = (policy.quirk == Quirk::kShortGaps) & (u64(start - at - 2) < 2) &
                        (plane.run_length(at, start) == gap);
    *counts = u8(gap + 128 * is_run);
    counts += gap > 0;
    at = start;
    if (at == end) continue;
    const i64 limit = policy.quirk == Quirk::kWholeStretches ? end : cap(at + 127, end);
    i64 run = plane.run_length(at, limit);
    for (at += run; run > 127; run -= 127) *counts++ = 255;
    *counts++ = u8(128 + run);
  }
  return counts;
}

}  // namespace gc
