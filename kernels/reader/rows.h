// The layout of the rows in a caller's output.
#pragma once
#include "failure.h"

namespace gc::reader {

struct Rows {
  size_t stride = 0;
  size_t bytes = 0;  // from the start of the first row to the end of the last

  Rows() = default;
  // Checks the caller's stride, for which 0 means no padding. There is at least one row.
  Rows(u64 count, u64 row_bytes, size_t value_bytes, size_t wanted_stride)
      : stride(wanted_stride ? wanted_stride : to_size(row_bytes)) {
    if (stride < row_bytes || stride % value_bytes)
      fail(GPUCODEC_BAD_ARGUMENT,
           "row_stride is less than a row's bytes, or not a multiple of a value's");
    bytes = to_size(sum(product(count - 1, stride), row_bytes));
  }
};

}  // namespace gc::reader
