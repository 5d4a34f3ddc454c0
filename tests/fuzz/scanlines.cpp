// Whatever scan() accepts must come back byte for byte. Any modes and listing must be safe to pack.
#include "../../kernels/cpu/scanlines.h"

#include <algorithm>
#include <cstdint>
#include <cstdlib>

using namespace gc;

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* input, size_t input_size) {
  if (input_size < 3) return 0;
  const i64 rows = 1 + input[0] % 4, length = 1 + input[1] + 256 * (input[2] % 3);
  const bool by_columns = input[0] & 4;
  const std::vector<u8> data(input + 3, input + input_size);
  const i64 size = i64(data.size());
  std::vector<u8> pixels(size_t(4 * rows * length)), modes(static_cast<size_t>(rows));
  Vector<u8> packed;
  std::vector<i64> offsets(size_t(rows + 1));
  const Scanlines lines = {pixels.data(), rows, length, by_columns ? 4 : 4 * length,
                           by_columns ? 4 * rows : 4};

  if (scan(data.data(), size, rows, length, offsets.data(), modes.data()) == rows) {
    unpack(data.data(), offsets.data(), modes.data(), lines);
    std::vector<u8> listed = describe(data.data(), offsets.data(), modes.data(), lines);
    const i64 used = pack(lines, modes.data(), listed.data(), i64(listed.size()), packed);
    if (used != i64(listed.size())) std::abort();
    if (!std::equal(packed.begin(), packed.end(), data.begin(), data.begin() + offsets.back()))
      std::abort();
  }
  if (size > rows) pack(lines, data.data(), data.data() + rows, size - rows, packed);
  return 0;
}
