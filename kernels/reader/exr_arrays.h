// The arrays of a stored OpenEXR file.
#pragma once
#include "arrays.h"

namespace gc::reader {

// Lists the main picture, and then the channels of each stored picture and of each kept level.
Vector<Array> arrays_of(const StoredExr&, const Vector<Stored>& pictures);

// These are for an array that is not just a stored picture. `shape` is that of the result.
void check_gathering(const File&, const Array&, Rect region);
void gather(const File&, const Array&, Rect region, const Shape&, u8* out);

}  // namespace gc::reader
