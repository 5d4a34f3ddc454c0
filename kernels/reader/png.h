// Stored PNG files: see "PNG files" in docs/recipes.md.
#pragma once
#include "stored.h"

namespace gc::reader {

// Returns whether the picture is of a PNG file whose whole stream is kept, and so has no tiles.
bool has_kept_stream(const Stored&);
// Makes the checks that need no pixels, for such a picture.
void check_kept_stream(const Stored&);
// Returns all of its samples.
RawBytes read_kept_stream(const Stored&);

}  // namespace gc::reader
