#include "exr_passes.h"

#include <algorithm>
#include <optional>

#include "../common/values.h"
#include "letter_case.h"
#include "sorting.h"

namespace gc::reader {
namespace {

using Text = std::string_view;

constexpr u32 kUnranked = 9;

// Lists of words. A star stands for any text.
constexpr Text kMainWords =
    "rgba rgb beauty combined composite final finalimage image main default c ci cf passes";
constexpr Text kDataWords =
    "crypto* *depth *normal *normals *position *mask *matte *id ao occlusion z n p pref pos uv st "
    "vector vectors motion velocity forward backward disparity* index* mist sample samples "
    "variance";

bool is_among(Text word, Text list) {
  while (!list.empty()) {
    Text pattern = list.substr(0, list.find(' ')), compared = word;
    list.remove_prefix(std::min(pattern.size() + 1, list.size()));
    if (pattern.front() == '*') {
      pattern.remove_prefix(1);
      compared.remove_prefix(word.size() - std::min(word.size(), pattern.size()));
    } else if (pattern.back() == '*') {
      pattern.remove_suffix(1);
      compared = word.substr(0, pattern.size());
    }
    if (!compare_ignoring_case(compared, pattern)) return true;
  }
  return false;
}

// What the words of a pass's name suggest. In "AOVDepth_left" they are AOV, Depth and left.
struct NameHints {
  bool is_data = false;
  u32 obscurity = 0;  // 0 if every word names a main picture, 1 if some word does, and otherwise 2

  explicit NameHints(Text label) {
    const auto is_in = [&](size_t at, char first, char last) {
      return at < label.size() && label[at] >= first && label[at] <= last;
    };
    bool are_all_main = true, is_any_main = false, is_beauty = false;
    for (size_t start = 0, end; start < label.size(); start = std::max(end, start + 1)) {
      end = start + is_in(start, 'A', 'Z');
      const bool is_acronym = !is_in(end, 'a', 'z');
      while (is_acronym ? is_in(end, 'A', 'Z') && end > start && !is_in(end + 1, 'a', 'z')
                        : is_in(end, 'a', 'z'))
        ++end;
      const Text word = label.substr(start, end - start);
      if (word.empty() || is_among(word, "left right")) continue;
      const bool is_main = is_among(word, kMainWords);
      are_all_main &= is_main || is_among(word, "color colour");
      is_any_main |= is_main;
      is_beauty |= is_among(word, "beauty combined rgba");
      is_data |= is_among(word, kDataWords);
    }
    is_data &= !is_beauty;
    obscurity = are_all_main ? 0 : is_any_main ? 1 : 2;
  }
};

Text letter_of(const ExrChannel& channel) {
  const Text letter = last_component(channel.name);
  return is_among(letter, "red green blue alpha") ? letter.substr(0, 1) : letter;
}

Text prefix_of(const ExrChannel& channel) {
  const size_t dot = channel.name.rfind('.');
  return channel.name.substr(0, dot == Text::npos ? 0 : dot);
}

// A part's channels with one prefix, by name. Of several with one letter, only the first is listed.
struct Layer {
  Text prefix;
  Vector<u32> channels;
};

// Returns the layers in the order of their first channels.
Vector<Layer> layers_of(const ExrPart& part) {
  Vector<Text> prefixes, letters;
  for (const ExrChannel& channel : part.channels) {
    prefixes.push_back(prefix_of(channel));
    letters.push_back(letter_of(channel));
  }
  const auto compare = [&](u32 a, u32 b) {
    const int by_prefix = prefixes[a].compare(prefixes[b]);
    return by_prefix ? by_prefix : compare_ignoring_case(letters[a], letters[b]);
  };
  const Vector<u32> order = sorted_indices(prefixes.size(), compare);
  Vector<u32> group_of(order.size(), ~0u);  // stays so for a repeated letter
  u32 group = 0;
  for (size_t i = 0; i < order.size(); ++i) {
    group += i && prefixes[order[i]] != prefixes[order[i - 1]];
    if (!i || compare(order[i], order[i - 1])) group_of[order[i]] = group;
  }
  Vector<Layer> layers;
  Vector<u32> layer_of(group + 1, ~0u);
  for (u32 channel = 0; channel < order.size(); ++channel) {
    if (group_of[channel] == ~0u) continue;
    u32& layer = layer_of[group_of[channel]];
    if (layer == ~0u) {
      layer = u32(layers.size());
      layers.push_back({prefixes[channel], {}});
    }
    layers[layer].channels.push_back(channel);
  }
  return layers;
}

class PassFinder {
 public:
  PassFinder(const ExrHead& head, u32 number, const Layer& layer)
      : part(head.parts[number]), layer(layer), pass{layer.prefix, number, {}, {}} {}

  std::optional<ExrPass> find() {
    const bool is_picture = find_picture();
    const bool is_named = !layer.prefix.empty() || part.name.data();
    if (is_named && (!is_picture || is_half_a_vector) && layer.channels.size() <= kMostChannels) {
      take_as_data();
    } else if (!is_picture) {
      return std::nullopt;
    }
    return std::move(pass);
  }

 private:
  enum Kind { kColour, kChroma, kVector, kGrey, kKinds };

  const ExrPart& part;
  const Layer& layer;
  ExrPass pass;
  bool is_half_a_vector = false;

  exr::SampleType type_of(u32 channel) const { return part.channels[channel].type; }

  // Adds the channel with that letter, if there is one.
  bool add(Text letter, Vector<u32>& channels) const {
    for (const u32 channel : layer.channels)
      if (!compare_ignoring_case(letter_of(part.channels[channel]), letter)) {
        channels.push_back(channel);
        return true;
      }
    return false;
  }

  bool find_picture() {
    constexpr Text kLetters[kKinds][3] = {
        {"r", "g", "b"}, {"y", "ry", "by"}, {"x", "y", "z"}, {"y"}};
    const NameHints hints(last_component(layer.prefix.empty() ? part.name : layer.prefix));
    for (int kind = 0; kind < kKinds; ++kind) {
      pass.channels.clear();
      bool has_all = true;
      for (const Text letter : kLetters[kind])
        has_all = has_all && (letter.empty() || add(letter, pass.channels));
      if (!has_all) continue;
      take_as_picture(Kind(kind), hints);
      return true;
    }
    if (!layer.prefix.empty() || layer.channels.size() > 1 || hints.is_data ||
        !is_among(letter_of(part.channels[layer.channels[0]]), "r g b l"))
      return false;
    pass.channels = pass.in_array = layer.channels;
    pass.is_data = false;
    pass.rank = {0, 3, pass.part};
    return true;
  }

  void take_as_picture(Kind kind, const NameHints& hints) {
    if (kind == kVector) add("w", pass.channels);
    Vector<u32> unused;
    is_half_a_vector = kind == kGrey && add("x", unused);
    pass.is_data = hints.is_data || kind == kVector || is_half_a_vector ||
                   type_of(pass.channels[0]) == exr::SampleType::kUint32;
    pass.rank = {pass.is_data || part.is_tagged_as_data, hints.obscurity, kind > kChroma,
                 !layer.prefix.empty(), pass.part};
    pass.in_array = pass.channels;
    if (kind == kChroma && !pass.is_data) {
      for (const u32 channel : pass.channels)
        pass.is_chroma |= part.channels[channel].x_step > 1 || part.channels[channel].y_step > 1;
      if (!pass.is_chroma) pass.in_array.resize(1);
    }
    if (!add("a", pass.channels)) return;
    const u32 alpha = pass.channels.back();
    bool is_one_type = true;
    for (const u32 channel : pass.in_array) is_one_type &= type_of(channel) == type_of(alpha);
    if (is_one_type || pass.is_chroma) pass.in_array.push_back(alpha);
  }

  // Integers are left out beside floats, because one array would round them.
  void take_as_data() {
    pass.channels.clear();
    for (const u32 channel : layer.channels)
      if (type_of(channel) != exr::SampleType::kUint32) pass.channels.push_back(channel);
    if (pass.channels.empty()) pass.channels = layer.channels;
    pass.in_array = pass.channels;
    pass.is_data = true;
    pass.rank = {kUnranked};
  }
};

}  // namespace

Vector<ExrPass> passes_of(const ExrHead& head) {
  Vector<ExrPass> passes, by_rank;
  for (u32 part = 0; part < head.parts.size(); ++part)
    for (const Layer& layer : layers_of(head.parts[part]))
      if (std::optional<ExrPass> pass = PassFinder(head, part, layer).find())
        passes.push_back(std::move(*pass));
  const auto compare = [&](u32 a, u32 b) {
    return (passes[b].rank < passes[a].rank) - (passes[a].rank < passes[b].rank);
  };
  for (const u32 index : sorted_indices(passes.size(), compare))
    by_rank.push_back(std::move(passes[index]));
  return by_rank;
}

ExrPass single_channel(const ExrHead& head, u32 part, u32 channel) {
  return {head.parts[part].channels[channel].name, part, {channel}, {channel}};
}

Vector<ExrPass> single_channels_of(const ExrHead& head) {
  Vector<ExrPass> passes;
  for (u32 part = 0; part < head.parts.size(); ++part)
    for (const bool wants_alpha : {false, true})
      for (u32 channel = 0; channel < head.parts[part].channels.size(); ++channel)
        if (is_among(letter_of(head.parts[part].channels[channel]), "a") == wants_alpha)
          passes.push_back(single_channel(head, part, channel));
  return passes;
}

}  // namespace gc::reader
