// How Radiance writers cut a plane into packets. gpucodec/radiance/policies.py is the reference.
#pragma once
#include <cstring>
#include <vector>

#include "../common/types.h"

namespace gc {

// A plane must be followed by this many readable bytes.
constexpr int kPlanePadding = 16;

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

// The first place in [at, end) where `length` equal bytes begin and fit, or `end`.
inline i64 find_run(const u8* plane, i64 at, i64 end, int length) {
  const auto word = [&](i64 from) {
    u64 value;
    std::memcpy(&value, plane + from, 8);
    return value;
  };
  constexpr u64 kOnes = 0x0101010101010101ull;
  for (; at + length <= end; at += 8) {
    // Reading a place twice is harmless, and cheaper than a loop.
    const u64 first = word(at);
    const u64 differs = (first ^ word(at + 1)) | (first ^ word(at + length / 2)) |
                        (first ^ word(at + length - 2)) | (first ^ word(at + length - 1));
    const u64 equal = (differs - kOnes) & ~differs & kOnes << 7;
    if (!equal) continue;
    at += i64((((equal - 1) & ~equal & kOnes) * kOnes) >> 56) - 1;
    return at + length <= end ? at : end;
  }
  return end;
}

inline i64 run_length(const u8* plane, i64 at, i64 end) {
  i64 next = at + 1;
  while (next + 8 <= end && !std::memcmp(plane + next - 1, plane + next, 8)) next += 8;
  while (next < end && plane[next] == plane[at]) ++next;
  return next - at;
}

// Appends the count byte of each packet.
inline void plan_packets(const u8* plane, i64 length, Policy policy, std::vector<u8>& counts) {
  const auto cap = [](i64 value, i64 limit) { return value < limit ? value : limit; };
  for (i64 at = 0; at < length;) {
    const i64 end = policy.quirk == Quirk::kWindow ? cap(at + 128, length) : length;
    const i64 start = find_run(plane, at, end, policy.shortest_run);
    i64 gap = start - at;
    if (policy.quirk == Quirk::kGreedyLiterals && gap) {
      gap = cap(gap + (start < end), 127);
      counts.push_back(u8(gap));
      at += gap;
      continue;
    }
    if (policy.quirk == Quirk::kShortGaps && gap > 1 && gap < 4 &&
        run_length(plane, at, start) == gap) {
      counts.push_back(u8(128 + gap));
      gap = 0;
    }
    while (gap) {
      const bool whole = policy.quirk == Quirk::kLastLiteral && start == length && gap == 128;
      counts.push_back(u8(whole ? gap : cap(gap, policy.longest_literal)));
      gap -= counts.back();
    }
    at = start;
    if (at == end) continue;
    const i64 limit = policy.quirk == Quirk::kWholeStretches ? end : cap(at + 127, end);
    for (i64 run = run_length(plane, at, limit); run;) {
      const i64 piece = cap(run, 127);
      counts.push_back(u8(128 + piece));
      run -= piece, at += piece;
    }
  }
}

}  // namespace gc
