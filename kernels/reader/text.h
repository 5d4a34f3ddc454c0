// Reads the words and numbers of a header that is text.
#pragma once
#include <algorithm>
#include <string_view>

#include "../common/types.h"

namespace gc::reader {

constexpr std::string_view kSpaces = " \t\r\n\v\f", kDigits = "0123456789";

struct TextReader {
  std::string_view text;

  // Steps over up to `most` of those characters, and returns them.
  std::string_view take_all(std::string_view characters, size_t most = std::string_view::npos) {
    return take(std::min(text.find_first_not_of(characters), most));
  }
  std::string_view take_until(std::string_view characters) {
    return take(text.find_first_of(characters));
  }
  // Returns the next character if it is one of those, and else 0.
  char take_one(std::string_view characters) {
    const std::string_view taken = take_all(characters, 1);
    return taken.empty() ? 0 : taken[0];
  }
  // Returns 0 if there is no digit.
  u64 take_number() {
    u64 number = 0;
    for (const char digit : take_all(kDigits, 18)) number = 10 * number + u64(digit - '0');
    return number;
  }

 private:
  std::string_view take(size_t count) {
    const std::string_view front = text.substr(0, count);
    text.remove_prefix(front.size());
    return front;
  }
};

}  // namespace gc::reader
