// A caller's options with the defaults filled in, and the limits that they set.
#pragma once
#include "failure.h"

namespace gc::reader {

struct Settings {
  Settings(const gpucodec_options&, u64 file_bytes);

  void check_pixels(u64 width, u64 height) const;
  // Checks the bytes of pixels that one call is about to decode.
  void check_bytes(u64 total) const;

  const ReaderKernels* kernels;
  int threads;
  u64 max_pixels, max_bytes;
  u64 max_memory, max_opening_memory;
  // The option that sets each limit, which a message must name for its advice to work.
  const char *bytes_option, *memory_option;
};

// The budget of one call, which is current for as long as the object lives.
class CallBudget final : public Budget {
 public:
  // The budget for opening a file, or for listing more of its arrays.
  static CallBudget for_listing(const Settings& settings, u64 file_memory = 0) {
    return {settings, settings.max_opening_memory, file_memory};
  }
  // The budget for a call on an open file, which itself holds `file_memory` bytes.
  static CallBudget for_decoding(const Settings& settings, u64 file_memory) {
    return {settings, settings.max_memory, file_memory};
  }

 private:
  const char* const option;
  const Scope scope{this};

  CallBudget(const Settings& settings, u64 limit, u64 used)
      : Budget(limit, used), option(settings.memory_option) {}
  void refuse() const override;
};

}  // namespace gc::reader
