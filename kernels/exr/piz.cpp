#include "piz.h"

#include <algorithm>

#include "../memory/sort.h"

namespace gc::exr {
namespace {

constexpr size_t kValues = 1 << 16;
// Below this count, sorting a block's symbols is quicker than a pass over all possible values.
constexpr size_t kFewSymbols = 2048;
constexpr int kPlaceBits = 17;
constexpr u64 kPlaceMask = (1 << kPlaceBits) - 1;
constexpr int kLengthBits = 6;
constexpr u64 kLengthMask = (1 << kLengthBits) - 1;
constexpr int kLongestCode = 58;
// In the table of lengths, these fields stand for symbols that do not occur.
constexpr u32 kShortGap = 59, kLongGap = 63;
constexpr u32 kLeastLongGap = 6, kLongestGap = 261;
constexpr size_t kMostRepeats = 255;
constexpr size_t kEarlyRunRepeats = 32;
// Before the table: the size of the rest, the first and last symbol, the table's bytes, the
// codes' bits, and a zero.
constexpr size_t kHeadWords = 6;
constexpr size_t kTableBytesWord = 3;

// Replaces a pair by its mean and its difference, for values under 2^14.
struct SmallPair {
  static void apply(u16& first, u16& second) {
    const int a = i16(first);
    const int b = i16(second);
    first = u16((a + b) >> 1);
    second = u16(a - b);
  }
};

// The same for any values, modulo 2^16.
struct WidePair {
  static void apply(u16& first, u16& second) {
    const int a = first ^ 0x8000;
    const int b = second;
    first = u16((a + b) >> 1 ^ (a < b ? 0x8000 : 0));
    second = u16(a - b);
  }
};

// Each round pairs the values across, and then down, on a grid twice as coarse as the last.
template <class Pair>
void wavelet(u16* values, i64 width, i64 height, i64 stride) {
  for (i64 step = 1; 2 * step <= std::min(width, height); step *= 2) {
    const i64 columns = width / step;
    const i64 rows = height / step;
    const i64 across = step * stride;
    const i64 down = step * stride * width;
    for (i64 y = 0; y < rows; ++y) {
      u16* row = values + y * down;
      for (i64 x = 0; x + 1 < columns; x += 2) Pair::apply(row[x * across], row[(x + 1) * across]);
      if (y % 2)
        for (i64 x = 0; x < columns; ++x) Pair::apply(row[x * across - down], row[x * across]);
    }
  }
}

// Writes the highest bit first, into a buffer with eight bytes to spare.
struct BitWriter {
  u8* next;
  u64 pending = 0;
  int pending_bits = 0;

  void put(u64 value, int bits) {
    if (bits > 32) {
      put_short(value >> 32, bits - 32);
      return put_short(value & 0xFFFFFFFF, 32);
    }
    put_short(value, bits);
  }
  void put_short(u64 value, int bits) {
    pending = pending << bits | value;
    pending_bits += bits;
    const u64 at_the_top = pending << (64 - pending_bits);
    u8 bytes[8];
    for (int i = 0; i < 8; ++i) bytes[i] = u8(at_the_top >> (56 - 8 * i));
    std::memcpy(next, bytes, sizeof bytes);
    next += pending_bits >> 3;
    pending_bits &= 7;
  }
  void put_code(u64 code) { put(code >> kLengthBits, int(code & kLengthMask)); }
  u8* end() const { return next + (pending_bits > 0); }
};

void put_gap(BitWriter& writer, u32 gap) {
  while (gap) {
    const u32 piece = std::min(gap, kLongestGap);
    if (piece >= kLeastLongGap)
      writer.put(kLongGap << 8 | (piece - kLeastLongGap), kLengthBits + 8);
    else
      writer.put(piece > 1 ? kShortGap + piece - 2 : 0, kLengthBits);
    gap -= piece;
  }
}

}  // namespace

void PizWriter::take(const Samples& samples) {
  const Rect area = samples.area;
  symbols.resize(samples.bytes() / 2);
  u8* next = reinterpret_cast<u8*>(symbols.data());
  for (const Plane& plane : samples.planes)
    for (i64 y = area.y; y < area.y + area.height; ++y) {
      const auto copy = bytes_of(plane.type) == 2 ? gather<u16> : gather<u32>;
      next = copy(plane.at(area.x, y), plane.pixel_stride, area.width, next);
    }
  const bool are_small =
      (symbols.size() < kFewSymbols ? replace_few_by_ranks() : replace_by_ranks()) < 1 << 14;
  u16* values = symbols.data();
  for (const Plane& plane : samples.planes) {
    const int words = bytes_of(plane.type) / 2;  // 32-bit samples are two interleaved planes
    for (int word = 0; word < words; ++word)
      (are_small ? wavelet<SmallPair> : wavelet<WidePair>)(values + word, area.width, area.height,
                                                           words);
    values += i64(words) * area.width * area.height;
  }
  count_symbols();
}

// Also makes the bitmap. Zero always has the rank 0, and is not listed. Returns the highest rank.
u16 PizWriter::replace_by_ranks() {
  ranks.assign(kValues, 0);
  for (const u16 value : symbols) ranks[value] = 1;
  ranks[0] = 0;
  u8 bits[kValues / 8] = {};
  size_t first = sizeof bits - 1;
  size_t last = 0;
  u16 rank = 0;
  for (size_t byte = 0; byte < sizeof bits; ++byte) {
    u16* eight = &ranks[8 * byte];
    u64 marks[2];
    std::memcpy(marks, eight, sizeof marks);
    if (!(marks[0] | marks[1])) continue;
    for (int bit = 0; bit < 8; ++bit) {
      bits[byte] |= u8(eight[bit] << bit);
      rank = u16(rank + eight[bit]);
      eight[bit] = rank;
    }
    first = std::min(first, byte);
    last = byte;
  }
  for (u16& value : symbols) value = ranks[value];
  bitmap = {u8(first), u8(first >> 8), u8(last), u8(last >> 8)};
  if (first <= last) bitmap.insert(bitmap.end(), bits + first, bits + last + 1);
  return rank;
}

// Gives the same result as replace_by_ranks, in a time that depends only on the block's size.
u16 PizWriter::replace_few_by_ranks() {
  count_distinct_symbols();
  const size_t zeros = used.front() == 0;
  const bool has_values = used.size() > zeros;
  const size_t first = has_values ? used[zeros] / 8 : kValues / 8 - 1, last = used.back() / 8;
  bitmap = {u8(first), u8(first >> 8), u8(last), u8(last >> 8)};
  if (has_values) bitmap.resize(4 + last - first + 1);
  ranks.resize(kValues);
  u16 rank = ranks[0] = 0;
  for (const u32 value : used) {
    if (!value) continue;
    bitmap[4 + value / 8 - first] |= u8(1 << value % 8);
    ranks[value] = ++rank;
  }
  for (u16& value : symbols) value = ranks[value];
  return rank;
}

// Fills `counts` and `used`.
void PizWriter::count_distinct_symbols() {
  counts.resize(kValues + 1);
  for (const u32 symbol : used) counts[symbol] = 0;
  used.clear();
  if (symbols.size() < kFewSymbols) {
    for (const u16 symbol : symbols)
      if (!counts[symbol]++) used.push_back(symbol);
    sort_numbers(used.data(), used.size());
    return;
  }
  for (const u16 symbol : symbols) ++counts[symbol];
  for (u32 symbol = 0; symbol < kValues; ++symbol)
    if (counts[symbol]) used.push_back(symbol);
}

void PizWriter::count_symbols() {
  count_distinct_symbols();
  used.push_back(used.back() + 1);
  counts[used.back()] = 1;
  rarest_first.resize(used.size());
  for (size_t place = 0; place < used.size(); ++place)
    rarest_first[place] = u64(counts[used[place]]) << kPlaceBits | place;
  sort_numbers(rarest_first.data(), rarest_first.size());
}

// The two lightest nodes are merged, the one with the lower symbol first among equals. The new node
// has the second one's symbol. New nodes come in rising order, so two queues do a heap's work.
Vector<u8> PizWriter::usual_lengths() const {
  const size_t leaves = rarest_first.size();
  Vector<u64> nodes = rarest_first;
  Vector<u32> parents(2 * leaves - 1);
  size_t next_leaf = 0;
  size_t next_inner = leaves;
  const auto take_lightest = [&] {
    const bool has_inner = next_inner < nodes.size();
    const bool is_leaf = next_leaf < leaves && (!has_inner || nodes[next_leaf] < nodes[next_inner]);
    const size_t node = is_leaf ? next_leaf++ : next_inner++;
    parents[node] = u32(nodes.size());
    return nodes[node];
  };
  while (nodes.size() < parents.size()) {
    const u64 first = take_lightest();
    const u64 second = take_lightest();
    nodes.push_back((first & ~kPlaceMask) + second);
  }
  Vector<u8> depths(nodes.size());
  for (size_t node = nodes.size() - 1; node-- > 0;) depths[node] = u8(depths[parents[node]] + 1);
  depths.resize(leaves);
  return depths;
}

Vector<u8> PizWriter::lengths_in(const u8* block, size_t size) const {
  const size_t table_start = bitmap.size() + 4 * kHeadWords;
  if (size < table_start) return {};
  u32 table_bytes;
  std::memcpy(&table_bytes, block + bitmap.size() + 4 * kTableBytesWord, sizeof table_bytes);
  const u8* table = block + table_start;
  const size_t bits = 8 * std::min<size_t>({table_bytes, size - table_start, kValues});
  Vector<u8> by_symbol;
  for (size_t at = 0; at + kLengthBits <= bits; at += kLengthBits) {
    u32 field = 0;
    for (size_t bit = at; bit < at + kLengthBits; ++bit)
      field = field << 1 | (table[bit / 8] >> (7 - bit % 8) & 1);
    if (field == kLongGap) at += 8;
    if (field && field < kShortGap) by_symbol.push_back(u8(field));
  }
  if (by_symbol.size() != used.size()) return {};
  Vector<u8> lengths;
  for (const u64 node : rarest_first) lengths.push_back(by_symbol[size_t(node & kPlaceMask)]);
  return lengths;
}

bool PizWriter::write(const u8* lengths, size_t count, bool is_early, Vector<u8>& output) {
  if (count != used.size()) return false;
  codes.resize(kValues + 1);
  u64 with_length[kLongestCode + 1] = {};
  u64 most_bits = 0;
  for (size_t i = 0; i < count; ++i) {
    if (lengths[i] < 1 || lengths[i] > kLongestCode) return false;
    codes[used[size_t(rarest_first[i] & kPlaceMask)]] = lengths[i];
    ++with_length[lengths[i]];
    // A run has over 32 symbols or saves bits, so it adds at most two bits to each.
    most_bits += (rarest_first[i] >> kPlaceBits) * (lengths[i] + 2u);
  }
  // The code is canonical, and its longest words are the lowest numbers.
  u64 next_word[kLongestCode + 1] = {};
  for (int length = kLongestCode; length > 1; --length)
    next_word[length - 1] = (next_word[length] + with_length[length]) >> 1;
  for (const u32 symbol : used) {
    const u64 length = codes[symbol];
    codes[symbol] |= (next_word[length]++ & ((u64(1) << length) - 1)) << kLengthBits;
  }

  output.resize(saturated_size(bitmap.size() + 4 * kHeadWords + 3 * count + kValues / 128 +
                               most_bits / 8 + 32));
  u8* const head = std::copy(bitmap.begin(), bitmap.end(), output.data());
  u8* const table = head + 4 * kHeadWords;
  BitWriter writer = {table};
  for (size_t place = 0; place < count; ++place) {
    if (place) put_gap(writer, used[place] - used[place - 1] - 1);
    writer.put(codes[used[place]] & kLengthMask, kLengthBits);
  }
  u8* const body = writer.end();

  writer = {body};
  const u64* const code_of = codes.data();
  const u64 run_code = code_of[used.back()];
  const u16* const end = symbols.data() + symbols.size();
  for (const u16* next = symbols.data(); next < end;) {
    const u16 symbol = *next++;
    const u64 code = code_of[symbol];
    writer.put_code(code);
    size_t repeats = 0;
    for (; next < end && *next == symbol && repeats < kMostRepeats; ++next) ++repeats;
    if (!repeats) continue;
    const u64 bits = code & kLengthMask;
    const bool is_shorter = bits + (run_code & kLengthMask) + 8 < bits * repeats;
    if (is_early ? repeats > kEarlyRunRepeats : is_shorter) {
      writer.put_code(run_code);
      writer.put(repeats, 8);
    } else {
      for (size_t i = 0; i < repeats; ++i) writer.put_code(code);
    }
  }
  const u32 words[kHeadWords] = {u32(writer.end() - head - 4),
                                 used.front(),
                                 used.back(),
                                 u32(body - table),
                                 8 * u32(writer.next - body) + u32(writer.pending_bits),
                                 0};
  std::memcpy(head, words, sizeof words);
  output.resize(size_t(writer.end() - output.data()));
  return true;
}

}  // namespace gc::exr
