#include "inflate.h"

#include "../deflate/inflater.h"

namespace gc::reader {
namespace {

// The inflater's sink. Its buffer grows in large steps, and `size` is the part in use.
struct InflatedBytes {
  Buffer& output;
  const u64 first_room, limit;
  size_t size = 0;

  bool make_room(size_t count) {
    if (count <= output.size() - size) return true;
    if (count > limit - size) return false;
    const u64 wanted = std::max({u64(size) + count, 2 * u64(size), first_room});
    output.resize(to_size(std::min(wanted, limit)));
    return true;
  }

  bool add_literal(u8 literal) {
    if (!make_room(1)) return false;
    output[size++] = literal;
    return true;
  }

  bool add_match(size_t length, size_t distance) {
    if (distance > size || !make_room(length)) return false;
    u8* const to = output.data() + size;
    const u8* const from = to - distance;
    if (distance == 1) {
      std::memset(to, *from, length);
    } else {
      for (size_t i = 0; i < length; ++i) to[i] = from[i];
    }
    size += length;
    return true;
  }

  bool add_stored(const u8* bytes, size_t count) {
    if (!make_room(count)) return false;
    std::copy_n(bytes, count, output.data() + size);
    size += count;
    return true;
  }

  void end_block(deflate::BlockType) {}
};

}  // namespace

Inflated inflate(Bytes input, u64 limit, Buffer& output) {
  output.clear();
  InflatedBytes sink = {output, 4 * u64(input.size), limit};
  deflate::Inflater inflater(input.data, input.size, sink);
  const bool is_whole = inflater.run();
  output.resize(sink.size);
  return {is_whole, inflater.bytes_used()};
}

}  // namespace gc::reader
