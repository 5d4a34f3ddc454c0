// The checksum XXH3-64, with the seed 0, as the xxHash specification defines it.
#pragma once
#include "cursor.h"

namespace gc::reader {

u64 xxh3(const ReaderKernels&, Cursor);
u64 xxh3(const ReaderKernels&, Bytes);

#if defined(GC_BYPASS_CHECKSUMS)
// The fuzzer decides which checksums pass, so that it reaches the code behind both outcomes.
bool passes(u64 actual, u64 wanted);
#else
inline bool passes(u64 actual, u64 wanted) { return actual == wanted; }
#endif

}  // namespace gc::reader
