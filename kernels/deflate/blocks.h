// What every deflater shares: the blocks of RFC 1951, and the zlib stream around them. The
// deflaters differ in their matches, in their Huffman codes' ties, and in where a block ends.
#pragma once
#include <array>
#include <cstring>

#include "../memory/budget.h"

namespace gc::deflate {

constexpr int kShortestMatch = 3;
constexpr int kLongestMatch = 258;
constexpr int kEndOfBlock = 256;
constexpr int kMainSymbols = 286;  // literals, the end, and lengths
constexpr int kDistanceSymbols = 30;
constexpr int kHeaderSymbols = 19;
constexpr int kLongestCode = 15;
constexpr int kLongestHeaderCode = 7;
// The header's symbols for runs of code lengths.
constexpr int kRepeat = 16, kFewZeros = 17, kManyZeros = 18;
constexpr u8 kHeaderOrder[kHeaderSymbols] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                             11, 4,  12, 3, 13, 2, 14, 1, 15};

enum BlockType : u8 { kStored, kFixedCodes, kOwnCodes };

using Counts = std::array<u32, 288>;
using Lengths = std::array<u8, 288>;

// Writes the lowest bit first. It stores eight bytes at a time, so its buffer has room to spare.
struct BitWriter {
  u8* next;
  u64 pending = 0;
  int pending_bits = 0;

  // At most 56 bits may be added between two calls of flush().
  void add(u64 value, int bits) {
    pending |= value << pending_bits;
    pending_bits += bits;
  }
  void flush() {
    std::memcpy(next, &pending, sizeof pending);
    next += pending_bits >> 3;
    pending >>= pending_bits & ~7;
    pending_bits &= 7;
  }
  void put(u64 value, int bits) {
    add(value, bits);
    flush();
  }
  void finish_byte() { put(0, -pending_bits & 7); }
};

// A symbol that stands for a range of numbers, and the bits that choose among them.
struct Slot {
  int symbol, extra_bits;
  u32 extra;
};

// Each doubling of the number has 2^`fine_bits` symbols.
inline Slot slot_of(u32 number, int fine_bits) {
#if defined(__GNUC__)
  const int top_bit = 31 - __builtin_clz(number | 1u << fine_bits);
#else
  int top_bit = fine_bits;
  while (number >> top_bit > 1) ++top_bit;
#endif
  const int extra_bits = top_bit - fine_bits;
  const int symbol = (extra_bits << fine_bits) + int(number >> extra_bits);
  return {symbol, extra_bits, number & ((1u << extra_bits) - 1)};
}

inline Slot length_slot(int length) {
  if (length == kLongestMatch) return {kMainSymbols - 1, 0, 0};
  Slot slot = slot_of(u32(length - kShortestMatch), 2);
  slot.symbol += kEndOfBlock + 1;
  return slot;
}

inline Slot distance_slot(int distance) { return slot_of(u32(distance - 1), 1); }

// One block's literals and matches, and how often each symbol occurs.
struct Block {
  struct Match {
    u32 place;  // the literals are whatever lies between matches
    u16 length, distance;
  };

  i64 start;
  Vector<Match> matches;
  Counts main_counts, distance_counts;
  i64 extra_bits;

  void restart(i64 place) {
    start = place;
    matches.clear();
    main_counts = {};
    distance_counts = {};
    main_counts[kEndOfBlock] = 1;
    extra_bits = 0;
  }
  void add_literal(u8 literal) { ++main_counts[literal]; }
  void add_match(i64 place, int length, int distance) {
    const Slot of_length = length_slot(length);
    const Slot of_distance = distance_slot(distance);
    ++main_counts[size_t(of_length.symbol)];
    ++distance_counts[size_t(of_distance.symbol)];
    extra_bits += of_length.extra_bits + of_distance.extra_bits;
    matches.push_back({u32(place), u16(length), u16(distance)});
  }
};

// A block's own Huffman codes, and the header that lists their lengths.
struct Codes {
  Lengths main{}, distances{}, header{};
  Vector<Slot> header_items;
  Counts header_counts{};

  // How many lengths of each code the header lists.
  int listed_main() const;
  int listed_distances() const;
  int listed_header() const;
  // `run` is how many lengths the symbol stands for.
  void add_header_item(int symbol, int run = 1);
};

// The size of a block, without its first three bits.
i64 bits_with_own_codes(const Block&, const Codes&);
i64 bits_with_fixed_codes(const Block&);

// Each writes the input from the block's start up to `end`.
void write_with_own_codes(BitWriter&, const u8* input, const Block&, i64 end, const Codes&,
                          bool is_last);
void write_with_fixed_codes(BitWriter&, const u8* input, const Block&, i64 end, bool is_last);
void write_stored(BitWriter&, const u8* bytes, i64 size, bool is_last);

u32 adler32(const u8* bytes, size_t size);

// Returns a stream's first two bytes, the first one lowest. They hint at the level, from 4 up.
inline u16 usual_header(int level) { return level < 6 ? 0x5E78 : level == 6 ? 0x9C78 : 0xDA78; }

// Makes room in `output`, and writes the stream's header.
BitWriter start_stream(size_t input_size, int level, Vector<u8>& output);
void finish_stream(BitWriter&, const u8* input, size_t size, Vector<u8>& output);

}  // namespace gc::deflate
