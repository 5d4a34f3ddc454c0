// The values of a file that is not an OpenEXR file: pictures, small arrays and bytes. See "Named
// arrays", "Small arrays and bytes" and "64-bit pictures" in docs/format.md.
#pragma once
#include "arrays.h"

namespace gc::reader {

// Each sets the file's stored pictures and its arrays.
void list_lone_picture(File&);
void list_named_values(File&);

// Returns the bytes of a value that is not a picture. A camera's JPEG must pass its checksum.
Cursor contents_of(const File&, const Array&);

}  // namespace gc::reader
