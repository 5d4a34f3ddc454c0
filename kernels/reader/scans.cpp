#include "scans.h"

#include <algorithm>

namespace gc::reader {
namespace {

using Bits = IntervalReader::Bits;

// The bounds are checked once a block, which has at most 64 words of 16 bits and 15 more each.
constexpr size_t kPaddingBytes = 64 * 4 + 32;

constexpr u32 entry_of(u32 symbol, u32 length) {
  return symbol << 16 | length << 8 | (length + (symbol & 15));
}
inline u32 run_of(u32 entry) { return entry >> 20; }
inline u32 size_of(u32 entry) { return entry >> 16 & 15; }

// Makes at least 56 bits ready.
inline void refill(Bits& bits) {
  const u8* const at = bits.next;
  const u64 word = u64(at[0]) << 56 | u64(at[1]) << 48 | u64(at[2]) << 40 | u64(at[3]) << 32 |
                   u64(at[4]) << 24 | u64(at[5]) << 16 | u64(at[6]) << 8 | u64(at[7]);
  bits.held |= word >> bits.count;
  bits.next += (63 - bits.count) >> 3;
  bits.count |= 56;
}

inline void drop(Bits& bits, u32 count) {
  bits.held <<= count;
  bits.count -= int(count);
}

inline u32 take_bits(Bits& bits, u32 count) {
  refill(bits);
  const u32 value = u32(bits.held >> 1 >> (63 - count));
  drop(bits, count);
  return value;
}

u32 long_entry(const HuffmanTable& table, u32 front) {
  for (u32 length = HuffmanTable::kQuickBits + 1; length <= 16; ++length)
    if (front < table.ends[length])
      return entry_of(table.symbols[table.places[length] + int(front >> (16 - length))], length);
  bad_preview();
}

// Reads a word and the value behind it, from at least 31 bits. Returns the word's entry.
inline u32 read_ready(Bits& bits, const HuffmanTable& table, i32& value) {
  u32 entry = table.quick[bits.held >> (64 - HuffmanTable::kQuickBits)];
  if (!entry) entry = long_entry(table, u32(bits.held >> 48));
  const u64 behind = bits.held << (entry >> 8 & 63);
  // A value that starts with a zero is negative, and has its bits inverted.
  const i64 sign = ~(i64(behind) >> 63);
  value = i32((i64((behind ^ u64(sign)) >> 1 >> (63 - size_of(entry))) ^ sign) - sign);
  drop(bits, entry & 63);
  return entry;
}

inline u32 read_word(Bits& bits, const HuffmanTable& table, i32& value) {
  refill(bits);
  return read_ready(bits, table, value);
}

inline void read_baseline(Bits& given, const Scan::Member& tables, u32& last_dc, i16* block) {
  Bits bits = given;  // which no store can then alias
  i32 value;
  read_word(bits, tables.dc, value);
  block[0] = i16(last_dc += u32(value));
  for (u32 place = 1; place < 64; ++place) {
    const u32 entry = read_word(bits, tables.ac, value);
    place += run_of(entry);
    if (!size_of(entry) && run_of(entry) != 15) break;
    block[kZigzag[place] * kBatchBlocks] = i16(value);
  }
  given = bits;
}

// Returns whether the scan's coefficients are zero in every block of a batch.
bool is_band_zero(const i16* batch, const Scan& scan) {
  i16 any[kBatchBlocks] = {};
  for (int index = scan.first; index <= scan.last; ++index)
    for (int block = 0; block < kBatchBlocks; ++block)
      any[block] |= batch[kZigzag[index] * kBatchBlocks + block];
  return std::all_of(any, any + kBatchBlocks, [](i16 each) { return !each; });
}

}  // namespace

void bad_preview() { damaged("its JPEG preview does not decode"); }

const u8* usual_huffman_table(bool is_dc, int number) {
  static constexpr u8 kDc[2][16 + 12] = {
      {0, 1, 5, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11},
      {0, 3, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}};
  static constexpr u8 kAc[2][16 + 162] = {
      {0,   2,   1,   3,   3,   2,   4,   3,   5,   5,   4,   4,   0,   0,   1,   125, 1,   2,
       3,   0,   4,   17,  5,   18,  33,  49,  65,  6,   19,  81,  97,  7,   34,  113, 20,  50,
       129, 145, 161, 8,   35,  66,  177, 193, 21,  82,  209, 240, 36,  51,  98,  114, 130, 9,
       10,  22,  23,  24,  25,  26,  37,  38,  39,  40,  41,  42,  52,  53,  54,  55,  56,  57,
       58,  67,  68,  69,  70,  71,  72,  73,  74,  83,  84,  85,  86,  87,  88,  89,  90,  99,
       100, 101, 102, 103, 104, 105, 106, 115, 116, 117, 118, 119, 120, 121, 122, 131, 132, 133,
       134, 135, 136, 137, 138, 146, 147, 148, 149, 150, 151, 152, 153, 154, 162, 163, 164, 165,
       166, 167, 168, 169, 170, 178, 179, 180, 181, 182, 183, 184, 185, 186, 194, 195, 196, 197,
       198, 199, 200, 201, 202, 210, 211, 212, 213, 214, 215, 216, 217, 218, 225, 226, 227, 228,
       229, 230, 231, 232, 233, 234, 241, 242, 243, 244, 245, 246, 247, 248, 249, 250},
      {0,   2,   1,   2,   4,   4,   3,   4,   7,   5,   4,   4,   0,   1,   2,   119, 0,   1,
       2,   3,   17,  4,   5,   33,  49,  6,   18,  65,  81,  7,   97,  113, 19,  34,  50,  129,
       8,   20,  66,  145, 161, 177, 193, 9,   35,  51,  82,  240, 21,  98,  114, 209, 10,  22,
       36,  52,  225, 37,  241, 23,  24,  25,  26,  38,  39,  40,  41,  42,  53,  54,  55,  56,
       57,  58,  67,  68,  69,  70,  71,  72,  73,  74,  83,  84,  85,  86,  87,  88,  89,  90,
       99,  100, 101, 102, 103, 104, 105, 106, 115, 116, 117, 118, 119, 120, 121, 122, 130, 131,
       132, 133, 134, 135, 136, 137, 138, 146, 147, 148, 149, 150, 151, 152, 153, 154, 162, 163,
       164, 165, 166, 167, 168, 169, 170, 178, 179, 180, 181, 182, 183, 184, 185, 186, 194, 195,
       196, 197, 198, 199, 200, 201, 202, 210, 211, 212, 213, 214, 215, 216, 217, 218, 226, 227,
       228, 229, 230, 231, 232, 233, 234, 242, 243, 244, 245, 246, 247, 248, 249, 250}};
  return is_dc ? kDc[number] : kAc[number];
}

void HuffmanTable::build(const u8* definition, bool is_dc) {
  symbols = definition + 16;
  std::fill_n(quick, 1 << kQuickBits, 0);
  u32 word = 0;
  int place = 0;
  for (u32 length = 1; length <= 16; ++length, word *= 2) {
    const u32 count = definition[length - 1];
    if (word + count >= 1u << length) bad_preview();  // no word may be all ones
    places[length] = place - int(word);
    for (const u32 end = word + count; word < end; ++word, ++place) {
      if (is_dc && symbols[place] > 15) bad_preview();
      if (length > kQuickBits) continue;
      const u32 spare = kQuickBits - length;
      std::fill_n(quick + (word << spare), 1 << spare, entry_of(symbols[place], length));
    }
    ends[length] = word << (16 - length);
  }
}

Vector<Bytes> intervals_of(Bytes coded, size_t count) {
  Vector<Bytes> intervals;
  const std::string_view text = coded.text();
  size_t start = 0;
  for (size_t at = 0; intervals.size() + 1 < count; ++at) {
    at = text.find('\xff', at);
    if (at == text.npos || at + 1 == text.size()) bad_preview();
    if (!is_restart(coded.data[at + 1])) continue;
    // libjpeg takes a marker for the one that it expects, unless its number is just beside that.
    const size_t ahead = (coded.data[at + 1] - intervals.size()) % 8;
    if (ahead && (ahead < 3 || ahead > 5)) bad_preview();
    intervals.emplace_back(coded.data + start, at - start);
    start = at + 2;
  }
  intervals.emplace_back(coded.data + start, coded.size - start);
  return intervals;
}

IntervalReader::IntervalReader(const Scan& scan, Bytes coded) : scan(scan) {
  data.reserve(coded.size + kPaddingBytes);
  const std::string_view text = coded.text();
  for (size_t at = 0; at < coded.size;) {
    const size_t mark = std::min(text.find('\xff', at), coded.size);
    append(data, {coded.data + at, mark - at});
    at = text.find_first_not_of('\xff', mark);
    if (at == text.npos || coded.data[at++]) break;  // a marker ends the data
    data.push_back(0xff);
  }
  data.resize(data.size() + kPaddingBytes);
  bits.next = data.data();
}

void IntervalReader::read_units(const Blocks* blocks, size_t row, size_t begin, size_t end) {
  if (scan.is_progressive && scan.first)
    return read_band(blocks[scan.members[0].component], row, begin, end);
  for (size_t unit = begin; unit < end; ++unit)
    for (int member = 0; member < scan.count; ++member) {
      const Scan::Member& each = scan.members[member];
      for (size_t y = 0; y < each.down; ++y)
        for (size_t x = 0; x < each.across; ++x)
          read_block(member,
                     blocks[each.component].at(unit * each.across + x, row * each.down + y));
    }
}

// A run of empty blocks takes a few bits however long it is, so it is skipped in bulk.
void IntervalReader::read_band(const Blocks& blocks, size_t row, size_t begin, size_t end) {
  for (size_t column = begin; column < end;) {
    size_t skipped = std::min<size_t>(empty_blocks, end - column);
    if (skipped && scan.high_bit) {  // such a run still refines the coefficients that are not zero
      const bool starts_batch = column % kBatchBlocks == 0;
      skipped = starts_batch && is_band_zero(blocks.at(column, row), scan)
                    ? std::min<size_t>(skipped, kBatchBlocks)
                    : 0;
    }
    empty_blocks -= u32(skipped);
    column += skipped;
    if (!skipped) read_block(0, blocks.at(column++, row));
  }
}

inline void IntervalReader::read_block(int member, i16* block) {
  constexpr size_t kHeldBytes = 16;  // more than were loaded and not yet used
  if (size_t(bits.next - data.data()) > data.size() - kPaddingBytes + kHeldBytes) bad_preview();
  const Scan::Member& tables = scan.members[member];
  if (!scan.is_progressive) return read_baseline(bits, tables, last_dc[member], block);
  if (scan.first && scan.high_bit) return read_further_bits(tables.ac, block);
  if (scan.first) return read_first_bits(tables.ac, block);
  if (scan.high_bit) {
    block[0] = i16(block[0] | take_bits(bits, 1) << scan.low_bit);
  } else {
    i32 value;
    read_word(bits, tables.dc, value);
    block[0] = i16((last_dc[member] += u32(value)) << scan.low_bit);
  }
}

void IntervalReader::read_first_bits(const HuffmanTable& table, i16* block) {
  for (u32 place = u32(scan.first); !empty_blocks && place <= u32(scan.last); ++place) {
    i32 value;
    const u32 entry = read_word(bits, table, value), run = run_of(entry);
    place += run;
    if (size_of(entry)) {
      block[kZigzag[place] * kBatchBlocks] = i16(u32(value) << scan.low_bit);
    } else if (run < 15) {
      empty_blocks = (1u << run) + take_bits(bits, run);
    }
  }
  if (empty_blocks) --empty_blocks;
}

// Coefficients that are not zero each get one more bit, as the runs of zeros pass them.
void IntervalReader::read_further_bits(const HuffmanTable& table, i16* block) {
  const int bit = 1 << scan.low_bit;
  for (int place = scan.first; place <= scan.last; ++place) {
    i32 value = 0;
    u32 zeros = 64;
    if (!empty_blocks) {
      const u32 entry = read_word(bits, table, value), run = run_of(entry);
      if (size_of(entry) > 1) bad_preview();
      if (size_of(entry) || run == 15) {
        zeros = run;
      } else {
        empty_blocks = (1u << run) + take_bits(bits, run);
      }
    }
    for (; place <= scan.last; ++place) {
      i16& coefficient = block[kZigzag[place] * kBatchBlocks];
      if (!coefficient && !zeros--) break;
      if (coefficient && take_bits(bits, 1) && !(coefficient & bit))
        coefficient = i16(coefficient + (coefficient > 0 ? bit : -bit));
    }
    if (value) block[kZigzag[place] * kBatchBlocks] = i16(value * bit);
  }
  if (empty_blocks) --empty_blocks;
}

}  // namespace gc::reader
