// An array's origin, display window and tile size.
#pragma once
#include "arrays.h"

namespace gc::reader {

// Sets every field but `size`. They are all 0 before.
void describe_geometry(const File&, const Array&, gpucodec_geometry&);

}  // namespace gc::reader
