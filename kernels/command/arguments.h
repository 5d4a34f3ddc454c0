// The command line of gpucodec-decode.
#pragma once
#include <optional>
#include <stdexcept>
#include <string>

#include "../include/gpucodec.h"

namespace gc::command {

extern const char kHelp[];

struct UsageError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

struct Arguments {
  // Throws a UsageError if the arguments are invalid.
  Arguments(int count, char** words);

  std::optional<std::string> input, output, array, layer;
  bool shows_help = false, shows_version = false, describes = false, verifies = false;
  bool writes_npy = false, forces = false;
  gpucodec_options options = {};
  gpucodec_request request = {};

 private:
  void check() const;
};

}  // namespace gc::command
