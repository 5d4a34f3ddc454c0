// Sorts numbers. WebAssembly gets a merge sort, because std::sort is 4% of that module's download.
#pragma once
#include <algorithm>

#include "budget.h"

namespace gc {

template <class Number>
void sort_numbers(Number* numbers, size_t count) {
#if defined(__wasm__)
  Vector<Number> spare(count);
  Number *from = numbers, *to = spare.data();
  for (size_t run = 1; run < count; run *= 2, std::swap(from, to))
    for (size_t start = 0; start < count; start += 2 * run) {
      const size_t middle = std::min(start + run, count), end = std::min(middle + run, count);
      for (size_t left = start, right = middle, at = start; at < end; ++at)
        to[at] =
            from[right == end || (left < middle && from[left] <= from[right]) ? left++ : right++];
    }
  if (from != numbers) std::copy_n(from, count, numbers);
#else
  std::sort(numbers, numbers + count);
#endif
}

}  // namespace gc
