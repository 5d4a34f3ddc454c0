// Decodes an OpenEXR array that is not simply a stored picture, by gathering its channels from
// several pictures or from kept blocks.
#pragma once
#include "arrays.h"

namespace gc::reader {

// Makes every check that needs no pixels.
void check_gathering(const File&, const Array&, Rect region);
// The shape is that of the result.
void gather(const File&, const Array&, Rect region, const Shape&, u8* out, size_t stride);

}  // namespace gc::reader
