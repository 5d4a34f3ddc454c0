// The stored copy of an OpenEXR file's headers: its parts, their levels, and the blocks of each.
#pragma once
#include "../exr/recipes.h"
#include "cursor.h"

namespace gc::reader {

[[noreturn]] void bad_exr_header(const char* cause);

struct ExrChannel {
  std::string_view name;
  exr::SampleType type;
  i32 x_step, y_step;
};

inline gpucodec_type type_of(const ExrChannel& channel) {
  constexpr gpucodec_type kByExrType[] = {GPUCODEC_UINT32, GPUCODEC_FLOAT16, GPUCODEC_FLOAT32};
  return kByExrType[int(channel.type)];
}

struct Window {
  i64 left, top;
  u64 width, height;
};

struct ExrPart {
  std::string_view name;        // its data() is null if the attribute is missing
  Vector<ExrChannel> channels;  // in the order of their names
  i64 left, top;                // of the data window
  u64 width, height;
  Window display;   // the data window, if the attribute is missing or malformed
  int compression;  // -1 if it is missing
  bool is_tiled, is_deep, is_upward, is_subsampled, is_tagged_as_data;
};

// One resolution of one part. Only mip-maps and rip-maps have several.
struct ExrLevel {
  u32 part;
  int halvings[2];  // across and down
  u64 width, height, block_width, block_height;

  bool is_top() const { return !halvings[0] && !halvings[1]; }
  u64 across() const { return divided_up(width, block_width); }
  u64 block_count() const { return product(across(), divided_up(height, block_height)); }
  // Only for a level whose sides have 31 bits.
  Rect area_of(u64 block) const;
};

// The parsed headers. Their names point into the bytes that they were read from.
struct ExrHead {
  // Reads the headers at the start of the bytes.
  explicit ExrHead(Bytes);

  u64 sample_bytes(const ExrLevel&) const;
  u64 sample_bytes() const;  // of all levels
  void check_limits(const Settings&) const;

  Bytes data;
  bool is_multipart;
  Vector<ExrPart> parts;
  Vector<ExrLevel> levels;  // in the order of the tables of offsets
};

}  // namespace gc::reader
