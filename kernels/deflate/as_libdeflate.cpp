// The stream of libdeflate 1.19 to 1.26 at level 4, which is OpenEXR's default. The algorithm is
// Eric Biggers's: greedy matching, and blocks that end where the kinds of token change.
#include "deflaters.h"

#include "../memory/sort.h"

namespace gc::deflate {
namespace {

constexpr int kLevel = 4;
constexpr i64 kMostAlwaysStored = 39;  // bytes
constexpr int kTries = 16;
constexpr int kNiceLength = 30;
constexpr int kFarthestShortMatch = 4096;
constexpr i64 kFewestToHash = 5;  // bytes left
constexpr i64 kShortestBlock = 5000;
constexpr i64 kUsualLongestBlock = 300000;
constexpr size_t kMatchesInBlock = 50000;
constexpr int kLongestMainCode = 14;
constexpr int kLongestDistanceCode = 15;
// One table holds the hashes of four bytes, and behind them those of three.
constexpr int kLongHashBits = 16;
constexpr int kShortHashBits = 15;

// Merges the two lightest of the leaves and the earlier inner nodes, a leaf first among equals.
// Returns each inner node's parent; the root is the last.
void merge_lightest(const u32* weights, int leaves, int* parents) {
  u32 inner_weights[kMainSymbols];
  int next_leaf = 0;
  int next_inner = 0;
  for (int node = 0; node < leaves - 1; ++node) {
    u32 weight = 0;
    for (int child = 0; child < 2; ++child) {
      const bool has_inner = next_inner < node;
      if (next_leaf < leaves && (!has_inner || weights[next_leaf] <= inner_weights[next_inner])) {
        weight += weights[next_leaf++];
      } else {
        weight += inner_weights[next_inner];
        parents[next_inner++] = node;
      }
    }
    inner_weights[node] = weight;
  }
}

Lengths code_lengths(const Counts& counts, int symbols, int longest) {
  constexpr int kSymbolBits = 9;
  constexpr u32 kSymbolMask = (1 << kSymbolBits) - 1;
  u32 rarest_first[kMainSymbols];
  int used = 0;
  for (int symbol = 0; symbol < symbols; ++symbol)
    if (const u32 count = counts[size_t(symbol)])
      rarest_first[used++] = count << kSymbolBits | u32(symbol);
  Lengths lengths{};
  if (used < 2) {  // a code needs two words
    const u32 symbol = used ? rarest_first[0] & kSymbolMask : 0;
    lengths[0] = lengths[std::max(symbol, 1u)] = 1;
    return lengths;
  }
  sort_numbers(rarest_first, size_t(used));
  u32 weights[kMainSymbols];
  for (int i = 0; i < used; ++i) weights[i] = rarest_first[i] >> kSymbolBits;
  int parents[kMainSymbols];
  merge_lightest(weights, used, parents);

  // From the root down, each inner node turns one leaf into two that lie one deeper. One that is
  // too deep takes the deepest leaf that has room.
  int depths[kMainSymbols];
  int with_length[kLongestDistanceCode + 1] = {0, 2};
  const int root = used - 2;
  depths[root] = 0;
  for (int node = root - 1; node >= 0; --node) {
    int depth = depths[node] = depths[parents[node]] + 1;
    if (depth >= longest)
      for (depth = longest - 1; !with_length[depth];) --depth;
    --with_length[depth];
    with_length[depth + 1] += 2;
  }
  const u32* leaf = rarest_first;
  for (int length = longest; length > 0; --length)
    for (int i = 0; i < with_length[length]; ++i) lengths[*leaf++ & kSymbolMask] = u8(length);
  return lengths;
}

// The lengths of both codes are one list, so a run may pass from one to the other.
void list_in_header(Codes& codes) {
  u8 lengths[kMainSymbols + kDistanceSymbols];
  u8* end = std::copy_n(codes.main.begin(), codes.listed_main(), lengths);
  end = std::copy_n(codes.distances.begin(), codes.listed_distances(), end);
  for (const u8* next = lengths; next < end;) {
    const int length = *next;
    int run = 0;
    for (; next < end && *next == length; ++next) ++run;
    const auto add_runs = [&](int symbol, int shortest, int longest) {
      for (; run >= shortest; run -= std::min(run, longest))
        codes.add_header_item(symbol, std::min(run, longest));
    };
    if (length) {
      codes.add_header_item(length);
      --run;
      add_runs(kRepeat, 3, 6);
    } else {
      add_runs(kManyZeros, 11, 138);
      add_runs(kFewZeros, 3, 10);
    }
    add_runs(length, 1, 1);
  }
}

void write_block(BitWriter& writer, const u8* input, const Block& block, i64 end, bool is_last) {
  Codes codes;
  codes.main = code_lengths(block.main_counts, kMainSymbols, kLongestMainCode);
  codes.distances = code_lengths(block.distance_counts, kDistanceSymbols, kLongestDistanceCode);
  list_in_header(codes);
  codes.header = code_lengths(codes.header_counts, kHeaderSymbols, kLongestHeaderCode);

  const i64 size = end - block.start;
  const i64 further_pieces = (size - 1) / 0xFFFF;
  const i64 bits_stored = (-(writer.pending_bits + 3) & 7) + 32 + 40 * further_pieces + 8 * size;
  const i64 bits_with_own = bits_with_own_codes(block, codes);
  const i64 bits_with_fixed = bits_with_fixed_codes(block);
  if (bits_stored <= std::min(bits_with_own, bits_with_fixed))
    write_stored(writer, input + block.start, size, is_last);
  else if (bits_with_fixed <= bits_with_own)
    write_with_fixed_codes(writer, input, block, end, is_last);
  else
    write_with_own_codes(writer, input, block, end, codes, is_last);
}

// With few distinct bytes a literal is cheap, so a match must be longer to pay.
int shortest_match_for(const u8* bytes, i64 size) {
  if (size < 512) return kShortestMatch;
  bool is_seen[256] = {};
  for (i64 i = 0; i < std::min<i64>(size, 4096); ++i) is_seen[bytes[i]] = true;
  const auto distinct = std::count(is_seen, is_seen + 256, true);
  int length = kShortestMatch;
  for (const int bound : {80, 45, 16, 10, 8, 6}) length += distinct < bound;
  return length;
}

// Counts tokens by their kind, to notice when the latest are unlike the rest of the block.
class Splitter {
 public:
  void add_literal(u8 literal) { add(size_t((literal >> 6) << 1 | (literal & 1))); }
  void add_match(int length) { add(length < 9 ? 8 : 9); }

  bool ends_block(i64 block_size, i64 bytes_left) {
    if (latest_total < kTokensBetweenChecks) return false;
    if (block_size < kShortestBlock || bytes_left < kShortestBlock) return false;
    if (earlier_total && has_changed(u32(block_size))) return true;
    for (size_t kind = 0; kind < kKinds; ++kind) earlier[kind] += latest[kind];
    earlier_total += latest_total;
    latest = {};
    latest_total = 0;
    return false;
  }

 private:
  static constexpr size_t kKinds = 10;
  static constexpr u32 kTokensBetweenChecks = 512;

  void add(size_t kind) {
    ++latest[kind];
    ++latest_total;
  }

  // Each share is scaled by both totals. All sums have 32 bits.
  bool has_changed(u32 block_size) const {
    u32 change = block_size / 4096 * earlier_total;  // a long block ends more readily
    for (size_t kind = 0; kind < kKinds; ++kind) {
      const u32 expected = earlier[kind] * latest_total;
      const u32 actual = latest[kind] * earlier_total;
      change += std::max(expected, actual) - std::min(expected, actual);
    }
    u32 threshold = latest_total * 200 / 512 * earlier_total;
    const u32 tokens = earlier_total + latest_total;
    if (block_size < 10000 && tokens < 8192)
      threshold += u32(u64(threshold) * (8192 - tokens) / 8192);
    return change >= threshold;
  }

  std::array<u32, kKinds> earlier{}, latest{};
  u32 earlier_total = 0, latest_total = 0;
};

struct Match {
  int length;
  int distance;
};

class Matcher {
 public:
  Matcher(const u8* input, i64 size, ChainTables tables)
      : input(input), size(size), tables(tables) {}

  // Enters the place into the tables, and returns its longest match. A length under `shortest`
  // means that there is none.
  Match find(i64 place, int shortest) {
    Match match = {shortest - 1, 0};
    if (size - place < kFewestToHash) return match;
    const i64 floor = place - kWindow;
    const i64 short_candidate = tables.replace(short_hash, place);
    i64 candidate = tables.insert(long_hash, place);
    hash(place + 1);

    const u32 start = load<u32>(input + place);
    if (shortest <= 4 && short_candidate <= floor) return match;
    if (shortest == 3 && !((load<u32>(input + short_candidate) ^ start) & 0xFFFFFF))
      match = {3, int(place - short_candidate)};
    const int most = int(std::min<i64>(size - place, kLongestMatch));
    const int nice = std::min(kNiceLength, most);
    int best = std::max(match.length, 3);
    for (int tries = kTries; tries && candidate > floor && best < nice; --tries) {
      if (load<u32>(input + candidate + best - 3) == load<u32>(input + place + best - 3) &&
          load<u32>(input + candidate) == start) {
        const int length = common_length(input + candidate, input + place, most);
        if (length > best) {
          best = length;
          match = {length, int(place - candidate)};
        }
      }
      candidate = tables.before(candidate);
    }
    return match;
  }

  // Enters the places that a match covers, unless no search can follow it.
  void skip(i64 place, i64 end) {
    if (size - end < kFewestToHash) return;
    for (; place < end; ++place) {
      tables.replace(short_hash, place);
      tables.insert(long_hash, place);
      hash(place + 1);
    }
  }

 private:
  void hash(i64 place) {
    constexpr u32 kFactor = 0x1E35A7BD;
    const u32 bytes = load<u32>(input + place);
    long_hash = bytes * kFactor >> (32 - kLongHashBits);
    short_hash = kFirstShortHash + ((bytes & 0xFFFFFF) * kFactor >> (32 - kShortHashBits));
#if defined(__GNUC__)
    __builtin_prefetch(tables.newest + long_hash, 1);
    __builtin_prefetch(tables.newest + short_hash, 1);
#endif
  }

  static constexpr u32 kFirstShortHash = 1 << kLongHashBits;
  const u8* const input;
  const i64 size;
  const ChainTables tables;
  // Of the next place. The first place is entered under 0, whatever its bytes.
  u32 long_hash = 0;
  u32 short_hash = kFirstShortHash;
};

}  // namespace

void Deflater::as_libdeflate(const u8* input, size_t input_size, Vector<u8>& output) {
  const i64 size = i64(input_size);
  BitWriter writer = start_stream(input_size, kLevel, output);
  if (size <= kMostAlwaysStored) {
    write_stored(writer, input, size, true);
    return finish_stream(writer, input, input_size, output);
  }
  constexpr size_t kHashes = (1 << kLongHashBits) + (1 << kShortHashBits);
  Matcher matcher(input, size, chains.start(kHashes, input_size));
  for (i64 place = 0; place < size;) {
    const i64 start = place;
    const bool takes_the_rest = size - start < kUsualLongestBlock + kShortestBlock;
    const i64 limit = takes_the_rest ? size : start + kUsualLongestBlock;
    const int shortest = shortest_match_for(input + start, limit - start);
    Splitter splitter;
    block.restart(start);
    do {
      const Match match = matcher.find(place, shortest);
      if (match.length >= shortest &&
          (match.length > kShortestMatch || match.distance <= kFarthestShortMatch)) {
        block.add_match(place, match.length, match.distance);
        splitter.add_match(match.length);
        matcher.skip(place + 1, place + match.length);
        place += match.length;
        if (block.matches.size() == kMatchesInBlock) break;
      } else {
        block.add_literal(input[place]);
        splitter.add_literal(input[place]);
        ++place;
      }
    } while (place < limit && !splitter.ends_block(place - start, size - place));
    write_block(writer, input, block, place, place == size);
  }
  finish_stream(writer, input, input_size, output);
}

}  // namespace gc::deflate
