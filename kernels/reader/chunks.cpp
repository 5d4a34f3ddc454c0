#include "chunks.h"

#include <algorithm>

#include "../memory/sort.h"

namespace gc::reader {
namespace {

constexpr u64 kMostDeflated = 1 << 14;

struct KnownChunk {
  char name[11];  // which starts with its tag
  u8 version;
};
constexpr KnownChunk kKnownChunks[] = {
    {"PICT chunk", 1}, {"GUID chunk", 1}, {"LINE chunk", 1}, {"BAND chunk", 1}, {"MODL chunk", 1},
    {"TILE chunk", 1}, {"FILE chunk", 1}, {"KIND chunk", 2}, {"PALT chunk", 2}, {"FORM chunk", 2},
    {"VALS chunk", 2}, {"WRAP chunk", 2}, {"EXRH chunk", 2}, {"MORE chunk", 2}, {"CHAN chunk", 3},
    {"TABL chunk", 3}, {"AXES chunk", 3}, {"EXRF chunk", 3}, {"REST chunk", 3}, {"CELL chunk", 4},
    {"NAME chunk", 4}, {"META chunk", 4}, {"HEAD chunk", 5}, {"TIME chunk", 5}, {"VMET chunk", 5},
    {"ITEM chunk", 5}, {"BLOB chunk", 5}, {"JPEG chunk", 5}, {"WIDE chunk", 5}, {"PNGF chunk", 5},
    {"fram chunk", 1}};

const char* name_of(u32 tag, int version) {
  for (const KnownChunk& chunk : kKnownChunks)
    if (load<u32>(chunk.name) == tag && chunk.version <= version) return chunk.name;
  return nullptr;
}

std::string printable(u32 tag) {
  std::string text;
  for (int byte = 0; byte < 4; ++byte, tag >>= 8)
    text += u8(tag) >= ' ' && u8(tag) <= '~' ? char(tag) : '?';
  return text;
}

void check_distinct(Vector<u32>& tags) {
  sort_numbers(tags.data(), tags.size());
  if (std::adjacent_find(tags.begin(), tags.end()) != tags.end())
    damaged("it has two chunks of one kind");
}

}  // namespace

void newer(const std::string& feature) {
  fail(GPUCODEC_NEWER_VERSION,
       "a newer version of gpucodec wrote this file (" + feature + "); upgrade");
}

Chunks::Chunks(Cursor cursor, int version) {
  Vector<u32> tags;
  while (cursor.left()) {
    const u32 tag = tags.emplace_back(cursor.field<u32>());
    const u64 number = version == 1 ? cursor.field<u64>() : cursor.number();
    const char* const name = name_of(tag, version);
    const bool may_skip = u8(tag) >= 'a' && u8(tag) <= 'z';
    if (!name && !may_skip) {
      check_distinct(tags);
      newer("a chunk named " + printable(tag));
    }
    const Cursor contents = cursor.part(version == 1 ? number : number / 2);
    if (name && known.size() < std::size(kKnownChunks))
      known.push_back({tag, version > 1 && number % 2, contents.named(name), name});
  }
  check_distinct(tags);
}

const Chunks::Chunk* Chunks::find(const char* tag) const {
  for (const Chunk& chunk : known)
    if (chunk.tag == load<u32>(tag)) return &chunk;
  return nullptr;
}

Cursor Chunks::read(const char* tag) const {
  const Chunk* const chunk = find(tag);
  if (!chunk) damaged(std::string("it has no ") + tag + " chunk");
  Cursor contents = chunk->contents;
  return chunk->is_deflated ? Cursor(contents.inflate_rest(kMostDeflated), chunk->name) : contents;
}

}  // namespace gc::reader
