// The command's output, which appears whole or not at all.
#pragma once
#include <cstdio>
#include <filesystem>
#include <stdexcept>

namespace gc::command {

// What goes wrong, in words for the user.
struct Problem : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// It is written under another name in the same folder, and takes its own only when it is finished.
// The name "-" stands for the standard output.
class Output {
 public:
  // Refuses a name that is taken, unless `may_replace`; and always the input's own.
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
