// Parses raw deflate streams (RFC 1951). It accepts exactly the streams that zlib accepts.
#pragma once
#include <algorithm>

#include "blocks.h"
#include "chains.h"

namespace gc::deflate {

constexpr int kFixedLiteralCodes = 288, kFixedDistanceCodes = 32;

// Gives bits from the low end of each byte. Zeros follow the input's end.
class LowBitsFirst {
 public:
  LowBitsFirst(const u8* data, size_t size) : data(data), size(size) {}

  // Returns at least 56 bits.
  u64 peek() const {
    const size_t byte = size_t(position >> 3);
    u64 bits = 0;
    if (byte + 8 <= size) {
      bits = load<u64>(data + byte);
    } else if (byte < size) {
      std::memcpy(&bits, data + byte, size - byte);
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
  bool has_overrun() const { return bytes_used() > size; }

  const u8* const data;
  const size_t size;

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

// Reads a stream's blocks, and reports their contents to a sink, which has these functions. All but
// the last return false to reject the stream.
//   add_literal(u8), add_match(length, distance), add_stored(bytes, count), end_block(BlockType)
template <class Sink>
class Inflater {
 public:
  Inflater(const u8* data, size_t size, Sink& sink) : bits(data, size), sink(sink) {}

  // Returns whether the stream is valid and complete.
  bool run() {
    for (bool is_last = false; !is_last;) {
      is_last = bits.take(1);
      const BlockType type = BlockType(bits.take(2));
      if (!read_block(type) || bits.has_overrun()) return false;
      sink.end_block(type);
    }
    return true;
  }
  size_t bytes_used() const { return size_t(bits.bytes_used()); }

 private:
  LowBitsFirst bits;
  Sink& sink;
  DeflateCode literals, distances;
  bool has_fixed_codes = false;

  bool read_block(BlockType type) {
    if (type == kStored) return read_stored();
    if (type == kFixedCodes) return use_fixed_codes() && read_symbols();
    return type == kOwnCodes && read_codes() && read_symbols();
  }

  bool read_stored() {
    bits.finish_byte();
    const u32 count = bits.take(16);
    if (bits.take(16) != (count ^ 0xffff)) return false;
    const u64 start = bits.bytes_used();
    bits.skip(8 * count);
    return !bits.has_overrun() && sink.add_stored(bits.data + start, count);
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
    has_fixed_codes = false;
    const int literal_count = int(bits.take(5)) + 257;
    const int distance_count = int(bits.take(5)) + 1;
    const int length_count = int(bits.take(4)) + 4;
    if (literal_count > kMainSymbols || distance_count > kDistanceSymbols) return false;
    u8 lengths[kMainSymbols + kDistanceSymbols] = {};
    for (int i = 0; i < length_count; ++i) lengths[kHeaderOrder[i]] = u8(bits.take(3));
    DeflateCode length_code;
    if (!length_code.build(lengths, kHeaderSymbols, false)) return false;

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
      if (symbol < 0 || symbol >= kMainSymbols) return false;
      if (!(symbol > kEndOfBlock ? read_match(symbol - kEndOfBlock - 1)
                                 : sink.add_literal(u8(symbol))))
        return false;
    }
    return false;
  }

  // Past the first few, each 2^`step_bits` symbols cover twice the range of those before.
  size_t read_ranged(int symbol, int step_bits) {
    const int extra = (symbol >> step_bits) - 1, step = 1 << step_bits;
    if (extra < 1) return size_t(symbol);
    return (size_t(step + symbol % step) << extra) + bits.take(extra);
  }

  bool read_match(int length_symbol) {
    const size_t length = length_symbol == 28 ? 258 : 3 + read_ranged(length_symbol, 2);
    const int distance_symbol = distances.read(bits);
    if (distance_symbol < 0 || distance_symbol >= kDistanceSymbols) return false;
    return sink.add_match(length, 1 + read_ranged(distance_symbol, 1));
  }
};

}  // namespace gc::deflate
