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

// OpenEXR arrays that are found only by name. Their indices follow those of the listed arrays.
struct UnlistedArrays {
  Vector<Array> arrays;
  u32 in_file_order = 0;  // how many of the first arrays have names such as "ABGRZ"
  Vector<NamedPass> passes;
  u64 memory = 0;  // heap bytes held

  virtual ~UnlistedArrays() =
      default;  // so that a build without name lookups needs none of its code
};

// Threads may share an open file. Only the unlisted arrays are added later, and atomically.
struct File {
  // With kWithoutOpenExr, a stored OpenEXR file is not parsed, and has no arrays.
  enum Parsing { kEverything, kWithoutOpenExr };
  File(Bytes data, const Settings&, Parsing = kEverything);
  File(const File&) = delete;
  ~File() { delete unlisted.load(); }

  const Container container;
  Vector<Stored> pictures;
  std::optional<StoredExr> exr;
  Vector<Array> arrays;
  std::optional<String> metadata;
  u64 opening_memory = 0;  // heap bytes that the members above hold

  bool has_names() const { return container.chunks.has("NAME"); }
  // Returns the heap bytes held, which count against the budget of each call.
  u64 memory() const;
  // Returns a listed or an unlisted array, or fails.
  const Array& array_at(u32 index) const;
  // These are gpucodec_find_array and gpucodec_find_layer.
  i32 find_array(std::string_view name) const;
  u32 find_layer(std::string_view name) const;

 private:
  // Made by the first lookup that needs it, because that takes as long as decoding a small pass. A
  // lock would stay held in a forked child.
  mutable std::atomic<const UnlistedArrays*> unlisted{nullptr};

  const UnlistedArrays& unlisted_arrays() const;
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
