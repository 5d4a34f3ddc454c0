// The names that the Python package gives an OpenEXR file's passes, and the pass that a caller's
// name means. gpucodec/formats/exr/naming.py is the reference.
#pragma once
#include "exr_passes.h"

namespace gc::reader {

struct NamedPass {
  ExrPass pass;
  String name;
  std::string_view part_name;
  bool is_first_of_part = false;
  u32 array = 0;  // its index in the open file
};

// Returns the passes that Python lists, and then the other channels. No two have the same name.
Vector<NamedPass> named_passes(const ExrHead&, const Vector<ExrPass>& passes);

// The result of a search. With a rival, the name is ambiguous.
struct PassMatch {
  const NamedPass *found = nullptr, *rival = nullptr;
};

// An exact name wins over a shortened name, and that over a name in another letter case.
PassMatch find_pass(const Vector<NamedPass>&, std::string_view name);

}  // namespace gc::reader
