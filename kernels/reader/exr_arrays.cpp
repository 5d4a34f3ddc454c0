#include "exr_arrays.h"

#include <algorithm>

#include "../common/values.h"
#include "../memory/sort.h"
#include "sorting.h"

namespace gc::reader {
namespace {

constexpr size_t kLongestLabel = 255;  // OpenEXR's own limit on a name

// Whether a pass's channels come as R, G, B, A, or stay sorted by name as in the file.
enum class Order { kOfPasses, kOfFile };

// The set that a channel is listed in, and its position there.
struct Placement {
  u32 set, position;
};

// Returns the lower-case letter that a channel's name ends in, as 'r' for "diffuse.Red", or 0.
char initial_of(const ExrChannel& channel) {
  const std::string_view name = last_component(channel.name);
  const auto is_same = [](char a, char b) { return (a | 32) == b; };
  for (const std::string_view word : {"red", "green", "blue", "alpha", "x", "y", "z", "w"})
    if ((name.size() == 1 || name.size() == word.size()) &&
        std::equal(name.begin(), name.end(), word.begin(), is_same))
      return word[0];
  return 0;
}

// Places kept channels in runs of one layer, in the order of their names.
Vector<Placement> placements_by_name(const ExrPart& part) {
  Vector<Placement> placements;
  std::string_view layer;
  u32 run = 0;
  for (const ExrChannel& channel : part.channels) {
    const std::string_view its_layer = channel.name.substr(0, channel.name.rfind('.') + 1);
    run += its_layer != layer;
    layer = its_layer;
    placements.push_back({2 * run + 1, 0});
  }
  return placements;
}

// Gives each kept colour or vector pass a set of its own, as the encoder does for coded channels.
// Other layers' names may sort between its channels' names.
void separate_passes(const ExrPart& part, Vector<Placement>& placements) {
  constexpr std::string_view kLetters = "rgbxyzwa";
  constexpr u32 kSlots = 8, kRed = 0, kX = 3, kW = 6, kAlpha = 7, kMissing = ~0u;
  Map<String, u32> layers;  // where each layer's slots end
  Vector<u32> slots;        // for each layer and letter, the first channel
  for (u32 channel = 0; channel < part.channels.size(); ++channel) {
    const std::string_view name = part.channels[channel].name;
    const size_t slot = kLetters.find(initial_of(part.channels[channel]));
    if (slot == kLetters.npos) continue;
    u32& end = layers[String(name.substr(0, name.rfind('.') + 1))];
    if (!end) {
      for (u32 i = 0; i < kSlots; ++i) slots.push_back(kMissing);
      end = u32(slots.size());
    }
    u32& first = slots[end - kSlots + slot];
    first = std::min(first, channel);
  }
  for (const u32* layer = slots.data(); layer != slots.data() + slots.size(); layer += kSlots) {
    const auto has_three = [&](u32 first) {
      return std::count(layer + first, layer + first + 3, kMissing) == 0;
    };
    const u32 first = has_three(kRed) ? kRed : kX;
    if (!has_three(first)) continue;
    const bool has_w = first == kX && layer[kW] != kMissing;
    const u32 set = placements[layer[first]].set - 1;
    for (u32 slot = first; slot < kSlots; ++slot)
      if (layer[slot] != kMissing && (slot < first + 3 + has_w || slot == kAlpha))
        placements[layer[slot]] = {set, slot};
  }
}

// Returns the channels of a level, in sets of one type. Coded channels share a picture, and kept
// channels share a layer.
Vector<ExrView> views_of(const StoredExr& exr, size_t level, Order order_wanted) {
  const Vector<ExrChannel>& channels = exr.part_of(level).channels;
  Vector<Placement> placements;
  for (const ChannelLocation location : exr.locations[level])
    placements.push_back({location.picture, location.channel});
  if (placements.empty()) {
    placements = placements_by_name(exr.part_of(level));
    if (order_wanted == Order::kOfPasses) separate_passes(exr.part_of(level), placements);
  }
  Vector<u64> order;  // the set, the position in it, and the channel
  for (u32 number = 0; number < channels.size(); ++number) {
    const u64 set = u64(placements[number].set) << 2 | u64(channels[number].type);
    order.push_back(set << 28 | placements[number].position << 20 | number);
  }
  sort_numbers(order.data(), order.size());
  Vector<ExrView> views;
  for (size_t i = 0; i < order.size(); ++i) {
    if (!i || order[i] >> 28 != order[i - 1] >> 28 || views.back().channels.size() == kMostChannels)
      views.push_back({level, {}});
    views.back().channels.push_back(order[i] & 0xfffff);
  }
  // Grey comes before its alpha. Format version 2 names no main picture, so its pictures stay as
  // they are stored.
  for (ExrView& view : views) {
    Vector<u32>& pair = view.channels;
    if (order_wanted == Order::kOfPasses && exr.main && pair.size() == 2 &&
        initial_of(channels[pair[0]]) == 'a' && initial_of(channels[pair[1]]) == 'y')
      std::swap(pair[0], pair[1]);
  }
  return views;
}

// Names a view after its part, and its channels' layer or else the channels themselves.
String label_of(const StoredExr& exr, const ExrView& view) {
  const ExrPart& part = exr.part_of(view.level);
  const std::string_view first = part.channels[view.channels[0]].name;
  const std::string_view layer = first.substr(0, first.rfind('.') + 1);
  String label;
  bool is_one_layer = layer.size() > 1;
  for (const u32 number : view.channels) {
    const std::string_view name = part.channels[number].name;
    is_one_layer &= name.substr(0, layer.size()) == layer;
    if (!label.empty() && (name.size() > 1 || first.size() > 1)) label += ',';
    label += name.substr(0, kLongestLabel);
  }
  if (is_one_layer) label = layer.substr(0, std::min(layer.size() - 1, kLongestLabel));
  if (label.size() > kLongestLabel)
    label = label.substr(0, std::min(label.rfind(',', kLongestLabel), kLongestLabel));
  const std::string_view part_name = part.name.substr(0, kLongestLabel);
  if (exr.head->is_multipart && !part.name.empty() && part.name != label)
    label = String(part_name.substr(0, part_name.find('\0'))) + "/" + label;
  const ExrLevel& level = exr.head->levels[view.level];
  if (!level.is_top())
    label += "@" + std::to_string(level.width) + "x" + std::to_string(level.height);
  return label;
}

Array array_of(const StoredExr& exr, const ExrView& view, const Vector<Stored>& pictures,
               String name) {
  const ExrLevel& level = exr.head->levels[view.level];
  const Vector<ExrChannel>& channels = exr.part_of(view.level).channels;
  if (level.width > kMaxSide || level.height > kMaxSide)
    fail(GPUCODEC_LIMIT, "a side of one of its OpenEXR parts is too long");
  const u32 count = u32(view.channels.size());
  Shape shape = {u32(level.width), u32(level.height), count, type_of(channels[view.channels[0]]),
                 count > 1};
  Array array = {std::move(name), shape, nullptr, view};
  for (const u32 number : view.channels) {
    array.channel_names.push_back(channels[number].name.data());  // a zero follows it in the header
    if (type_of(channels[number]) != shape.type) array.shape.type = GPUCODEC_FLOAT32;
  }
  const Vector<ChannelLocation>& locations = exr.locations[view.level];
  if (locations.empty()) return array;
  const u32 picture = locations[view.channels[0]].picture;
  bool is_whole = pictures[picture].shape.channels == count;
  for (u32 place = 0; place < count; ++place) {
    const ChannelLocation location = locations[view.channels[place]];
    is_whole &= location.picture == picture && location.channel == place &&
                type_of(channels[view.channels[place]]) == pictures[picture].shape.type;
  }
  if (is_whole && !view.is_chroma) array.picture = &pictures[picture];
  return array;
}

Vector<Array> arrays_of(const StoredExr& exr, const Vector<Stored>& pictures, Order order_wanted) {
  Vector<Array> arrays;
  if (exr.main) arrays.push_back(array_of(exr, *exr.main, pictures, label_of(exr, *exr.main)));
  for (size_t level = 0; level < exr.locations.size(); ++level)
    for (const ExrView& view : views_of(exr, level, order_wanted)) {
      const bool is_in_main =
          exr.main && exr.main->level == level &&
          std::all_of(view.channels.begin(), view.channels.end(), [&](u32 channel) {
            return std::count(exr.main->channels.begin(), exr.main->channels.end(), channel);
          });
      if (is_in_main &&
          type_of(exr.part_of(level).channels[view.channels[0]]) == arrays[0].shape.type)
        continue;
      arrays.push_back(array_of(exr, view, pictures, label_of(exr, view)));
      if (!exr.main && !exr.locations[level][view.channels[0]].picture)
        std::swap(arrays[0], arrays.back());
    }
  Map<String, u32> uses;
  for (Array& array : arrays)
    while (const u32 earlier = uses[array.name]++) array.name += "#" + std::to_string(earlier + 1);
  return arrays;
}

// A name such as "ABGRZ" spells out channels in the order of the file, and gives that order.
void add_arrays_in_file_order(const File& file, UnlistedArrays& unlisted) {
  Map<std::string_view, u32> listed;
  for (const Array& array : file.arrays) listed[array.name];
  for (Array& array : arrays_of(*file.exr, file.pictures, Order::kOfFile))
    if (!listed.count(array.name)) unlisted.arrays.push_back(std::move(array));
  unlisted.in_file_order = u32(unlisted.arrays.size());
}

// Finds the array of each of Python's passes, and adds those that are not listed.
void add_named_passes(const File& file, UnlistedArrays& unlisted) {
  const StoredExr& exr = *file.exr;
  Vector<size_t> top_levels;
  for (size_t level = 0; level < exr.head->levels.size(); ++level)
    if (exr.head->levels[level].is_top()) top_levels.push_back(level);
  const auto key_of = [](const ExrView& view) {
    return std::pair(2 * view.level + view.is_chroma, view.channels);
  };
  Map<std::pair<size_t, Vector<u32>>, u32> known;
  for (u32 index = 0; index < file.arrays.size(); ++index)
    known.emplace(key_of(file.arrays[index].view), index);
  unlisted.passes = named_passes(*exr.head, passes_of(*exr.head));
  for (NamedPass& each : unlisted.passes) {
    const ExrView view = {top_levels[each.pass.part], each.pass.in_array, each.pass.is_chroma};
    const auto [entry, is_new] =
        known.emplace(key_of(view), u32(file.arrays.size() + unlisted.arrays.size()));
    each.array = entry->second;
    if (is_new) unlisted.arrays.push_back(array_of(exr, view, file.pictures, each.name));
  }
}

}  // namespace

Vector<Array> listed_exr_arrays(const File& file) {
  return arrays_of(*file.exr, file.pictures, Order::kOfPasses);
}

void add_unlisted_exr_arrays(const File& file, UnlistedArrays& unlisted) {
  add_arrays_in_file_order(file, unlisted);
  add_named_passes(file, unlisted);
}

}  // namespace gc::reader
