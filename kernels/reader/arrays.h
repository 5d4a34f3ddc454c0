// An open file, and the arrays that it offers.
#pragma once
#include "exr_chunk.h"
#include "exr_names.h"
#include "plan.h"
#include "rows.h"

namespace gc::reader {

struct Array {
  String name;
  Shape shape;
  // The stored picture that is this whole array, or the first half of a 64-bit picture. It is null
  // if the view's channels are gathered, and for a value that is not a picture.
  const Stored* picture;
  ExrView view = {};
  Vector<const char*> channel_names = {};
  gpucodec_kind kind = GPUCODEC_KIND_PICTURE;
  bool is_split = false;     // into `picture` and the stored picture after it
  bool is_jpeg = false;      // whether its bytes are the JPEG file around the layer
  bool is_in_png = false;    // whether it is read from a PNG file's kept stream, and not from tiles
  Cursor contents = {};      // of a small array, or of other bytes
  Vector<u32> lengths = {};  // of the axes of a value that is not a picture

  Axes axes() const;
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
  u32 saved_position = 0;  // of array 0, among the named values
  u64 opening_memory = 0;  // heap bytes that the members above hold

  bool has_names() const { return container.chunks.has("NAME"); }
  // Returns the index of the array that was saved at that position.
  u32 index_of_saved(u32 position) const {
    return position == saved_position ? 0 : position + (position < saved_position);
  }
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
};

// One array or a region of it, with all checks made that need no pixels.
class Decoding {
 public:
  Decoding(const File&, u32 index, const gpucodec_request& = {});

  size_t bytes() const { return rows.bytes; }
  void run(u8* out) const;

  Shape shape;  // of the result

 private:
  const File& file;
  const Array& array;
  const u8* const preview;
  Rect region;
  Rows rows;
  std::optional<Plan> plan, second_half;
  Cursor contents;  // of a value that is not a picture

  void join_halves(u8* out) const;
  void copy_region(const Cursor& whole, u8* out) const;
};

}  // namespace gc::reader
