// Compares UTF-8 text without regard to letter case, as Python's str.lower() does.
#pragma once
#include <string_view>

namespace gc::reader {

// Returns a negative number, zero or a positive number, as strcmp does.
int compare_ignoring_case(std::string_view, std::string_view);

}  // namespace gc::reader
