// Hash chains, in which a deflater finds earlier places that may start with the same bytes.
#pragma once
#include <algorithm>
#include <cstring>

#include "../memory/budget.h"

namespace gc::deflate {

constexpr i64 kWindow = 1 << 15;
constexpr size_t kInputPadding = 8;

// The processor is little-endian.
template <class Word>
inline Word load(const u8* bytes) {
  Word word;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

inline int equal_low_bytes(u64 difference) {
#if defined(__GNUC__)
  return __builtin_ctzll(difference) / 8;
#else
  int count = 0;
  while (!(difference >> 8 * count & 255)) ++count;
  return count;
#endif
}

// Returns how many bytes the two places have in common, up to `most`.
inline int common_length(const u8* first, const u8* second, int most) {
  for (int length = 0; length < most; length += 8)
    if (const u64 difference = load<u64>(first + length) ^ load<u64>(second + length))
      return std::min(length + equal_low_bytes(difference), most);
  return most;
}

// The tables, as plain pointers that a loop can keep in registers.
struct ChainTables {
  u32* newest;  // for each hash, its last place plus `origin`
  u16* steps;   // for each place in the window, how far back the one before it with that hash lies
  i64 origin;

  // Makes the place its hash's newest, and returns the one before. With none, that lies more than
  // a window back.
  i64 replace(u32 hash, i64 place) const {
    const i64 before = i64(newest[hash]) - origin;
    newest[hash] = u32(place + origin);
    return before;
  }
  // As replace(), but it also links the two.
  i64 insert(u32 hash, i64 place) const {
    const i64 before = replace(hash, place);
    steps[place & (kWindow - 1)] = u16(std::min<i64>(place - before, 0xFFFF));
    return before;
  }
  i64 before(i64 place) const { return place - steps[place & (kWindow - 1)]; }
};

class Chains {
 public:
  // Returns tables that seem empty. Moving the origin past the old places is quicker than clearing.
  ChainTables start(size_t hashes, size_t input_size) {
    constexpr i64 kGap = 2 * kWindow;
    if (newest.size() < hashes || end + kGap + i64(input_size) > 0xFFFFFFFF) {
      newest.assign(std::max(hashes, newest.size()), 0);
      steps.resize(kWindow);
      end = 0;
    }
    const i64 origin = end + kGap;
    end = origin + i64(input_size);
    return {newest.data(), steps.data(), origin};
  }

 private:
  Vector<u32> newest;
  Vector<u16> steps;
  i64 end = 0;
};

}  // namespace gc::deflate
