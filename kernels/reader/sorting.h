// A stable sort and a map whose memory is charged to the budget, which std::stable_sort's is not.
#pragma once
#include <algorithm>
#include <map>
#include <numeric>

#include "../memory/budget.h"

namespace gc::reader {

template <class Key, class Value>
using Map = std::map<Key, Value, std::less<>, Charged<std::pair<const Key, Value>>>;

// Returns the indices of `count` items in sorted order. `compare(a, b)` answers as strcmp does.
template <class Compare>
Vector<u32> sorted_indices(size_t count, Compare compare) {
  Vector<u32> indices(count);
  std::iota(indices.begin(), indices.end(), 0u);
  const auto is_before = [&](u32 a, u32 b) {
    const int order = compare(a, b);
    return order ? order < 0 : a < b;
  };
  std::make_heap(indices.begin(), indices.end(), is_before);  // far less code than std::sort
  std::sort_heap(indices.begin(), indices.end(), is_before);
  return indices;
}

}  // namespace gc::reader
