#include "exr_arrays.h"

#include <algorithm>

#include "../common/values.h"
#include "sorting.h"

namespace gc::reader {
namespace {

constexpr size_t kLongestLabel = 255;  // OpenEXR's own limit on a name

// The set that a channel is listed in, and its position there.
struct Placement {
  u32 set, position;
};

// For each part and channel, the pass whose array has the channel, and its position in that array.
// `set` is 0 for a channel in no such array, and otherwise 1 more than the pass's index.
struct PassIndex {
  const Vector<ExrPass>& passes;
  Vector<Vector<Placement>> of;

  PassIndex(const ExrHead& head, const Vector<ExrPass>& passes) : passes(passes) {
    for (const ExrPart& part : head.parts) of.emplace_back(part.channels.size());
    for (u32 number = 0; number < passes.size(); ++number) {
      const ExrPass& pass = passes[number];
      for (u32 position = 0; position < pass.in_array.size(); ++position)
        of[pass.part][pass.in_array[position]] = {number + 1, position};
    }
  }

  const ExrPass* pass_of(u32 part, u32 channel) const {
    const u32 set = of[part][channel].set;
    return set ? &passes[set - 1] : nullptr;
  }
};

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
void separate_passes(const PassIndex& index, u32 part, Vector<Placement>& placements) {
  Map<u32, u32> sets;  // by pass
  for (u32 channel = 0; channel < placements.size(); ++channel) {
    const ExrPass* const pass = index.pass_of(part, channel);
    if (!pass || pass->in_array.size() < 3 || pass->in_array.size() > 4) continue;
    const Placement in_pass = index.of[part][channel];
    placements[channel] = {sets.emplace(in_pass.set, placements[channel].set - 1).first->second,
                           in_pass.position};
  }
}

// Returns the channels of a level, in sets of one type. Coded channels share a picture, and kept
// channels share a layer. With no index, the channels stay in the order of the file.
Vector<ExrView> views_of(const StoredExr& exr, size_t level, const PassIndex* index) {
  const u32 part = exr.head->levels[level].part;
  const Vector<ExrChannel>& channels = exr.part_of(level).channels;
  Vector<Placement> placements;
  for (const ChannelLocation location : exr.locations[level])
    placements.push_back({location.picture, location.channel});
  if (placements.empty()) {
    placements = placements_by_name(exr.part_of(level));
    if (index) separate_passes(*index, part, placements);
  }
  Vector<u64> order;  // the set, the position in it, and the channel
  for (u32 number = 0; number < channels.size(); ++number) {
    const u64 set = u64(placements[number].set) << 2 | u64(channels[number].type);
    order.push_back(set << 28 | placements[number].position << 20 | number);
  }
  std::sort(order.begin(), order.end());
  Vector<ExrView> views;
  for (size_t i = 0; i < order.size(); ++i) {
    if (!i || order[i] >> 28 != order[i - 1] >> 28 || views.back().channels.size() == kMostChannels)
      views.push_back({level, {}});
    views.back().channels.push_back(order[i] & 0xfffff);
  }
  // Any other set that is exactly a pass, such as A and Y, takes that pass's order. Format version
  // 2 names no main picture, so its pictures stay as they are stored.
  for (ExrView& view : views) {
    const ExrPass* const pass =
        index && exr.main ? index->pass_of(part, view.channels[0]) : nullptr;
    const auto is_in_pass = [&](u32 channel) { return index->pass_of(part, channel) == pass; };
    if (pass && pass->in_array.size() == view.channels.size() &&
        std::all_of(view.channels.begin(), view.channels.end(), is_in_pass))
      view.channels = pass->in_array;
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

Vector<Array> arrays_of(const StoredExr& exr, const Vector<Stored>& pictures,
                        const PassIndex* index) {
  Vector<Array> arrays;
  if (exr.main) arrays.push_back(array_of(exr, *exr.main, pictures, label_of(exr, *exr.main)));
  for (size_t level = 0; level < exr.locations.size(); ++level)
    for (const ExrView& view : views_of(exr, level, index)) {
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
void add_arrays_in_file_order(File& file) {
  Map<std::string_view, u32> listed;
  Vector<Array> others;
  for (const Array& array : file.arrays) listed[array.name];
  for (Array& array : arrays_of(*file.exr, file.pictures, nullptr))
    if (!listed.count(array.name)) others.push_back(std::move(array));
  for (Array& array : others) file.arrays.push_back(std::move(array));
}

// Finds the array of each of Python's passes, and adds those that are not listed.
void add_named_passes(File& file, const Vector<ExrPass>& passes) {
  const StoredExr& exr = *file.exr;
  Vector<size_t> top_levels;
  for (size_t level = 0; level < exr.head->levels.size(); ++level)
    if (exr.head->levels[level].is_top()) top_levels.push_back(level);
  const auto key_of = [](const ExrView& view) {
    return std::pair(2 * view.level + view.is_chroma, view.channels);
  };
  Map<std::pair<size_t, Vector<u32>>, u32> known;
  for (u32 index = 0; index < file.listed_count; ++index)
    known.emplace(key_of(file.arrays[index].view), index);
  file.passes = named_passes(*exr.head, passes);
  for (NamedPass& each : file.passes) {
    const ExrView view = {top_levels[each.pass.part], each.pass.in_array, each.pass.is_chroma};
    const auto [entry, is_new] = known.emplace(key_of(view), u32(file.arrays.size()));
    each.array = entry->second;
    if (is_new) file.arrays.push_back(array_of(exr, view, file.pictures, each.name));
  }
}

}  // namespace

void list_exr_arrays(File& file) {
  // The JavaScript module finds arrays only in the list, and is smaller without the other names.
#if defined(__wasm__)
  constexpr bool kHasOtherNames = false;
#else
  constexpr bool kHasOtherNames = true;
#endif
  const Vector<ExrPass> passes = passes_of(*file.exr->head);
  const PassIndex index(*file.exr->head, passes);
  file.arrays = arrays_of(*file.exr, file.pictures, &index);
  file.listed_count = u32(file.arrays.size());
  if (kHasOtherNames) add_arrays_in_file_order(file);
  file.own_name_count = u32(file.arrays.size());
  if (kHasOtherNames) add_named_passes(file, passes);
}

}  // namespace gc::reader
