// Finds the HDR layer in a JPEG file (docs/format.md).
#pragma once
#include "chunks.h"
#include "jpeg.h"

namespace gc::reader {

enum class Profile { kPaper, kCompact, kFast, kFloat };

// A JPEG file, and the chunks of its HDR layer.
struct Container {
  // Finds the layer, and lists its chunks. Its checksum is tested unless `is_checked` already.
  Container(Bytes file, const Settings&, bool is_checked = false);
  // Returns whether a second gpucodec file follows this one.
  bool is_followed() const;

  const Bytes file;
  const Settings settings;
  const JpegLayout layout;
  int version;
  Profile profile;
  Chunks chunks;

 private:
  const u8* end_of_layer = nullptr;

  Cursor find_payload();
};

}  // namespace gc::reader
