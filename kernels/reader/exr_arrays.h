// Lists the arrays of a stored OpenEXR file.
#pragma once
#include "arrays.h"

namespace gc::reader {

// Lists the main picture, and then the channels of each stored picture and of each kept level.
Vector<Array> listed_exr_arrays(const File&);
void add_unlisted_exr_arrays(const File&, UnlistedArrays&);

}  // namespace gc::reader
