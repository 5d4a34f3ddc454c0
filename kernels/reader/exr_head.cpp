#include "exr_head.h"

#include <algorithm>

namespace gc::reader {
namespace {

using Text = std::string_view;

constexpr u32 kIsTiled = 0x200, kIsDeep = 0x800, kIsMultipart = 0x1000;
constexpr u64 kMostEntries = 1 << 18;  // attributes and channels, in all the headers of a file
// Listing the arrays reads each channel's name once for each level. OpenEXR allows 255 bytes.
constexpr u64 kMostNameBytes = 256 * kMostEntries;
constexpr u16 kBlockRows[] = {1, 1, 1, 16, 32, 16, 32, 32, 32, 256, 256, 32, 256, 1};  // by method

void check_entries(u64 count) {
  if (count > kMostEntries)
    fail(GPUCODEC_LIMIT, "its OpenEXR headers have too many attributes and channels");
}

Text take_text(Text& text, size_t count) {
  if (count > text.size()) bad_exr_header("it is truncated");
  const Text front = text.substr(0, count);
  text.remove_prefix(count);
  return front;
}

// Steps over the zero byte that ends a list, if that is next.
bool ends_list(Text& text) {
  const bool is_end = !text.empty() && !text[0];
  text.remove_prefix(is_end);
  return is_end;
}

Text take_name(Text& text) {
  const Text name = take_text(text, text.find('\0'));
  text.remove_prefix(1);
  return name;
}

// The values of the attributes that the reader needs. If a name is repeated, the last value wins.
struct Attributes {
  Text channels, colour_space, compression, data_window, display_window, line_order, name, tiles,
      type;
  u64 count = 0;

  explicit Attributes(Text& text) {
    while (!ends_list(text)) {
      check_entries(++count);
      const Text key = take_name(text);
      take_name(text);
      const Text value = take_text(text, load<u32>(take_text(text, 4).data()));
      const std::pair<Text, Text*> wanted[] = {{"channels", &channels},
                                               {"colorInteropID", &colour_space},
                                               {"compression", &compression},
                                               {"dataWindow", &data_window},
                                               {"displayWindow", &display_window},
                                               {"lineOrder", &line_order},
                                               {"name", &name},
                                               {"tiles", &tiles},
                                               {"type", &type}};
      for (const auto& [its_key, place] : wanted)
        if (key == its_key) *place = value;
    }
  }
};

Vector<ExrChannel> channels_in(Text text) {
  Vector<ExrChannel> channels;
  while (!ends_list(text)) {
    const Text name = take_name(text);
    const char* const fields = take_text(text, 16).data();
    check_entries(channels.size());
    const ExrChannel channel = {name, exr::SampleType(fields[0]), load<i32>(fields + 8),
                                load<i32>(fields + 12)};
    if (load<u32>(fields) > 2 || channel.x_step < 1 || channel.y_step < 1)
      bad_exr_header("a channel is malformed");
    channels.push_back(channel);
  }
  const auto by_name = [](const ExrChannel& a, const ExrChannel& b) { return a.name < b.name; };
  std::make_heap(channels.begin(), channels.end(), by_name);  // far less code than std::sort
  std::sort_heap(channels.begin(), channels.end(), by_name);
  for (size_t i = 1; i < channels.size(); ++i)
    if (channels[i - 1].name == channels[i].name) bad_exr_header("two channels have one name");
  if (channels.empty()) bad_exr_header("it has no channel");
  return channels;
}

// Returns a box2i's window, which has no width if the box is empty or malformed.
Window window_in(Text box) {
  const auto edge = [&](int number) { return i64(load<i32>(&box[4 * number])); };
  if (box.size() != 16 || edge(2) < edge(0) || edge(3) < edge(1)) return {};
  return {edge(0), edge(1), u64(edge(2) - edge(0) + 1), u64(edge(3) - edge(1) + 1)};
}

ExrPart part_of(const Attributes& attributes, u32 flags) {
  ExrPart part = {};
  part.name = attributes.name;
  part.is_tagged_as_data = attributes.colour_space == "data";
  part.channels = channels_in(attributes.channels);
  for (const ExrChannel& each : part.channels)
    part.is_subsampled |= each.x_step > 1 || each.y_step > 1;
  if (attributes.data_window.size() != 16) bad_exr_header("it has no data window");
  const Window data = window_in(attributes.data_window),
               display = window_in(attributes.display_window);
  if (!data.width) bad_exr_header("its data window is empty");
  part.left = data.left;
  part.top = data.top;
  part.width = data.width;
  part.height = data.height;
  part.display = display.width ? display : data;
  part.compression = attributes.compression.size() == 1 ? u8(attributes.compression[0]) : -1;
  part.is_upward = attributes.line_order == "\1";
  part.is_tiled = flags & kIsTiled;
  if (flags & (kIsMultipart | kIsDeep)) {
    part.is_tiled = attributes.type == "tiledimage" || attributes.type == "deeptile";
    part.is_deep = attributes.type.substr(0, 4) == "deep";
  }
  return part;
}

void add_levels(const ExrPart& part, u32 number, Text tiles, Vector<ExrLevel>& levels) {
  if (!part.is_tiled) {
    if (size_t(part.compression) >= std::size(kBlockRows))
      bad_exr_header("its compression is unknown");
    levels.push_back(
        {number, {}, part.width, part.height, part.width, kBlockRows[part.compression]});
    return;
  }
  enum { kOneLevel, kMipMap, kRipMap };
  if (tiles.size() != 9) bad_exr_header("it has no description of tiles");
  const u64 tile_width = load<u32>(&tiles[0]), tile_height = load<u32>(&tiles[4]);
  const int rounds_up = u8(tiles[8]) / 16, mode = u8(tiles[8]) % 16;
  if (!tile_width || !tile_height || rounds_up > 1 || mode > kRipMap)
    bad_exr_header("its description of tiles is malformed");
  const auto halved = [&](u64 side, int times) {
    return rounds_up ? divided_up(side, 1ull << times) : std::max<u64>(side >> times, 1);
  };
  const auto has_level = [&](u64 side, int times) { return !times || halved(side, times - 1) > 1; };
  const auto add = [&](int x, int y) {
    const u64 width = halved(part.width, x), height = halved(part.height, y);
    levels.push_back({number,
                      {x, y},
                      width,
                      height,
                      std::min(tile_width, width),
                      std::min(tile_height, height)});
  };
  if (mode == kRipMap) {
    for (int y = 0; has_level(part.height, y); ++y)
      for (int x = 0; has_level(part.width, x); ++x) add(x, y);
  } else {
    const u64 side = mode == kMipMap ? std::max(part.width, part.height) : 1;
    for (int times = 0; has_level(side, times); ++times) add(times, times);
  }
}

}  // namespace

void bad_exr_header(const char* cause) {
  damaged(std::string("its copy of the OpenEXR header is invalid (") + cause + ")");
}

Rect ExrLevel::area_of(u64 block) const {
  const u64 x = block % across() * block_width, y = block / across() * block_height;
  return {i32(x), i32(y), i32(std::min(block_width, width - x)),
          i32(std::min(block_height, height - y))};
}

ExrHead::ExrHead(Bytes bytes) {
  Text text = bytes.text();
  if (text.substr(0, 5) != "v/1\1\2") bad_exr_header("it has no known version number");
  const u32 flags = load<u32>(take_text(text, 8).data() + 4);
  is_multipart = flags & kIsMultipart;
  u64 entries = 0, planes = 0, name_bytes = 0;
  do {
    const Attributes attributes(text);
    const ExrPart& part = parts.emplace_back(part_of(attributes, flags));
    check_entries(entries += attributes.count + part.channels.size());
    const size_t before = levels.size();
    add_levels(part, u32(parts.size() - 1), attributes.tiles, levels);
    check_entries(planes += u64(part.channels.size()) * (levels.size() - before));
    for (const ExrChannel& channel : part.channels)
      name_bytes += u64(channel.name.size()) * (levels.size() - before);
    if (name_bytes > kMostNameBytes)
      fail(GPUCODEC_LIMIT, "the names of its OpenEXR channels are too long");
  } while (is_multipart && !ends_list(text));
  data = {bytes.data, bytes.size - text.size()};
}

u64 ExrHead::sample_bytes(const ExrLevel& level) const {
  u64 bytes = 0;
  for (const ExrChannel& each : parts[level.part].channels) {
    const u64 samples = product(level.width / u64(each.x_step), level.height / u64(each.y_step));
    bytes = sum(bytes, product(samples, u64(exr::bytes_of(each.type))));
  }
  return bytes;
}

u64 ExrHead::sample_bytes() const {
  u64 total = 0;
  for (const ExrLevel& level : levels) total = sum(total, sample_bytes(level));
  return total;
}

void ExrHead::check_limits(const Settings& settings) const {
  for (const ExrPart& part : parts) settings.check_pixels(part.width, part.height);
  settings.check_bytes(sample_bytes());
}

}  // namespace gc::reader
