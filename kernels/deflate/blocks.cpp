#include "blocks.h"

#include <algorithm>

namespace gc::deflate {
namespace {

constexpr i64 kMostStoredBytes = 0xFFFF;

struct Codeword {
  u16 bits;
  u8 length;
};
using Codewords = std::array<Codeword, 288>;

u16 reversed(u32 bits, int length) {
  bits = (bits & 0x5555) << 1 | (bits >> 1 & 0x5555);
  bits = (bits & 0x3333) << 2 | (bits >> 2 & 0x3333);
  bits = (bits & 0x0F0F) << 4 | (bits >> 4 & 0x0F0F);
  bits = (bits & 0x00FF) << 8 | bits >> 8;
  return u16(bits >> (16 - length));
}

// The canonical code with these lengths, as the bit writer needs it.
Codewords codewords_of(const Lengths& lengths, size_t symbols) {
  u32 with_length[kLongestCode + 1] = {};
  for (size_t symbol = 0; symbol < symbols; ++symbol) ++with_length[lengths[symbol]];
  u32 next[kLongestCode + 1] = {};
  for (int length = 2; length <= kLongestCode; ++length)
    next[length] = (next[length - 1] + with_length[length - 1]) << 1;
  Codewords codewords{};
  for (size_t symbol = 0; symbol < symbols; ++symbol)
    if (const u8 length = lengths[symbol])
      codewords[symbol] = {reversed(next[length]++, length), length};
  return codewords;
}

constexpr Lengths fixed_main_lengths() {
  Lengths lengths{};
  for (size_t symbol = 0; symbol < lengths.size(); ++symbol)
    lengths[symbol] = symbol < 144 ? 8 : symbol < 256 ? 9 : symbol < 280 ? 7 : 8;
  return lengths;
}

constexpr Lengths fixed_distance_lengths() {
  Lengths lengths{};
  for (size_t symbol = 0; symbol < kDistanceSymbols; ++symbol) lengths[symbol] = 5;
  return lengths;
}

constexpr Lengths kFixedMain = fixed_main_lengths();
constexpr Lengths kFixedDistances = fixed_distance_lengths();

i64 bits_of(const Counts& counts, const Lengths& lengths, size_t symbols) {
  i64 bits = 0;
  for (size_t symbol = 0; symbol < symbols; ++symbol) bits += i64(counts[symbol]) * lengths[symbol];
  return bits;
}

i64 bits_of_body(const Block& block, const Lengths& main, const Lengths& distances) {
  return bits_of(block.main_counts, main, kMainSymbols) +
         bits_of(block.distance_counts, distances, kDistanceSymbols) + block.extra_bits;
}

int up_to_last_used(const Lengths& lengths, int symbols) {
  while (!lengths[size_t(symbols - 1)]) --symbols;
  return symbols;
}

inline void add_slot(BitWriter& writer, const Codewords& code, Slot slot) {
  const Codeword codeword = code[size_t(slot.symbol)];
  writer.add(codeword.bits | u64(slot.extra) << codeword.length, codeword.length + slot.extra_bits);
}

inline void put_literals(BitWriter& writer, const Codewords& code, const u8* next, const u8* end) {
  const auto add = [&](u8 literal) { writer.add(code[literal].bits, code[literal].length); };
  for (; end - next >= 3; next += 3) {
    add(next[0]);
    add(next[1]);
    add(next[2]);
    writer.flush();
  }
  for (; next < end; ++next) add(*next);
  writer.flush();
}

void write_body(BitWriter& shared_writer, const u8* input, const Block& block, i64 end,
                const Lengths& main_lengths, const Lengths& distance_lengths) {
  const Codewords main = codewords_of(main_lengths, main_lengths.size());
  const Codewords distances = codewords_of(distance_lengths, kDistanceSymbols);
  BitWriter writer = shared_writer;  // a local copy stays in registers
  i64 place = block.start;
  for (const Block::Match match : block.matches) {
    put_literals(writer, main, input + place, input + match.place);
    add_slot(writer, main, length_slot(match.length));
    add_slot(writer, distances, distance_slot(match.distance));
    writer.flush();
    place = match.place + match.length;
  }
  put_literals(writer, main, input + place, input + end);
  writer.put(main[kEndOfBlock].bits, main[kEndOfBlock].length);
  shared_writer = writer;
}

void put_block_type(BitWriter& writer, BlockType type, bool is_last) {
  writer.put(u64(type << 1 | is_last), 3);
}

}  // namespace

// The sums are kept by column, so that the compiler can use vectors.
u32 adler32(const u8* bytes, size_t size) {
  constexpr u64 kModulus = 65521;
  constexpr size_t kColumns = 16;
  constexpr size_t kMostRows = 4096;  // a column's sum of sums stays under 2^32
  u64 sum = 1;
  u64 sum_of_sums = 0;
  while (size >= kColumns) {
    const size_t rows = std::min(size / kColumns, kMostRows);
    u32 sums[kColumns] = {};
    u32 sums_of_sums[kColumns] = {};
    for (size_t row = 0; row < rows; ++row, bytes += kColumns)
      for (size_t column = 0; column < kColumns; ++column) {
        sums[column] += bytes[column];
        sums_of_sums[column] += sums[column];
      }
    sum_of_sums += sum * rows * kColumns;
    for (size_t column = 0; column < kColumns; ++column) {
      sum += sums[column];
      sum_of_sums += u64(sums_of_sums[column]) * kColumns - u64(sums[column]) * column;
    }
    sum %= kModulus;
    sum_of_sums %= kModulus;
    size -= rows * kColumns;
  }
  for (size_t i = 0; i < size; ++i) {
    sum += bytes[i];
    sum_of_sums += sum;
  }
  return u32(sum_of_sums % kModulus << 16 | sum % kModulus);
}

int Codes::listed_main() const { return up_to_last_used(main, kMainSymbols); }

int Codes::listed_distances() const { return up_to_last_used(distances, kDistanceSymbols); }

int Codes::listed_header() const {
  int listed = kHeaderSymbols;
  while (listed > 4 && !header[kHeaderOrder[listed - 1]]) --listed;
  return listed;
}

void Codes::add_header_item(int symbol, int run) {
  ++header_counts[size_t(symbol)];
  if (symbol == kManyZeros)
    header_items.push_back({symbol, 7, u32(run - 11)});
  else if (symbol == kFewZeros)
    header_items.push_back({symbol, 3, u32(run - 3)});
  else if (symbol == kRepeat)
    header_items.push_back({symbol, 2, u32(run - 3)});
  else
    header_items.push_back({symbol, 0, 0});
}

i64 bits_with_own_codes(const Block& block, const Codes& codes) {
  i64 bits = 5 + 5 + 4 + 3 * codes.listed_header();
  for (const Slot& item : codes.header_items)
    bits += codes.header[size_t(item.symbol)] + item.extra_bits;
  return bits + bits_of_body(block, codes.main, codes.distances);
}

i64 bits_with_fixed_codes(const Block& block) {
  return bits_of_body(block, kFixedMain, kFixedDistances);
}

void write_with_own_codes(BitWriter& writer, const u8* input, const Block& block, i64 end,
                          const Codes& codes, bool is_last) {
  put_block_type(writer, kOwnCodes, is_last);
  writer.put(u64(codes.listed_main() - 257), 5);
  writer.put(u64(codes.listed_distances() - 1), 5);
  const int listed = codes.listed_header();
  writer.put(u64(listed - 4), 4);
  for (int i = 0; i < listed; ++i) writer.put(codes.header[kHeaderOrder[i]], 3);
  const Codewords header = codewords_of(codes.header, kHeaderSymbols);
  for (const Slot& item : codes.header_items) {
    add_slot(writer, header, item);
    writer.flush();
  }
  write_body(writer, input, block, end, codes.main, codes.distances);
}

void write_with_fixed_codes(BitWriter& writer, const u8* input, const Block& block, i64 end,
                            bool is_last) {
  put_block_type(writer, kFixedCodes, is_last);
  write_body(writer, input, block, end, kFixedMain, kFixedDistances);
}

void write_stored(BitWriter& writer, const u8* bytes, i64 size, bool is_last) {
  do {
    const i64 piece = std::min(size, kMostStoredBytes);
    put_block_type(writer, kStored, is_last && piece == size);
    writer.finish_byte();
    writer.put(u64(piece | (piece ^ 0xFFFF) << 16), 32);
    writer.next = std::copy_n(bytes, piece, writer.next);
    bytes += piece;
    size -= piece;
  } while (size);
}

BitWriter start_stream(size_t input_size, int level, Vector<u8>& output) {
  // No block is larger than with the fixed codes, which take at most nine bits for each byte.
  output.resize(input_size + input_size / 7 + 64);
  BitWriter writer = {output.data()};
  writer.put(usual_header(level), 16);
  return writer;
}

void finish_stream(BitWriter& writer, const u8* input, size_t size, Vector<u8>& output) {
  writer.finish_byte();
  const u32 checksum = adler32(input, size);
  for (int shift = 24; shift >= 0; shift -= 8) writer.put(checksum >> shift & 255, 8);
  output.resize(size_t(writer.next - output.data()));
}

}  // namespace gc::deflate
