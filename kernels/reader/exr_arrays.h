// Lists the arrays of a stored OpenEXR file.
#pragma once
#include "arrays.h"

namespace gc::reader {

// Lists the main picture, and then the channels of each stored picture and of each kept level. It
// also adds the arrays that are found only by name.
void list_exr_arrays(File&);

}  // namespace gc::reader
