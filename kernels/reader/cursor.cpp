#include "cursor.h"

#include <algorithm>

#include "inflate.h"

namespace gc::reader {

void Pieces::borrow(Bytes bytes) {
  if (!bytes.size) return;
  pieces.push_back(bytes);
  ends.push_back(size() + bytes.size);
}

void Pieces::own(Buffer buffer) { borrow(owned.emplace_back(std::move(buffer))); }

Bytes Pieces::from(u64 place) const {
  const size_t number = size_t(std::upper_bound(ends.begin(), ends.end(), place) - ends.begin());
  const size_t left = size_t(ends[number] - place);
  return {pieces[number].data + (pieces[number].size - left), left};
}

Cursor::Cursor(std::shared_ptr<const Pieces> all, const char* name)
    : pieces(std::move(all)), end(pieces->size()), name(name) {}

Cursor::Cursor(Buffer buffer, const char* name) : end(buffer.size()), name(name) {
  const auto one = make_charged<Pieces>();
  one->own(std::move(buffer));
  pieces = one;
}

void Cursor::require(u64 count) const {
  if (count > left()) damaged(std::string("its ") + name + " ends too early");
}

Cursor Cursor::named(const char* other_name) const {
  Cursor copy = *this;
  copy.name = other_name;
  return copy;
}

Cursor Cursor::part(u64 count) {
  require(count);
  Cursor front = *this;
  at += count;
  front.end = at;
  return front;
}

Bytes Cursor::next_piece(u64 most) {
  require(1);
  Bytes piece = pieces->from(at);
  piece.size = size_t(std::min({u64(piece.size), most, left()}));
  at += piece.size;
  return piece;
}

void Cursor::copy_to(void* to, u64 count) {
  require(count);
  for (u64 done = 0; done < count;) {
    const Bytes piece = next_piece(count - done);
    std::memcpy(static_cast<u8*>(to) + done, piece.data, piece.size);
    done += piece.size;
  }
}

Buffer Cursor::take(u64 count) {
  require(count);
  Buffer taken(to_size(count));
  copy_to(taken.data(), count);
  return taken;
}

const u8* Cursor::view(u64 ahead, size_t count, size_t slack, u8* room) const {
  require(sum(ahead, count));
  if (count && pieces->readable_end) {
    const Bytes piece = pieces->from(at + ahead);
    if (piece.size >= count && size_t(pieces->readable_end - piece.data) - count >= slack)
      return piece.data;
  }
  Cursor copy = *this;
  copy.at += ahead;
  copy.copy_to(room, count);
  std::memset(room + count, 0, slack);
  return room;
}

u64 Cursor::number() {
  u64 number = 0;
  for (int shift = 0; shift < 63; shift += 7) {
    const u8 digit = field<u8>();
    number |= u64(digit & 127) << shift;
    if (digit < 128) return number;
  }
  damaged("one of its chunks has an impossible size");
}

Buffer Cursor::inflate_rest(u64 limit) {
  const Buffer deflated = rest();
  Buffer inflated;
  const Inflated result = inflate(deflated, limit, inflated);
  if (!result.is_whole) damaged(std::string("its ") + name + " does not inflate");
  if (result.used != deflated.size()) damaged(std::string("its ") + name + " has the wrong length");
  return inflated;
}

}  // namespace gc::reader
