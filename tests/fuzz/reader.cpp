// The C library, built so that every checksum passes. An input is a whole file if it starts like a
// JPEG, and else a payload. A region must be that part of the whole, at any instruction set.
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

#include "../../kernels/include/gpucodec.h"

namespace {

using Buffer = std::vector<uint8_t>;

constexpr size_t kSegmentRoom = 1000;  // so that fields and tiles straddle segments
constexpr uint32_t kArraysTried = 4;

void check(bool holds) {
  if (!holds) std::abort();
}

Buffer embedded(const uint8_t* payload, size_t size) {
  Buffer file = {0xff, 0xd8, 0xff, 0xc0, 0, 11, 8, 0, 1, 0, 1, 1, 1, 0x11, 0};
  const size_t count = size / kSegmentRoom + 1;
  for (size_t number = 0; number < count; ++number) {
    const size_t taken = number + 1 < count ? kSegmentRoom : size % kSegmentRoom;
    const auto high = [](size_t value) { return uint8_t(value >> 8); };
    file.insert(file.end(), {0xff,
                             0xeb,
                             high(taken + 19),
                             uint8_t(taken + 19),
                             'g',
                             'p',
                             'u',
                             'c',
                             'o',
                             'd',
                             'e',
                             'c',
                             0,
                             0,
                             0,
                             high(number),
                             uint8_t(number),
                             0,
                             0,
                             high(count),
                             uint8_t(count)});
    file.insert(file.end(), payload + number * kSegmentRoom,
                payload + number * kSegmentRoom + taken);
  }
  file.insert(file.end(), {0xff, 0xda, 0, 2, 0xff, 0xd9});
  return Buffer(file);  // with no spare room, where a read would go unseen
}

gpucodec_file* opened(const Buffer& bytes, const char* simd_cap, uint32_t threads) {
  const gpucodec_options options = {sizeof options, threads, 1 << 17, 1 << 22, simd_cap};
  gpucodec_file* file;
  gpucodec_open(bytes.data(), bytes.size(), &options, &file, nullptr);
  return file;
}

// Returns nothing if it fails.
Buffer decoded(const gpucodec_file* file, uint32_t index, const gpucodec_request& request) {
  size_t size;
  gpucodec_status status = gpucodec_decoded_size(file, index, &request, &size, nullptr);
  Buffer out(size);
  if (!status) status = gpucodec_decode(file, index, &request, out.data(), size, nullptr);
  check(status != GPUCODEC_BAD_ARGUMENT && status != GPUCODEC_NO_MEMORY);
  return status ? Buffer() : out;
}

void try_array(const gpucodec_file* file, const gpucodec_file* twin, uint32_t index, size_t seed) {
  gpucodec_array array = {};
  array.size = sizeof array;
  check(!gpucodec_get_array(file, index, &array));
  check(gpucodec_find_array(file, array.name) == int32_t(index));
  for (uint32_t channel = 0; array.channel_names && channel < array.channels; ++channel)
    check(std::strlen(array.channel_names[channel]) > 0);
  gpucodec_request request = {};
  request.size = sizeof request;
  request.type = seed % 4 ? 0 : GPUCODEC_FLOAT32;
  const Buffer whole = decoded(file, index, request);
  request.x = uint32_t(seed / 4 % array.width);
  request.y = uint32_t(seed / 8 % array.height);
  request.width = uint32_t(seed / 3 % (array.width - request.x)) + 1;
  request.height = uint32_t(seed / 5 % (array.height - request.y)) + 1;
  if (whole.empty() && uint64_t(request.width) * request.height > 1 << 17) return;
  const Buffer part = decoded(twin, index, request);
  if (whole.empty()) return;
  const size_t pixel_bytes = whole.size() / array.width / array.height;
  const size_t length = request.width * pixel_bytes;
  check(part.size() == length * request.height);
  for (size_t y = 0; y < request.height; ++y)
    check(!std::memcmp(&part[y * length],
                       &whole[((request.y + y) * array.width + request.x) * pixel_bytes], length));
}

int read_all(void* sum, const void* bytes, size_t count) {
  *static_cast<size_t*>(sum) += std::hash<std::string>()({static_cast<const char*>(bytes), count});
  return 0;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* input, size_t size) {
  const bool is_whole = size > 1 && input[0] == 0xff && input[1] == 0xd8;
  const Buffer bytes = is_whole ? Buffer(input, input + size) : embedded(input, size);
  size_t seed = 0;
  read_all(&seed, input, size);
  gpucodec_file* const file = opened(bytes, nullptr, 1);
  if (!file) return 0;
  gpucodec_file* const twin = opened(bytes, seed % 16 ? "avx2" : "portable", 2);
  gpucodec_info info = {};
  info.size = sizeof info;
  gpucodec_get_info(file, &info, nullptr);
  const uint32_t count = gpucodec_array_count(file);
  for (uint32_t turn = 0; turn < count && turn < kArraysTried; ++turn)
    try_array(file, twin, uint32_t((seed + turn) % count), seed >> 8);
  if (const char* metadata = gpucodec_metadata(file, &size)) read_all(&seed, metadata, size + 1);
  check(gpucodec_restore(twin, read_all, &seed, nullptr, nullptr) != GPUCODEC_NO_MEMORY);
  gpucodec_close(file);
  gpucodec_close(twin);
  return 0;
}
