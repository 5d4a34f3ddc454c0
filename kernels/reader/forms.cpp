#include "forms.h"

#include <algorithm>

namespace gc::reader {
namespace {

// The flags of a group. Its count of planes follows, in the next two bits.
enum GroupFlag { kHasCopies = 1, kIsIndexed = 2, kHasRiceCodes = 4, kIsLowBits = 8 };
constexpr u64 kMostListedBytes = 8 * kMostChannels;

[[noreturn]] void malformed_channels() { damaged("its list of channels is malformed"); }

Buffer group_flags_of(const Stored& stored, size_t groups) {
  if (!stored.chunks.has("KIND")) return Buffer(groups);
  Cursor cursor = stored.chunks.read("KIND");
  const Buffer flags = cursor.left() == groups ? cursor.rest() : Buffer();
  if (flags.empty() || *std::max_element(flags.begin(), flags.end()) > kHasCopies + kIsIndexed)
    damaged("its KIND chunk is malformed");
  return flags;
}

}  // namespace

Arrangement::Arrangement(const Stored& stored) : coded(stored.shape) {
  if (coded.type == GPUCODEC_RGBE) {
    arrange_rgbe(stored);
    return;
  }
  choose_packing(stored);
  codings.resize(coded.channels);
  if (stored.chunks.has("CHAN")) {
    Cursor cursor = stored.chunks.read("CHAN");
    if (cursor.left() > kMostListedBytes) malformed_channels();
    read_codings(cursor);
    read_groups(cursor);
  } else {
    arrange_in_fours(stored);
  }
  if (groups.empty() && packing != Packing::kPlain) damaged("its mosaic or palette has no tiles");
}

void Arrangement::arrange_rgbe(const Stored& stored) {
  const int flags = group_flags_of(stored, 1)[0];
  Layout& layout = groups.emplace_back().layout;
  layout.copies = flags & kHasCopies;
  layout.stride = 2;
  if (flags & kIsIndexed) {
    packing = Packing::kPalette;
    coded = {coded.width, coded.height, 1, GPUCODEC_INT16, true};
    layout.planes = layout.stride = 1;
  } else {
    is_guided = stored.profile == Profile::kCompact;
  }
}

void Arrangement::choose_packing(const Stored& stored) {
  const SampleType& sample = stored.shape.sample();
  const bool has_palette = sample.is_integer() && stored.chunks.has("PALT");
  bool fits = true;
  coded.type = sample.coded;
  if (stored.chunks.has("CELL")) {
    fits = sample.is_integer() && sample.bytes <= 2 && coded.channels == 1 && !has_palette &&
           !stored.chunks.read("CELL").left();
    packing = Packing::kMosaic;
    coded = {(coded.width + 1) / 2, (coded.height + 1) / 2, 4, coded.type, true};
  } else if (has_palette) {
    fits = sample.type == GPUCODEC_UINT8 && (coded.channels == 3 || coded.channels == 4);
    packing = Packing::kPalette;
    coded.channels = 1;
  }
  if (!fits) damaged("its mosaic or palette does not fit its type");
}

void Arrangement::arrange_in_fours(const Stored& stored) {
  const int count = int(coded.channels), parts = coded.sample().bytes / 2;
  u8 order[kMostChannels];
  for (int channel = 0; channel < count; ++channel) order[channel] = u8(channel);
  if (count >= 3) std::swap(order[0], order[1]);
  const Buffer flags = group_flags_of(stored, size_t((count + 3) / 4 * parts));
  for (int first = 0; first < count; first += 4)
    for (int part = 0; part < parts; ++part)
      add_group(order + first, std::min(4, count - first),
                flags[groups.size()] | part * kIsLowBits);
}

void Arrangement::read_codings(Cursor& cursor) {
  const bool is_wide = coded.sample().bytes == 4;
  for (u32 channel = 0; channel < coded.channels; ++channel) {
    ChannelCoding& coding = codings[channel];
    coding.mode = ChannelMode(cursor.field<u8>());
    bool is_sound = coding.mode <= (is_wide ? ChannelMode::kFewValues : ChannelMode::kSame);
    if (coding.mode == ChannelMode::kConstant) {
      coding.number = is_wide ? cursor.field<u32>() : cursor.field<u16>();
    } else if (coding.mode == ChannelMode::kAnything || coding.mode == ChannelMode::kSame) {
      coding.number = cursor.field<u8>();
      is_sound = coding.number < (coding.mode == ChannelMode::kSame ? channel : is_wide ? 16 : 1);
    }
    if (!is_sound || (coding.mode == ChannelMode::kFloat16 && coded.type != GPUCODEC_FLOAT32))
      malformed_channels();
    if (coding.is_keyed()) keyed_channels.push_back(int(channel));
  }
}

// Each plane must be in one group, among planes that lie in the same array.
void Arrangement::read_groups(Cursor& cursor) {
  u64 left[2] = {};  // a bit for each channel's high plane, and for its low one
  for (u32 channel = 0; channel < coded.channels; ++channel) {
    const ChannelMode mode = codings[channel].mode;
    left[0] |= u64(mode != ChannelMode::kConstant && mode != ChannelMode::kSame) << channel;
    left[1] |= u64(mode == ChannelMode::kAnything && coded.sample().bytes == 4) << channel;
  }
  while (cursor.left()) {
    const int flags = cursor.field<u8>(), count = (flags >> 4) + 1;
    if (count > kChannels) malformed_channels();
    u8 channels[kChannels];
    cursor.copy_to(channels, u64(count));
    u64& planes = left[bool(flags & kIsLowBits)];
    for (int plane = 0; plane < count; ++plane) {
      const u8 channel = channels[plane];
      if (channel >= coded.channels || !(planes >> channel & 1) ||
          codings[channel].is_keyed() != codings[channels[0]].is_keyed())
        malformed_channels();
      planes ^= 1ull << channel;
    }
    add_group(channels, count, flags);
  }
  if (left[0] || left[1]) malformed_channels();
}

void Arrangement::add_group(const u8* channels, int count, int flags) {
  Group group;
  group.is_keyed = codings[channels[0]].is_keyed();
  group.is_indexed = flags & kIsIndexed;
  Layout& layout = group.layout;
  layout.planes = count;
  layout.copies = flags & kHasCopies;
  layout.rice = bool(flags & kHasRiceCodes);
  layout.wraps = bool(flags & kIsLowBits);
  // The first group to write to an array may overwrite whole pixels, which saves reading them.
  layout.clears = std::none_of(groups.begin(), groups.end(),
                               [&](const Group& each) { return each.is_keyed == group.is_keyed; });
  if (group.is_keyed || (!layout.wraps && !coded.sample().is_integer())) {
    layout.flip = 0x7fff;
  } else if (!layout.wraps && (coded.type == GPUCODEC_UINT16 || coded.type == GPUCODEC_UINT32)) {
    layout.toggle = -0x8000;
  }
  const int u16s = coded.sample().bytes / 2;
  layout.stride = group.is_keyed ? int(keyed_channels.size()) : u16s * int(coded.channels);
  for (int plane = 0; plane < count; ++plane) {
    const int channel = channels[plane];
    const auto keyed = std::find(keyed_channels.begin(), keyed_channels.end(), channel);
    layout.offset[plane] = group.is_keyed ? int(keyed - keyed_channels.begin())
                                          : u16s * channel + (layout.wraps ? 0 : u16s - 1);
    if (layout.wraps && !group.is_indexed)
      group.shifts[plane] = int(codings[channels[plane]].number);
  }
  groups.push_back(group);
}

Vector<Fill> Arrangement::fills() const {
  Vector<Fill> fills;
  const int u16s = coded.sample().bytes / 2;
  for (int channel = 0; channel < int(codings.size()); ++channel)
    for (int part = 0; part < u16s; ++part) {
      const auto [mode, number] = codings[size_t(channel)];
      const int to = u16s * channel + part;
      if (mode == ChannelMode::kSame) {
        fills.push_back({to, u16s * int(number) + part, 0});
      } else if (mode == ChannelMode::kConstant || (mode == ChannelMode::kHighBits && part == 0)) {
        fills.push_back({to, -1, u16(number >> 16 * part)});
      }
    }
  return fills;
}

}  // namespace gc::reader
