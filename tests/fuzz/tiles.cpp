// The tile coder at every instruction set, under any layout and weights, with no checksum in the
// way. The input is decoded as a tile, and all levels must agree. Now and then it is also taken for
// pixels, which must survive a round trip.
#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>

#include "../../kernels/common/rans.h"
#include "../../kernels/cpu/engine.h"

using namespace gc;
using namespace gc::generic;

namespace {

class Input {
 public:
  Input(const u8* data, size_t size) : data(data), size(size) {}
  u8 next() { return data[at++ % size]; }
  std::vector<u8> take(size_t count) {
    std::vector<u8> bytes(count);
    for (u8& byte : bytes) byte = next();
    return bytes;
  }

 private:
  const u8* data;
  size_t size, at = 0;
};

// Valid tables, as Python always builds, from flat to as skewed as they can be.
std::vector<u32> make_entries(Input& input) {
  std::vector<u32> entries((kContexts + 1) * kTokens);
  for (int context = 0; context < kContexts; ++context) {
    const bool is_copy = context >= kFirstCopyContext;
    const u32 stride = 1 + input.next() % 10, tokens = is_copy ? 5 : kTokens;
    u32 symbol = is_copy ? tokens : 256, start = 0;
    for (u32 place = 0; place < tokens; ++place) {
      const u32 raw = symbol > 64 ? 4 : symbol > 32 ? 3 : symbol > 16 ? 2 : 0;
      symbol -= 1u << raw;
      const u32 cell = stride * (place + 1);
      const u32 end = place == tokens - 1 ? 4096 : cell < 128 ? cell : 16 * (cell - 120);
      entries[size_t(context + 1) * kTokens - tokens + place] =
          (end - start) | start << kStartShift | raw << kRawShift | symbol >> raw << kLeadShift;
      start = end;
    }
  }
  entries.back() = 4096;
  return entries;
}

Layout make_layout(u8 flags) {
  const i32 planes = flags & 4 ? 1 + flags % 4 : 0;
  Layout layout = {};
  layout.planes = planes;
  layout.copies = flags >> 3 & 1;
  layout.wraps = flags >> 4 & 1;
  layout.flip = flags & 32 ? 0x7fff : 0;
  layout.toggle = !layout.flip && flags & 1 ? -0x8000 : 0;
  layout.stride = planes ? planes : 2;
  for (int plane = 0; plane < kChannels; ++plane) layout.offset[plane] = plane;
  layout.rice = planes && flags & 64;
  layout.clears = flags >> 7;
  return layout;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size < 8) return 0;
  Input input(data, size);
  const u8 flags = input.next();
  const i32 width = 1 + input.next(), height = 1 + input.next() % (width > 40 ? 36 : 72);
  const Rect tile = {0, 0, width, height};
  const size_t pixels = size_t(width * height);
  const std::vector<u32> entries = make_entries(input);
  Model model;
  std::memcpy(&model, input.take(sizeof model).data(), sizeof model);
  if (flags & 2) std::memset(model.weights, 0, sizeof model.weights);
  for (auto& slope : model.slope)
    for (u8& high : slope[1]) high &= 1;  // as Python checks
  model.layout = make_layout(data[3]);
  const bool is_guided = flags & 1 && !model.layout.planes;
  const size_t bytes = 2 * size_t(model.layout.stride) * pixels;
  const std::vector<u8> sdr = input.take(is_guided ? 3 * pixels : 0);
  const bool round_trip = size % 64 == 0;  // it costs a hundred times as much as the rest
  std::vector<u8> source = input.take(round_trip ? bytes : 0), first;
  for (u8& byte : source) byte = u8(byte >> (flags >> 5));

  for (const InstructionSet& level : supported_instruction_sets()) {
    const Engine engine(level.name, 1);
    std::vector<u8> decoded(bytes), coded(bytes + kSlackBytes);
    const Picture from = {source.data(), is_guided ? sdr.data() : nullptr, width, height};
    const Picture to = {decoded.data(), from.guide, width, height};
    i64 span[2] = {0, i64(size - 4)};
    const auto decode = [&](const u8* start) {
      return engine.decode(to, model, entries.data(), &tile, 1, start, span[0] + span[1], span);
    };
    const bool is_whole = decode(data + 4);
    std::vector<u8> result = decoded;
    result.push_back(is_whole);
    if (round_trip) {
      engine.encode(from, model, *encoding_tables(entries.data()), &tile, 1, coded.data(), span);
      if (!decode(coded.data()) || decoded != source) std::abort();
      result.insert(result.end(), coded.begin() + span[0], coded.end());
    }
    if (first.empty()) first = result;
    if (result != first) std::abort();
  }
  return 0;
}
