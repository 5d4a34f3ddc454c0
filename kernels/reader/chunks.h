// The chunks of an HDR layer, or of one of its further pictures.
#pragma once
#include "cursor.h"

namespace gc::reader {

constexpr int kLatestVersion = 5;

[[noreturn]] void newer(const std::string& feature);

// The chunks that a reader must understand. Optional chunks are skipped.
class Chunks {
 public:
  Chunks() = default;
  Chunks(Cursor, int version);

  // A tag is four letters.
  bool has(const char* tag) const { return find(tag); }
  // Returns the chunk's contents, inflated if they were deflated.
  Cursor read(const char* tag) const;

 private:
  struct Chunk {
    u32 tag;
    bool is_deflated;
    Cursor contents;
    const char* name;
  };
  Vector<Chunk> known;

  const Chunk* find(const char* tag) const;
};

}  // namespace gc::reader
