#include "exr_names.h"

#include "letter_case.h"
#include "sorting.h"

namespace gc::reader {
namespace {

using Text = std::string_view;

constexpr Text kUnnamed = "RGB";  // for a picture whose part and layer both have no name

NamedPass with_full_name(const ExrHead& head, ExrPass pass) {
  const Text part_name = head.parts[pass.part].name;
  String name(part_name);
  if (!pass.name.empty() && pass.name != part_name)
    name.append(name.empty() ? "" : ".").append(pass.name);
  if (name.empty()) name = kUnnamed;
  return {std::move(pass), std::move(name), part_name};
}

// Returns passes that together hold every channel. A channel that does not fit in its pass's array
// follows that pass.
Vector<NamedPass> listed_passes(const ExrHead& head, const Vector<ExrPass>& passes,
                                const Vector<ExrPass>& singles) {
  Vector<Buffer> is_taken;
  for (const ExrPart& part : head.parts) is_taken.emplace_back(part.channels.size());
  Vector<NamedPass> listed;
  for (const ExrPass& pass : passes) {
    listed.push_back(with_full_name(head, pass));
    for (const u32 channel : pass.channels) {
      is_taken[pass.part][channel] = true;
      if (!std::count(pass.in_array.begin(), pass.in_array.end(), channel))
        listed.push_back(with_full_name(head, single_channel(head, pass.part, channel)));
    }
  }
  for (const ExrPass& single : singles)
    if (!is_taken[single.part][single.channels[0]]) listed.push_back(with_full_name(head, single));
  Buffer is_part_seen(head.parts.size());
  for (NamedPass& each : listed)
    each.is_first_of_part = !std::exchange(is_part_seen[each.pass.part], 1);
  return listed;
}

// Of passes that want one name, a channel keeps it before a group of channels, and that before a
// picture whose name is made up. The others get a number, as in "RGB#2".
void number_repeated_names(const ExrHead& head, Vector<NamedPass>& listed, Map<String, u32>& uses) {
  const auto claim_of = [&](const NamedPass& each) {
    const ExrPass& pass = each.pass;
    const bool is_channel = pass.channels.size() == 1 &&
                            pass.name == head.parts[pass.part].channels[pass.channels[0]].name;
    return 2 * (pass.name.empty() && each.part_name.empty()) + !is_channel;
  };
  for (const NamedPass& each : listed) uses[each.name] = 0;
  for (int claim = 0; claim < 4; ++claim)
    for (NamedPass& each : listed) {
      if (claim_of(each) != claim) continue;
      u32& count = uses[each.name];
      if (!count++) continue;
      const auto numbered = [&] {
        return String(each.name).append("#").append(std::to_string(count));
      };
      while (!uses.emplace(numbered(), 1).second) ++count;
      each.name = numbered();
    }
}

// The ways in which a name may match, from the closest to the loosest.
enum Closeness { kExact, kWhole, kPart, kWholeInAnyCase, kPartInAnyCase, kLastInAnyCase, kNone };

Closeness closeness_of(const NamedPass& each, Text wanted) {
  const auto is_like = [&](Text text) { return !compare_ignoring_case(text, wanted); };
  const ExrPass& pass = each.pass;
  const Text short_name = pass.name.empty() ? each.part_name : pass.name;
  const bool is_unnamed = pass.name.empty() && !pass.is_data;
  const Text last = is_unnamed ? kUnnamed : last_component(pass.name),
             other_last = is_unnamed ? "RGBA" : last;
  if (each.name == wanted) return kExact;
  if (short_name == wanted) return kWhole;
  if (each.is_first_of_part && each.part_name == wanted) return kPart;
  if (is_like(each.name) || is_like(short_name) || last == wanted || other_last == wanted)
    return kWholeInAnyCase;
  if (each.is_first_of_part && is_like(each.part_name)) return kPartInAnyCase;
  return is_like(last) || is_like(other_last) ? kLastInAnyCase : kNone;
}

}  // namespace

Vector<NamedPass> named_passes(const ExrHead& head, const Vector<ExrPass>& passes) {
  Vector<ExrPass> singles = single_channels_of(head);
  Vector<NamedPass> named = listed_passes(head, passes, singles);
  Map<String, u32> uses;
  number_repeated_names(head, named, uses);
  for (ExrPass& single : singles) {
    NamedPass each = with_full_name(head, std::move(single));
    if (uses.emplace(each.name, 1).second) named.push_back(std::move(each));
  }
  return named;
}

PassMatch find_pass(const Vector<NamedPass>& passes, Text name) {
  PassMatch match;
  Closeness best = kNone;
  if (name.empty()) return match;
  for (const NamedPass& each : passes) {
    const Closeness closeness = closeness_of(each, name);
    if (closeness < best) {
      best = closeness;
      match = {&each, nullptr};
    } else if (closeness == best && match.found && !match.rival) {
      // A pass of one channel may have two names.
      const ExrPass& found = match.found->pass;
      if (each.pass.part != found.part || each.pass.channels != found.channels) match.rival = &each;
    }
  }
  return match;
}

}  // namespace gc::reader
