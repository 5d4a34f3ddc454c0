// The stream of classic zlib. The algorithm is Jean-loup Gailly's and Mark Adler's: matching along
// hash chains, and Huffman codes from a binary heap.
#include "deflaters.h"

namespace gc::deflate {
namespace {

constexpr int kLookahead = kLongestMatch + kShortestMatch + 1;
constexpr int kNoMatch = kShortestMatch - 1;
constexpr int kFarthestShortMatch = 4096;
constexpr int kShortestFilteredMatch = 6;
constexpr int kLowestLazyLevel = 4;
constexpr size_t kSpareBytes = 64;  // for a flush, the checksum, and the writer's stores

struct Effort {
  int good;   // after a match this long, only a quarter of the places are tried
  int lazy;   // after one this long, none is; under level 4, a longer one is not hashed
  int nice;   // one this long ends the search
  int tries;  // places in a chain
};
constexpr Effort kEfforts[] = {{4, 4, 8, 4},      {4, 5, 16, 8},        {4, 6, 32, 32},
                               {4, 4, 16, 16},    {8, 16, 32, 32},      {8, 16, 128, 128},
                               {8, 32, 128, 256}, {32, 128, 258, 1024}, {32, 258, 258, 4096}};

// A binary heap of a Huffman tree's nodes. How it breaks ties decides the code's lengths.
class NodeHeap {
 public:
  struct Node {
    u32 key;  // the weight, and in the low byte the height
    int number;
  };

  void append(Node node) { nodes[++count] = node; }
  void arrange() {
    for (int place = count / 2; place > 0; --place) sink(place, nodes[place]);
  }
  int size() const { return count; }
  Node lightest() const { return nodes[1]; }
  void replace_lightest(Node node) { sink(1, node); }
  void drop_lightest() { sink(1, nodes[count--]); }

 private:
  void sink(int place, Node node) {
    for (int child = 2 * place; child <= count; child = 2 * place) {
      child += child < count && nodes[child + 1].key <= nodes[child].key;
      if (node.key <= nodes[child].key) break;
      nodes[place] = nodes[child];
      place = child;
    }
    nodes[place] = node;
  }

  Node nodes[kMainSymbols + 2];
  int count = 0;
};

// Leaves have their symbols' numbers, and inner nodes the numbers after those.
struct Tree {
  int parents[2 * kMainSymbols];
  int from_lightest[2 * kMainSymbols];  // all nodes but the root
  int count = 0;
  int root;
};

Tree tree_of(const Counts& counts, int symbols) {
  NodeHeap heap;
  int last_used = -1;
  for (int symbol = 0; symbol < symbols; ++symbol)
    if (const u32 count = counts[size_t(symbol)]) {
      heap.append({count << 8, symbol});
      last_used = symbol;
    }
  while (heap.size() < 2) heap.append({1 << 8, last_used < 2 ? ++last_used : 0});
  heap.arrange();

  Tree tree;
  for (int parent = symbols; heap.size() > 1; ++parent) {
    const NodeHeap::Node first = heap.lightest();
    heap.drop_lightest();
    const NodeHeap::Node second = heap.lightest();
    const u32 weight = (first.key >> 8) + (second.key >> 8);
    const u32 height = std::max(first.key & 255, second.key & 255) + 1;
    heap.replace_lightest({weight << 8 | height, parent});
    for (const int child : {first.number, second.number}) {
      tree.parents[child] = parent;
      tree.from_lightest[tree.count++] = child;
    }
  }
  tree.root = heap.lightest().number;
  return tree;
}

Lengths code_lengths(const Counts& counts, int symbols, int longest) {
  const Tree tree = tree_of(counts, symbols);
  Lengths lengths{};
  int depths[2 * kMainSymbols];
  int with_length[kLongestCode + 1] = {};
  int too_deep = 0;
  depths[tree.root] = 0;
  for (int i = tree.count - 1; i >= 0; --i) {
    const int node = tree.from_lightest[i];
    const int depth = depths[tree.parents[node]] + 1;
    too_deep += depth > longest;
    depths[node] = std::min(depth, longest);
    if (node < symbols) {
      lengths[size_t(node)] = u8(depths[node]);
      ++with_length[depths[node]];
    }
  }
  if (!too_deep) return lengths;

  // Each round moves a leaf down, to make room beside it for one that was too deep.
  for (; too_deep > 0; too_deep -= 2) {
    int length = longest - 1;
    while (!with_length[length]) --length;
    --with_length[length];
    with_length[length + 1] += 2;
    --with_length[longest];
  }
  int length = longest;
  for (int i = 0; i < tree.count; ++i) {
    if (tree.from_lightest[i] >= symbols) continue;
    while (!with_length[length]) --length;
    --with_length[length];
    lengths[size_t(tree.from_lightest[i])] = u8(length);
  }
  return lengths;
}

// zlib cuts a run into pieces of the most that one item can hold, and then looks at each alone.
void list_in_header(const Lengths& lengths, int count, Codes& codes) {
  int previous = -1;
  for (int start = 0; start < count;) {
    const int length = lengths[size_t(start)];
    const bool is_new = length && length != previous;  // so it must be spelt out once
    const int longest_run = !length ? 138 : is_new ? 7 : 6;
    int run = 1;
    while (run < longest_run && start + run < count && lengths[size_t(start + run)] == length)
      ++run;
    if (run - is_new < 3) {
      for (int i = 0; i < run; ++i) codes.add_header_item(length);
    } else if (!length) {
      codes.add_header_item(run <= 10 ? kFewZeros : kManyZeros, run);
    } else {
      if (is_new) codes.add_header_item(length);
      codes.add_header_item(kRepeat, run - is_new);
    }
    start += run;
    previous = length;
  }
}

void write_block(BitWriter& writer, const u8* input, const Block& block, i64 end, bool may_store,
                 bool may_have_own_codes, bool is_last) {
  Codes codes;
  codes.main = code_lengths(block.main_counts, kMainSymbols, kLongestCode);
  codes.distances = code_lengths(block.distance_counts, kDistanceSymbols, kLongestCode);
  list_in_header(codes.main, codes.listed_main(), codes);
  list_in_header(codes.distances, codes.listed_distances(), codes);
  codes.header = code_lengths(codes.header_counts, kHeaderSymbols, kLongestHeaderCode);

  const i64 bytes_with_fixed = (bits_with_fixed_codes(block) + 3 + 7) / 8;
  const i64 bytes_with_own =
      may_have_own_codes ? (bits_with_own_codes(block, codes) + 3 + 7) / 8 : bytes_with_fixed;
  const i64 size = end - block.start;
  if (may_store && size + 4 <= std::min(bytes_with_own, bytes_with_fixed))
    write_stored(writer, input + block.start, size, is_last);
  else if (bytes_with_fixed <= bytes_with_own)
    write_with_fixed_codes(writer, input, block, end, is_last);
  else
    write_with_own_codes(writer, input, block, end, codes, is_last);
}

struct Match {
  int length = kNoMatch;
  int distance = 0;
};

// Follows the chain from `candidate` to `floor`, for the nearest longest match that beats `best`.
inline Match longest_match(const u8* input, i64 place, i64 left, const ChainTables& chains,
                           i64 candidate, i64 floor, int best, const Effort& effort) {
  const int most = int(std::min<i64>(left, kLongestMatch));
  const int nice = std::min(effort.nice, most);
  int tries = best >= effort.good ? effort.tries / 4 : effort.tries;
  Match match;
  if (best >= most) return match;
  // A longer match must agree in the bytes up to its last: four of them, or at first three.
  const u8* tails = input + std::max(best - 3, 0);
  u32 mask = best == kNoMatch ? 0xFFFFFF : 0xFFFFFFFF;
  u32 tail = load<u32>(tails + place);
  do {
    if (!((load<u32>(tails + candidate) ^ tail) & mask)) {
      const int length = common_length(input + candidate, input + place, most);
      if (length > best) {
        match = {length, int(place - candidate)};
        if (length >= nice) break;
        best = length;
        tails = input + best - 3;
        mask = 0xFFFFFFFF;
        tail = load<u32>(tails + place);
      }
    }
    candidate = chains.before(candidate);
  } while (candidate > floor && --tries);
  return match;
}

struct Hasher {
  int shift;
  u32 mask;

  explicit Hasher(int memory) : shift((memory + 9) / 3), mask((128u << memory) - 1) {}
  u32 at(const u8* bytes) const {
    return ((u32(bytes[0]) << shift ^ bytes[1]) << shift ^ bytes[2]) & mask;
  }
};

// Writes one stream. A span is the input between two flushes.
class ZlibStream {
 public:
  ZlibStream(const u8* input, i64 size, const ZlibRecipe& recipe, const Expected& expected,
             Chains& chains, Block& block, Vector<u8>& output)
      : input(input),
        size(size),
        recipe(recipe),
        expected(expected),
        effort(kEfforts[recipe.level - 1]),
        hasher(recipe.memory),
        window(i64(1) << recipe.window_bits),
        reach(window - kLookahead),
        tokens_in_block((64 << recipe.memory) - 1),
        tables(chains.start(size_t(hasher.mask) + 1, size_t(size))),
        block(block),
        output(output) {}

  i64 write() {
    output.assign(kSpareBytes, 0);
    writer = {output.data()};
    writer.put(recipe.header, 16);
    block.restart(0);
    for (size_t span = 0; span <= recipe.flushes.size(); ++span) {
      const bool is_last = span == recipe.flushes.size();
      const i64 start = block.start;
      const i64 end = is_last ? size : recipe.flushes[span];
      if (recipe.strategy == Strategy::kHuffmanOnly)
        find_literals(start, end);
      else if (recipe.strategy == Strategy::kRle)
        find_runs(start, end);
      else if (recipe.level < kLowestLazyLevel)
        match_greedily(start, end);
      else
        match_lazily(start, end);
      if (!has_failed() && (is_last || tokens)) end_block(end, is_last);
      if (has_failed()) return failed_at;
      if (!is_last) flush(end);
    }
    finish_stream(writer, input, size_t(size), output);
    return kAsExpected;
  }

 private:
  const u8* const input;
  const i64 size;
  const ZlibRecipe& recipe;
  const Expected& expected;
  const Effort effort;
  const Hasher hasher;
  const i64 window, reach;
  const int tokens_in_block;
  const ChainTables tables;
  Block& block;
  Vector<u8>& output;
  BitWriter writer = {};
  int tokens = 0;
  // zlib holds up to two windows of the input. It finds no match at their first byte, and cannot
  // store a block that began before it.
  i64 held_from = 0, held_to = 0;
  // The pieces that zlib has been given: their end, their run, and how many of that run they are.
  i64 given_to = 0;
  size_t run = 0;
  u64 given_of_run = 0;
  size_t matches_checked = 0, bytes_checked = 0;
  i64 failed_at = kAsExpected;

  bool has_failed() const { return failed_at != kAsExpected; }

  // Moves the window and reads more, as zlib does when it holds under `wanted` bytes from `place`.
  void read_more(i64 place, int wanted, i64 end) {
    if (place - held_from >= window + reach) held_from += window;
    while (given_to < place + wanted && run < recipe.pieces.size()) {
      given_to += recipe.pieces[run].size;
      if (++given_of_run == recipe.pieces[run].count) {
        ++run;
        given_of_run = 0;
      }
    }
    held_to = std::min({run < recipe.pieces.size() ? given_to : end, held_from + 2 * window, end});
  }

  bool goes_on(i64 place, int wanted, i64 end) {
    if (held_to - place < wanted) read_more(place, wanted, end);
    return place < end && !has_failed();
  }

  void make_room(i64 input_bytes) {
    // No block is larger than with the fixed codes, which take at most nine bits for each byte,
    // and 31 for each token.
    const i64 most = std::min<i64>(input_bytes + input_bytes / 8, 4 * tokens);
    const size_t used = size_t(writer.next - output.data());
    if (output.size() < used + size_t(most) + kSpareBytes)
      output.resize(used + size_t(most) + kSpareBytes);
    writer.next = output.data() + used;
  }

  void end_block(i64 end, bool is_last) {
    make_room(end - block.start);
    write_block(writer, input, block, end, block.start >= held_from,
                recipe.strategy != Strategy::kFixed, is_last);
    block.restart(end);
    tokens = 0;
    const size_t written = std::min(size_t(writer.next - output.data()), expected.byte_count);
    if (!std::equal(output.data() + bytes_checked, output.data() + written,
                    expected.bytes + bytes_checked))
      failed_at = end;
    bytes_checked = written;
  }

  void flush(i64 place) {
    make_room(0);
    if (recipe.flush == Flush::kPartial)
      write_with_fixed_codes(writer, input, block, place, false);
    else
      write_stored(writer, input, 0, false);
    if (recipe.flush == Flush::kFull) held_from = place;
  }

  void add_literal(i64 place) {
    block.add_literal(input[place]);
    if (++tokens == tokens_in_block) end_block(place + 1, false);
  }

  void add_match(i64 place, Match match) {
    block.add_match(place, match.length, match.distance);
    if (matches_checked < expected.match_count) {
      const Block::Match wanted = expected.matches[matches_checked++];
      if (wanted.place != place || wanted.length != match.length ||
          wanted.distance != match.distance)
        failed_at = place;
    }
    if (++tokens == tokens_in_block) end_block(place + match.length, false);
  }

  // Hashes the places from `first` up to `last` that have three bytes before `end`.
  void insert(i64 first, i64 last, i64 end) const {
    const ChainTables local_tables = tables;  // local copies stay in registers
    const Hasher local_hasher = hasher;
    const u8* const bytes = input;
    for (i64 place = first, stop = std::min(last, end - kNoMatch); place < stop; ++place)
      local_tables.insert(local_hasher.at(bytes + place), place);
  }

  // Hashes the place. If `best` is under `enough`, it returns a longer match there, if it finds
  // one.
  Match match_at(i64 place, i64 end, int best, int enough) const {
    if (end - place < kShortestMatch) return {};
    const i64 candidate = tables.insert(hasher.at(input + place), place);
    if (candidate <= held_from || place - candidate > reach || best >= enough) return {};
    return longest_match(input, place, end - place, tables, candidate,
                         std::max(place - reach, held_from), best, effort);
  }

  void find_literals(i64 place, i64 end) {
    while (goes_on(place, 1, end)) {
      const i64 last = std::min(held_to, place + tokens_in_block - tokens) - 1;
      tokens += int(last - place);
      for (; place < last; ++place) block.add_literal(input[place]);
      add_literal(place++);
    }
  }

  void find_runs(i64 place, i64 end) {
    while (goes_on(place, kLongestMatch + 1, end)) {
      const u8* const next = input + place;
      const int most = int(std::min<i64>(end - place, kLongestMatch));
      if (place > held_from && most >= kShortestMatch &&
          load<u32>(next - 1) == *next * 0x01010101u) {
        const int length = common_length(next - 1, next, most);
        add_match(place, {length, 1});
        place += length;
      } else {
        add_literal(place++);
      }
    }
  }

  void match_greedily(i64 place, i64 end) {
    insert(std::max(place - kNoMatch, held_from), place, end);  // those that a flush cut short
    while (goes_on(place, kLookahead, end)) {
      const Match match = match_at(place, end, kNoMatch, kShortestMatch);
      if (match.length < kShortestMatch) {
        add_literal(place++);
        continue;
      }
      add_match(place, match);
      const i64 after = place + match.length;
      if (match.length <= effort.lazy && end - after >= kShortestMatch)
        insert(place + 1, after, end);
      place = after;
    }
  }

  void match_lazily(i64 place, i64 end) {
    insert(std::max(place - kNoMatch, held_from), place, end);
    const int shortest = recipe.strategy == Strategy::kFiltered ? kShortestFilteredMatch : 0;
    // The byte before `place` may be waiting, with its match, to see whether the next has a longer.
    bool is_waiting = false;
    Match waiting;
    while (goes_on(place, kLookahead, end)) {
      Match match = match_at(place, end, waiting.length, effort.lazy);
      if (match.length < shortest ||
          (match.length == kShortestMatch && match.distance > kFarthestShortMatch))
        match = Match();
      if (waiting.length >= kShortestMatch && match.length <= waiting.length) {
        add_match(place - 1, waiting);
        insert(place + 1, place - 1 + waiting.length, end);
        place += waiting.length - 1;
        is_waiting = false;
        waiting = Match();
      } else {
        if (is_waiting) add_literal(place - 1);
        is_waiting = true;
        waiting = match;
        ++place;
      }
    }
    if (is_waiting) {  // this literal never ends a block by itself
      block.add_literal(input[end - 1]);
      ++tokens;
    }
  }
};

}  // namespace

bool ZlibRecipe::fits(size_t input_size) const {
  for (size_t i = 0; i < flushes.size(); ++i)
    if (flushes[i] > input_size || (i && flushes[i] <= flushes[i - 1])) return false;
  for (const Pieces& run : pieces)
    if (!run.size || !run.count) return false;
  return input_size < kMostInputBytes && 1 <= level && level <= 9 && 1 <= memory && memory <= 9 &&
         9 <= window_bits && window_bits <= 15 && strategy <= Strategy::kFixed &&
         Flush::kPartial <= flush && flush <= Flush::kFull;
}

void as_stored_blocks(const u8* input, size_t size, u16 header, const Vector<u32>& lengths,
                      Vector<u8>& output) {
  output.resize(saturated_size(u64(size) + 5 * u64(lengths.size()) + kSpareBytes));
  BitWriter writer = {output.data()};
  writer.put(header, 16);
  const u8* next = input;
  for (const u32& length : lengths) {
    write_stored(writer, next, length, &length == &lengths.back());
    next += length;
  }
  finish_stream(writer, input, size, output);
}

i64 Deflater::as_zlib(const u8* input, size_t size, const ZlibRecipe& recipe, Vector<u8>& output,
                      const Expected& expected) {
  return ZlibStream(input, i64(size), recipe, expected, chains, block, output).write();
}

void Deflater::as_zlib(const u8* input, size_t size, int level, Vector<u8>& output) {
  ZlibRecipe recipe;
  recipe.header = usual_header(level);
  recipe.level = level;
  as_zlib(input, size, recipe, output);
}

}  // namespace gc::deflate
