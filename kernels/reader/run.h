// Runs a plan.
#pragma once
#include "plan.h"

namespace gc::reader {

// Gives the plan's region, as it is stored or as float32. `preview` is the caller's, or null.
// A `stride` of 0 means that the rows have no padding.
void run(const Plan&, bool as_float32, const u8* preview, u8* out, size_t stride = 0);

}  // namespace gc::reader
