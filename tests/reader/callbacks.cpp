// Restores the file on the standard input through write callbacks that throw, and prints each
// status.
#include <cstdio>
#include <iostream>
#include <iterator>
#include <new>
#include <stdexcept>
#include <string>

#include "../../kernels/include/gpucodec.h"

int main() {
  const std::string bytes(std::istreambuf_iterator<char>(std::cin), {});
  gpucodec_file* file;
  if (gpucodec_open(bytes.data(), bytes.size(), nullptr, &file, nullptr)) return 1;
  const gpucodec_write callbacks[] = {
      [](void*, const void*, size_t) -> int { throw std::runtime_error("full"); },
      [](void*, const void*, size_t) -> int { throw std::bad_alloc(); },
      [](void*, const void*, size_t) -> int { throw 5; },
      [](void*, const void*, size_t) { return 0; }};
  for (const gpucodec_write write : callbacks)
    std::printf("%d ", gpucodec_restore(file, write, nullptr, nullptr, nullptr));
  gpucodec_close(file);
}
