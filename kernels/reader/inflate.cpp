#include "inflate.h"

#include <algorithm>

namespace gc::reader {
namespace {

constexpr int kLongestCode = 15, kEndOfBlock = 256;
constexpr int kLiteralCodes = 286, kDistanceCodes = 30, kLengthCodes = 19;
constexpr int kFixedLiteralCodes = 288, kFixedDistanceCodes = 32;

// Gives bits from the low end of each byte. Zeros follow the input's end.
class LowBitsFirst {
 public:
  explicit LowBitsFirst(Bytes input) : input(input) {}

  // Returns at least 56 bits.
  u64 peek() const {
    const size_t byte = size_t(position >> 3);
    u64 bits = 0;
    if (byte + 8 <= input.size) {
      bits = load<u64>(input.data + byte);
    } else if (byte < input.size) {
      std::memcpy(&bits, input.data + byte, input.size - byte);
    }
    return bits >> (position & 7);
  }
  void skip(u64 count) { position += count; }
  u32 take(int count) {
    const u32 bits = u32(peek()) & ((1u << count) - 1);
    position += u64(count);
    return bits;
  }
  void finish_byte() { position = (position + 7) & ~7ull; }
  u64 bytes_used() const { return (position + 7) >> 3; }
  bool has_overrun() const { return bytes_used() > input.size; }

  const Bytes input;

 private:
  u64 position = 0;
};

// A canonical Huffman code.
class DeflateCode {
 public:
  // Returns false unless the code is complete. With `may_be_sparse`, it may also have no word, or
  // just one of one bit.
  bool build(const u8* lengths, int count, bool may_be_sparse) {
    std::fill_n(counts, kLongestCode + 1, 0);
    for (int symbol = 0; symbol < count; ++symbol) ++counts[lengths[symbol]];
    int unused = 1, places[kLongestCode + 2] = {};
    for (int length = 1; length <= kLongestCode; ++length) {
      unused = 2 * unused - counts[length];
      if (unused < 0) return false;
      places[length + 1] = places[length] + counts[length];
    }
    const int words = count - counts[0];
    if (unused && !(may_be_sparse && words == counts[1])) return false;
    for (int symbol = 0; symbol < count; ++symbol)
      if (lengths[symbol]) in_order[places[lengths[symbol]]++] = u16(symbol);
    fill_quick_table();
    return true;
  }

  // Returns the next symbol, or -1 if the bits are no word of the code.
  int read(LowBitsFirst& bits) const {
    u64 next = bits.peek();
    if (const int entry = quick[next & (kQuickSize - 1)]) {
      bits.skip(u64(entry & 15));
      return entry >> 4;
    }
    for (int length = 1, rank = 0, place = 0; length <= kLongestCode; ++length, next >>= 1) {
      rank = 2 * rank + int(next & 1);
      if (rank < counts[length]) {
        bits.skip(u64(length));
        return in_order[place + rank];
      }
      rank -= counts[length];
      place += counts[length];
    }
    return -1;
  }

 private:
  static constexpr int kQuickBits = 9, kQuickSize = 1 << kQuickBits;
  int counts[kLongestCode + 1];
  u16 in_order[kFixedLiteralCodes];
  u16 quick[kQuickSize];  // 16 times the symbol, plus its length; 0 for a longer word

  void fill_quick_table() {
    std::fill_n(quick, kQuickSize, 0);
    for (int length = 1, word = 0, place = 0; length <= kQuickBits; ++length, word *= 2)
      for (int left = counts[length]; left; --left, ++word, ++place) {
        int reversed = 0;
        for (int bit = 0; bit < length; ++bit) reversed = 2 * reversed + (word >> bit & 1);
        for (; reversed < kQuickSize; reversed += 1 << length)
          quick[reversed] = u16(in_order[place] << 4 | length);
      }
  }
};

class Inflater {
 public:
  Inflater(Bytes input, u64 limit, Buffer& output) : bits(input), limit(limit), output(output) {}

  Inflated run() {
    bool is_whole = true;
    for (bool is_last = false; is_whole && !is_last;) {
      is_last = bits.take(1);
      is_whole = read_block(bits.take(2)) && !bits.has_overrun();
    }
    output.resize(size);
    return {is_whole, size_t(bits.bytes_used())};
  }

 private:
  LowBitsFirst bits;
  const u64 limit;
  Buffer& output;
  size_t size = 0;
  DeflateCode literals, distances;
  bool has_fixed_codes = false;

  bool read_block(u32 kind) {
    if (kind == 0) return read_stored();
    if (kind == 1) return use_fixed_codes() && read_symbols();
    return kind == 2 && read_codes() && read_symbols();
  }

  bool make_room(size_t count) {
    if (count <= output.size() - size) return true;
    if (count > limit - size) return false;
    const u64 wanted = std::max({u64(size) + count, 2 * u64(size), 4 * u64(bits.input.size)});
    output.resize(to_size(std::min(wanted, limit)));
    return true;
  }

  bool read_stored() {
    bits.finish_byte();
    const u32 count = bits.take(16);
    if (bits.take(16) != (count ^ 0xffff)) return false;
    const u64 start = bits.bytes_used();
    bits.skip(8 * count);
    if (bits.has_overrun() || !make_room(count)) return false;
    std::copy_n(bits.input.data + start, count, output.data() + size);
    size += count;
    return true;
  }

  bool use_fixed_codes() {
    if (has_fixed_codes) return true;
    has_fixed_codes = true;
    u8 lengths[kFixedLiteralCodes];
    for (int symbol = 0; symbol < kFixedLiteralCodes; ++symbol)
      lengths[symbol] = symbol < 144 ? 8 : symbol < 256 ? 9 : symbol < 280 ? 7 : 8;
    literals.build(lengths, kFixedLiteralCodes, false);
    std::fill_n(lengths, kFixedDistanceCodes, 5);
    return distances.build(lengths, kFixedDistanceCodes, false);
  }

  bool read_codes() {
    static constexpr u8 kOrder[kLengthCodes] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                                11, 4,  12, 3, 13, 2, 14, 1, 15};
    has_fixed_codes = false;
    const int literal_count = int(bits.take(5)) + 257;
    const int distance_count = int(bits.take(5)) + 1;
    const int length_count = int(bits.take(4)) + 4;
    if (literal_count > kLiteralCodes || distance_count > kDistanceCodes) return false;
    u8 lengths[kLiteralCodes + kDistanceCodes] = {};
    for (int i = 0; i < length_count; ++i) lengths[kOrder[i]] = u8(bits.take(3));
    DeflateCode length_code;
    if (!length_code.build(lengths, kLengthCodes, false)) return false;

    for (int done = 0, total = literal_count + distance_count; done < total;) {
      const int symbol = length_code.read(bits);
      if (symbol < 0 || (symbol == 16 && !done)) return false;
      const int length = symbol < 16 ? symbol : symbol == 16 ? lengths[done - 1] : 0;
      const int times = int(symbol < 16    ? 1
                            : symbol == 16 ? 3 + bits.take(2)
                            : symbol == 17 ? 3 + bits.take(3)
                                           : 11 + bits.take(7));
      if (times > total - done) return false;
      std::fill_n(lengths + done, times, u8(length));
      done += times;
    }
    return lengths[kEndOfBlock] && literals.build(lengths, literal_count, true) &&
           distances.build(lengths + literal_count, distance_count, true);
  }

  bool read_symbols() {
    while (!bits.has_overrun()) {
      const int symbol = literals.read(bits);
      if (symbol == kEndOfBlock) return true;
      if (symbol < 0 || symbol >= kLiteralCodes) return false;
      if (symbol > kEndOfBlock) {
        if (!copy_match(symbol - kEndOfBlock - 1)) return false;
      } else {
        if (!make_room(1)) return false;
        output[size++] = u8(symbol);
      }
    }
    return false;
  }

  // Past the first few, each 2^`step_bits` symbols cover twice the range of those before.
  size_t read_ranged(int symbol, int step_bits) {
    const int extra = (symbol >> step_bits) - 1, step = 1 << step_bits;
    if (extra < 1) return size_t(symbol);
    return (size_t(step + symbol % step) << extra) + bits.take(extra);
  }

  bool copy_match(int length_symbol) {
    const size_t length = length_symbol == 28 ? 258 : 3 + read_ranged(length_symbol, 2);
    const int distance_symbol = distances.read(bits);
    if (distance_symbol < 0 || distance_symbol >= kDistanceCodes) return false;
    const size_t distance = 1 + read_ranged(distance_symbol, 1);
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
};

}  // namespace

Inflated inflate(Bytes input, u64 limit, Buffer& output) {
  output.clear();
  return Inflater(input, limit, output).run();
}

}  // namespace gc::reader
