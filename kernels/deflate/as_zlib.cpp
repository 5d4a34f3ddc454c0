// The stream of classic zlib at levels 4 to 9. The algorithm is Jean-loup Gailly's and Mark
// Adler's: lazy matching along hash chains, and Huffman codes from a binary heap.
#include "deflaters.h"

namespace gc::deflate {
namespace {

constexpr int kLookahead = kLongestMatch + kShortestMatch + 1;
constexpr i64 kReach = kWindow - kLookahead;
constexpr int kNoMatch = kShortestMatch - 1;
constexpr int kFarthestShortMatch = 4096;
constexpr int kTokensInBlock = 16383;
constexpr u32 kHashes = 1 << 15;
constexpr int kLongestCode = 15;

struct Effort {
  int good;   // after a match this long, only a quarter of the places are tried
  int lazy;   // after one this long, none is
  int nice;   // one this long ends the search
  int tries;  // places in a chain
};
constexpr Effort kEfforts[] = {{4, 4, 16, 16},    {8, 16, 32, 32},      {8, 16, 128, 128},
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
                 bool is_last) {
  Codes codes;
  codes.main = code_lengths(block.main_counts, kMainSymbols, kLongestCode);
  codes.distances = code_lengths(block.distance_counts, kDistanceSymbols, kLongestCode);
  list_in_header(codes.main, codes.listed_main(), codes);
  list_in_header(codes.distances, codes.listed_distances(), codes);
  codes.header = code_lengths(codes.header_counts, kHeaderSymbols, kLongestHeaderCode);

  const i64 bytes_with_own = (bits_with_own_codes(block, codes) + 3 + 7) / 8;
  const i64 bytes_with_fixed = (bits_with_fixed_codes(block) + 3 + 7) / 8;
  const i64 size = end - block.start;
  if (may_store && size + 4 <= std::min(bytes_with_own, bytes_with_fixed))
    write_stored(writer, input + block.start, size, is_last);
  else if (bytes_with_fixed <= bytes_with_own)
    write_with_fixed_codes(writer, input, block, end, is_last);
  else
    write_with_own_codes(writer, input, block, end, codes, is_last);
}

inline u32 hash_at(const u8* bytes) {
  return (u32(bytes[0]) << 10 ^ u32(bytes[1]) << 5 ^ bytes[2]) % kHashes;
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
  const bool is_too_far = match.length == kShortestMatch && match.distance > kFarthestShortMatch;
  return is_too_far ? Match() : match;
}

}  // namespace

void Deflater::as_zlib(const u8* input, size_t input_size, int level, Vector<u8>& output) {
  const Effort effort = kEfforts[level - kLowestZlibLevel];
  const ChainTables tables = chains.start(kHashes, input_size);
  const i64 size = i64(input_size);
  BitWriter writer = start_stream(input_size, level, output);
  block.restart(0);
  int tokens = 0;
  // zlib holds two windows of the input, from here on. It finds no match at their first byte, and
  // cannot store a block that began before it.
  i64 held_from = 0;
  const auto end_block = [&](i64 end, bool is_last) {
    write_block(writer, input, block, end, block.start >= held_from, is_last);
    block.restart(end);
    tokens = 0;
  };

  // The byte before `place` may be waiting, with its match, to see whether the next has a longer.
  bool is_waiting = false;
  Match waiting;
  for (i64 place = 0;;) {
    if (place - held_from >= kWindow + kReach &&
        std::min(size, held_from + 2 * kWindow) - place < kLookahead)
      held_from += kWindow;
    if (place == size) break;

    Match match;
    if (size - place >= kShortestMatch) {
      const i64 candidate = tables.insert(hash_at(input + place), place);
      if (candidate > held_from && place - candidate <= kReach && waiting.length < effort.lazy)
        match = longest_match(input, place, size - place, tables, candidate,
                              std::max(place - kReach, held_from), waiting.length, effort);
    }
    if (waiting.length >= kShortestMatch && match.length <= waiting.length) {
      block.add_match(place - 1, waiting.length, waiting.distance);
      const i64 end = place - 1 + waiting.length;
      for (++place; place < std::min(end, size - kNoMatch); ++place)
        tables.insert(hash_at(input + place), place);
      place = end;
      is_waiting = false;
      waiting = Match();
      if (++tokens == kTokensInBlock) end_block(place, false);
    } else {
      if (is_waiting) {
        block.add_literal(input[place - 1]);
        if (++tokens == kTokensInBlock) end_block(place, false);
      }
      is_waiting = true;
      waiting = match;
      ++place;
    }
  }
  if (is_waiting) block.add_literal(input[size - 1]);
  end_block(size, true);
  finish_stream(writer, input, input_size, output);
}

}  // namespace gc::deflate
