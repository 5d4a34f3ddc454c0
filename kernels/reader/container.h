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
  // Returns the file's first bytes without the layer's segments: `count`, or as many as there are.
  std::shared_ptr<Pieces> without_layer(u64 count) const;

  const Bytes file;
  const Settings settings;
  // Why the JPEG's structure is broken. Only a camera's JPEG may be, since no other value needs it.
  std::string jpeg_damage;
  const JpegLayout layout;
  int version;
  Profile profile;
  Chunks chunks;

 private:
  Vector<Bytes> segments;  // the bodies of the layer's segments, in the file's order

  Vector<Bytes> find_segments();
  Cursor find_payload();
};

}  // namespace gc::reader
