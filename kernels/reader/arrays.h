// An open file, and the arrays that it offers.
#pragma once
#include "exr_chunk.h"
#include "exr_names.h"
#include "plan.h"

namespace gc::reader {

struct Array {
  String name;
  Shape shape;
  // The stored picture that is this whole array, or null if the view's channels are gathered.
  const Stored* picture;
  ExrView view = {};
  Vector<const char*> channel_names = {};
};

// An open file is immutable, so threads may share it.
struct File {
  File(Bytes data, const Settings&);
  File(const File&) = delete;

  const Container container;
  Vector<Stored> pictures;
  std::optional<StoredExr> exr;
  // The listed arrays come first, then those with other names of this library's, and then those
  // that only `passes` name.
  Vector<Array> arrays;
  u32 listed_count = 0, own_name_count = 0;
  Vector<NamedPass> passes;
  std::optional<String> metadata;
  u64 memory = 0;  // heap bytes held, which count against the budget of each call

  bool has_names() const { return container.chunks.has("NAME"); }
  // These are gpucodec_find_array and gpucodec_find_layer.
  i32 find_array(std::string_view name) const;
  u32 find_layer(std::string_view name) const;

 private:
  void list_named();
};

// One array or a region of it, with all checks made that need no pixels.
class Decoding {
 public:
  Decoding(const File&, u32 index, const gpucodec_request&);

  size_t bytes() const { return size_t(shape.pixels() * shape.pixel_bytes()); }
  void run(u8* out) const;

  Shape shape;  // of the result

 private:
  const File& file;
  const Array& array;
  const u8* const preview;
  Rect region;
  std::optional<Plan> plan;
};

}  // namespace gc::reader
