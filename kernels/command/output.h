// The command's output, which is written atomically.
#pragma once
#include <cstdio>
#include <filesystem>
#include <stdexcept>

namespace gc::command {

// A failure, with a message for the user.
struct Problem : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// The output is written to a temporary file in the same folder, and renamed when it is finished.
// The name "-" stands for the standard output.
class Output {
 public:
  // Refuses an existing file unless `may_replace` is set, and always refuses the input file.
  Output(const std::string& name, const std::string& input, bool may_replace);
  Output(const Output&) = delete;
  ~Output();

  // Returns false if it fails. finish() then says why.
  bool write(const void* bytes, size_t count);
  void finish();

 private:
  const std::string name;
  const bool may_replace;
  std::filesystem::path target, temporary;
  std::FILE* file = nullptr;
  int failure = 0;  // an errno

  void open();
  void take_name();
  [[noreturn]] void refuse(const std::string& why) const;
};

}  // namespace gc::command
