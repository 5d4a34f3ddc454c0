// Groups an OpenEXR file's channels into render passes. gpucodec/formats/exr/layers.py is the
// reference.
#pragma once
#include <array>

#include "exr_head.h"

namespace gc::reader {

struct ExrPass {
  std::string_view name;  // a channel's name, or what the channels' names have before the last dot
  u32 part;
  // All its channels, in the order R, G, B, A or X, Y, Z, W.
  Vector<u32> channels;
  // The channels of its array. Alpha of another type is left out, and so is chroma at full size.
  Vector<u32> in_array;
  bool is_data = true;
  bool is_chroma = false;        // the first three channels are Y, RY and BY, and subsampled
  std::array<u32, 5> rank = {};  // the main picture has the lowest
};

// Returns the passes that have several channels or a layer's name, by rank.
Vector<ExrPass> passes_of(const ExrHead&);

// Returns every channel as a pass of its own, with each part's alpha channels last.
Vector<ExrPass> single_channels_of(const ExrHead&);
ExrPass single_channel(const ExrHead&, u32 part, u32 channel);

// Returns what a name has behind its last dot, or all of it.
inline std::string_view last_component(std::string_view name) {
  return name.substr(name.rfind('.') + 1);
}

}  // namespace gc::reader
