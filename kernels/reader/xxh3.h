// The checksum XXH3-64, with the seed 0, as the xxHash specification defines it.
#pragma once
#include "cursor.h"

namespace gc::reader {

u64 xxh3(const ReaderKernels&, Cursor);
u64 xxh3(const ReaderKernels&, Bytes);

// The fuzzer's build lets every checksum pass, or it would never reach what lies behind them.
inline bool passes([[maybe_unused]] u64 actual, [[maybe_unused]] u64 wanted) {
#if defined(GC_BYPASS_CHECKSUMS)
  return true;
#else
  return actual == wanted;
#endif
}

}  // namespace gc::reader
