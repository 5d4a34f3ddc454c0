#include "scanlines.h"

#include <algorithm>
#include <utility>

#include "policies.h"

namespace gc {
namespace {

constexpr int kLongestLiteral = 128;
static_assert(kLongestLiteral >= Repeats::kPadding, "it also pads the planes");

u8* write_marker(u8* to, i64 length) {
  to[0] = to[1] = 2, to[2] = u8(length >> 8), to[3] = u8(length);
  return to + 4;
}

bool is_repeat(const u8* record) { return record[0] == 1 && record[1] == 1 && record[2] == 1; }

// Tracks the pixels that flat and old-style records stand for.
struct OldRow {
  i64 length, done = 0;
  int shift = 0;

  i64 literal() { return shift = 0, ++done, 1; }
  i64 repeat(u8 digit) {
    const i64 count = std::min(i64(digit) << shift, length - done);
    shift = std::min(shift + 8, 32);
    return done += count, count;
  }
};

// Calls visit(count byte, data, place, pixels) for each packet. Returns the end, or null.
template <class Visit>
const u8* walk_packets(const u8* at, const u8* end, i64 length, Visit visit) {
  at += 4;
  for (i64 plane = 0; plane < 4; ++plane)
    for (i64 done = 0; done < length;) {
      if (at == end) return nullptr;
      const u8 count = *at++;
      const i64 pixels = count > 128 ? count - 128 : count, bytes = count > 128 ? 1 : count;
      if (pixels > length - done || bytes > end - at) return nullptr;
      visit(count, at, plane * length + done, pixels);
      at += bytes, done += pixels;
    }
  return at;
}

// Calls visit(record, is a repeat, place, pixels) for each record. Returns the end, or null.
template <class Visit>
const u8* walk_records(const u8* at, const u8* end, i64 length, Visit visit) {
  for (OldRow row{length}; row.done < length; at += 4) {
    if (end - at < 4) return nullptr;
    const i64 place = row.done;
    const bool repeats = place && is_repeat(at);
    visit(at, repeats, place, repeats ? row.repeat(at[3]) : row.literal());
  }
  return at;
}

void unzip(const u8* __restrict from, i64 length, u8* __restrict r, u8* __restrict g,
           u8* __restrict b, u8* __restrict e) {
  for (i64 i = 0; i < length; ++i)
    r[i] = from[4 * i], g[i] = from[4 * i + 1], b[i] = from[4 * i + 2], e[i] = from[4 * i + 3];
}

// One scanline, as pixels and as four planes.
class Row {
 public:
  Vector<u32> pixels;
  Vector<u8> planes;

  explicit Row(const Scanlines& lines)
      : pixels(size_t(lines.length)),
        planes(size_t(4 * lines.length + kLongestLiteral)),
        lines(lines),
        repeats(4, Repeats(lines.length)) {}

  void fetch(i64 row) {
    move(row,
         [](u8* picture, u32* buffered, size_t bytes) { std::memcpy(buffered, picture, bytes); });
  }
  void deliver(i64 row) {
    move(row,
         [](u8* picture, u32* buffered, size_t bytes) { std::memcpy(picture, buffered, bytes); });
  }

  void split() {
    const i64 length = lines.length;
    u8* to = planes.data();
    unzip(reinterpret_cast<const u8*>(pixels.data()), length, to, to + length, to + 2 * length,
          to + 3 * length);
    for (int c = 0; c < 4; ++c) repeats[size_t(c)].mark(to + c * length);
  }

  void merge() {
    const i64 length = lines.length;
    const u8* __restrict from = planes.data();
    u8* __restrict to = reinterpret_cast<u8*>(pixels.data());
    for (i64 i = 0; i < length; ++i)
      for (int c = 0; c < 4; ++c) to[4 * i + c] = from[c * length + i];
  }

  // The listing that a mode stands for. It lasts until the next call.
  std::pair<const u8*, const u8*> plan(u8 mode) {
    planned.resize(4 * pixels.size());
    u8* end = planned.data();
    if (mode == kOldRuns) return {end, plan_repeats(end)};
    for (const Repeats& plane : repeats)
      end = plan_packets(plane, lines.length, kPolicies[mode - kFirstPolicy], end);
    return {planned.data(), end};
  }

  // Both return the end of what they used of the list, or null.
  const u8* write_packets(const u8* list, const u8* end, Vector<u8>& packed) const {
    const i64 length = lines.length;
    constexpr int kBatch = 4096;
    u8 batch[kBatch + 1 + kLongestLiteral];
    u8* to = write_marker(batch, length);
    const u8* from = planes.data();
    for (int plane = 0; plane < 4; ++plane)
      for (i64 left = length; left;) {
        if (list == end) return nullptr;
        const u8 count = *list++;
        const i64 covered = count > 128 ? count - 128 : count;
        if (covered > left) return nullptr;
        *to = count;
        std::memcpy(to + 1, from, kLongestLiteral);  // too much, but with no branch on the size
        to += 1 + (count > 128 ? 1 : count), from += covered, left -= covered;
        if (to - batch >= kBatch) packed.insert(packed.end(), batch, std::exchange(to, batch));
      }
    packed.insert(packed.end(), batch, to);
    return list;
  }

  const u8* write_records(const u8* list, const u8* end, Vector<u8>& packed) const {
    for (OldRow row{lines.length}; row.done < row.length;) {
      if (list == end) return nullptr;
      if (*list++ == 0) {
        const u8* pixel = reinterpret_cast<const u8*>(&pixels[size_t(row.done)]);
        packed.insert(packed.end(), pixel, pixel + 4);
        row.literal();
      } else {
        if (list == end) return nullptr;
        packed.insert(packed.end(), {1, 1, 1, *list});
        row.repeat(*list++);
      }
    }
    return list;
  }

 private:
  const Scanlines& lines;
  Vector<Repeats> repeats;
  Vector<u8> planned;

  template <class Copy>
  void move(i64 row, Copy copy) {
    u8* at = lines.first + row * lines.row_stride;
    if (lines.pixel_stride == 4) return copy(at, pixels.data(), 4 * pixels.size());
    for (i64 i = 0; i < lines.length; ++i) copy(at + i * lines.pixel_stride, &pixels[size_t(i)], 4);
  }

  u8* plan_repeats(u8* list) const {
    for (size_t at = 0, end = 0; at < pixels.size(); at = end) {
      while (end < pixels.size() && pixels[end] == pixels[at]) ++end;
      *list++ = 0;
      for (size_t left = end - at - 1; left; left >>= 8) *list++ = 1, *list++ = u8(left);
    }
    return list;
  }
};

}  // namespace

i64 scan(const u8* data, i64 size, i64 rows, i64 length, i64* offsets, u8* modes) {
  u8 marker[4];
  write_marker(marker, length);
  const u8 *at = data + offsets[0], *end = data + size;
  for (i64 row = 0; row < rows; ++row) {
    if (end - at >= 4 && !std::memcmp(at, marker, 4)) {
      modes[row] = kListed;
      at = walk_packets(at, end, length, [](u8, const u8*, i64, i64) {});
    } else {
      bool any = false;
      at =
          walk_records(at, end, length, [&](const u8*, bool repeats, i64, i64) { any |= repeats; });
      modes[row] = any ? kOldListed : kFlat;
    }
    if (!at) return row;
    offsets[row + 1] = at - data;
  }
  return rows;
}

void unpack(const u8* data, const i64* offsets, const u8* modes, const Scanlines& lines) {
  Row row(lines);
  const u8* last = data + offsets[lines.rows];
  for (i64 y = 0; y < lines.rows; ++y) {
    const u8 *at = data + offsets[y], *end = data + offsets[y + 1];
    if (modes[y] == kFlat) {
      std::memcpy(row.pixels.data(), at, 4 * row.pixels.size());
    } else if (modes[y] == kListed) {
      walk_packets(at, end, lines.length, [&](u8 count, const u8* bytes, i64 place, i64) {
        u8* to = row.planes.data() + place;
        // Later packets overwrite the excess, and a fixed size needs no branches.
        if (count > 128) {
          std::memset(to, *bytes, kLongestLiteral);
        } else if (last - bytes >= kLongestLiteral) {
          std::memcpy(to, bytes, kLongestLiteral);
        } else {
          std::memcpy(to, bytes, count);
        }
      });
      row.merge();
    } else {
      u32 pixel = 0;
      walk_records(at, end, lines.length,
                   [&](const u8* record, bool repeats, i64 place, i64 count) {
                     if (!repeats) std::memcpy(&pixel, record, 4);
                     std::fill_n(row.pixels.data() + place, count, pixel);
                   });
    }
    row.deliver(y);
  }
}

std::vector<u8> describe(const u8* data, const i64* offsets, u8* modes, const Scanlines& lines) {
  Row row(lines);
  std::vector<u8> listed, counts_seen;
  int favourite = 0;
  for (i64 y = 0; y < lines.rows; ++y) {
    if (modes[y] == kFlat) continue;
    const u8 *at = data + offsets[y], *end = data + offsets[y + 1];
    const auto adopt = [&](int mode) {
      const auto [first, last] = row.plan(u8(mode));
      if (std::equal(first, last, counts_seen.begin(), counts_seen.end())) modes[y] = u8(mode);
      return modes[y] == mode;
    };
    counts_seen.clear();
    row.fetch(y);
    if (modes[y] == kListed) {
      walk_packets(at, end, lines.length,
                   [&](u8 count, const u8*, i64, i64) { counts_seen.push_back(count); });
      row.split();
      // After a full turn without a match, the favourite is the same again.
      for (int tries = 0; tries < kPolicyCount && !adopt(kFirstPolicy + favourite); ++tries)
        favourite = (favourite + 1) % kPolicyCount;
    } else {
      walk_records(at, end, lines.length, [&](const u8* record, bool repeats, i64, i64) {
        counts_seen.push_back(repeats);
        if (repeats) counts_seen.push_back(record[3]);
      });
      adopt(kOldRuns);
    }
    if (modes[y] == kListed || modes[y] == kOldListed)
      listed.insert(listed.end(), counts_seen.begin(), counts_seen.end());
  }
  return listed;
}

i64 pack(const Scanlines& lines, const u8* modes, const u8* listed, i64 size, Vector<u8>& packed) {
  Row row(lines);
  packed.reserve(saturated_size(u64(lines.rows * (4 * lines.length + lines.length / 16 + 16))));
  i64 used = 0;
  for (i64 y = 0; y < lines.rows; ++y) {
    const u8 mode = modes[y];
    if (mode >= kFirstPolicy + kPolicyCount) return -1;
    row.fetch(y);
    if (mode == kFlat) {
      const u8* bytes = reinterpret_cast<const u8*>(row.pixels.data());
      packed.insert(packed.end(), bytes, bytes + 4 * lines.length);
      continue;
    }
    if (mode >= kListed) row.split();
    const auto write = mode >= kListed ? &Row::write_packets : &Row::write_records;
    if (mode == kListed || mode == kOldListed) {
      const u8* end = (row.*write)(listed + used, listed + size, packed);
      if (!end) return -1;
      used = end - listed;
    } else {
      const auto [first, last] = row.plan(mode);
      (row.*write)(first, last, packed);
    }
  }
  return used;
}

}  // namespace gc
