// Fuzzes the C library. An input is a whole file if it starts like a JPEG, and otherwise a payload.
//
// No call may hold more of the heap than `max_memory`. A region must equal that part of the whole
// array, with any instruction set and row stride, and on two threads.
#include <cstdio>
#include <cstdlib>
#include <random>
#include <stdexcept>

#include "../../kernels/batch/device_plan.h"
#include "../../kernels/include/gpucodec.h"
#include "../../kernels/reader/xxh3.h"
#include "heap_meter.h"
#include "wrapping.h"

namespace {

constexpr uint32_t kArraysTried = 4;
// A preview gets a second thread from 2^18 pixels.
constexpr uint64_t kMaxPixels = 1 << 19, kMaxBytes = 1 << 22;
// Messages, exceptions and the threads' own state are not charged to the budget.
constexpr int64_t kUnchargedBytes = 1 << 14;

// Every checksum passes, except the one at which this count reaches 0.
std::atomic<int> checksums_until_failure{-1};

void check(bool holds) {
  if (!holds) std::abort();
}

class OpenFile {
 public:
  OpenFile(const Buffer& bytes, const gpucodec_options& options)
      : max_memory(int64_t(options.max_memory)) {
    const HeapMeter meter;
    gpucodec_open(bytes.data(), bytes.size(), &options, &handle, nullptr);
    check_peak(meter);
    held = meter.now();
  }
  OpenFile(const OpenFile&) = delete;
  ~OpenFile() { gpucodec_close(handle); }

  // Calls a function of the library on this file, and checks its peak memory.
  template <class Function, class... Arguments>
  gpucodec_status call(Function function, Arguments... arguments) const {
    const HeapMeter meter;
    gpucodec_error error;
    const gpucodec_status status = function(handle, arguments..., &error);
    check_peak(meter);
    held += meter.now();  // a name lookup adds to the open file
    check((status != GPUCODEC_OK) == (error.message[0] != 0));
    // A 32-bit build refuses sizes that it cannot address before the budget sees them.
    check(status != GPUCODEC_NO_MEMORY || std::strstr(error.message, "addressed"));
    return status;
  }

  gpucodec_file* handle = nullptr;

 private:
  const int64_t max_memory;
  mutable int64_t held = 0;

  void check_peak(const HeapMeter& meter) const {
    const long long peak = held + meter.peak();
    if (peak <= max_memory + kUnchargedBytes) return;
    std::fprintf(stderr, "The peak of %lld bytes is past the budget of %lld.\n", peak,
                 static_cast<long long>(max_memory));
    std::abort();
  }
};

struct Decoded {
  gpucodec_status status;
  Buffer bytes;
};

Decoded decoded(const OpenFile& file, uint32_t index, const gpucodec_request& request) {
  size_t size;
  gpucodec_status status = file.call(gpucodec_decoded_size, index, &request, &size);
  Buffer out(size);
  if (!status) status = file.call(gpucodec_decode, index, &request, out.data(), size);
  check(status != GPUCODEC_BAD_ARGUMENT);
  return {status, std::move(out)};
}

gpucodec_array array_at(const OpenFile& file, uint32_t index) {
  gpucodec_array array = {};
  array.size = sizeof array;
  check(!gpucodec_get_array(file.handle, index, &array));
  for (uint32_t channel = 0; array.channel_names && channel < array.channels; ++channel)
    check(std::strlen(array.channel_names[channel]) > 0);
  check(array.axes <= GPUCODEC_MAX_AXES);
  uint64_t elements = 1;
  for (uint32_t axis = 0; axis < array.axes; ++axis) elements *= array.shape[axis];
  check(elements == uint64_t(array.width) * array.height * array.channels);
  return array;
}

void try_array(const OpenFile& file, const OpenFile& twin, uint32_t index, std::mt19937& random) {
  const gpucodec_array array = array_at(file, index);
  gpucodec_request request = {};
  request.size = sizeof request;
  request.type = random() % 4 ? 0 : GPUCODEC_FLOAT32;
  const uint64_t pixels = uint64_t(array.width) * array.height;
  const Buffer preview(pixels <= kMaxPixels && random() % 4 == 0 ? size_t(3 * pixels) : 0,
                       uint8_t(random()));
  request.preview = preview.empty() ? nullptr : preview.data();
  const Decoded whole = decoded(file, index, request);
  gpucodec_geometry geometry = {};
  geometry.size = sizeof geometry;
  file.call(gpucodec_get_geometry, index, &geometry);
  if (!pixels) return check(whole.bytes.empty());
  if (random() % 4) {
    request.x = uint32_t(random() % array.width);
    request.y = uint32_t(random() % array.height);
  }
  request.width = uint32_t(random() % (array.width - request.x)) + 1;
  request.height = uint32_t(random() % (array.height - request.y)) + 1;
  const size_t pixel_bytes = whole.bytes.size() / array.width / array.height;
  const size_t length = request.width * pixel_bytes, stride = length + random() % 2 * 8;
  request.row_stride = whole.status ? 0 : stride;
  const Decoded part = decoded(twin, index, request);
  if (whole.status || part.status == GPUCODEC_LIMIT) return;
  check(!part.status && part.bytes.size() == stride * (request.height - 1) + length);
  for (size_t y = 0; y < request.height; ++y)
    check(!std::memcmp(&part.bytes[y * stride],
                       &whole.bytes[((request.y + y) * array.width + request.x) * pixel_bytes],
                       length));
}

void try_header(const OpenFile& file) {
  size_t size;
  if (file.call(gpucodec_get_header, nullptr, size_t(0), &size)) return;
  Buffer header(size);
  check(!file.call(gpucodec_get_header, header.data(), header.size(), &size) &&
        size == header.size());
}

void try_preview(const OpenFile& file, size_t stride) {
  size_t size;
  if (file.call(gpucodec_preview_size, stride, &size)) return;
  Buffer rgb(size);
  check(file.call(gpucodec_decode_preview, stride, rgb.data(), size) != GPUCODEC_BAD_ARGUMENT);
}

// Returns the index of the array, or of one of its channels alone.
uint32_t found_by_name(const OpenFile& file, const OpenFile& twin, uint32_t index,
                       std::mt19937& random) {
  const gpucodec_array array = array_at(file, index);
  check(gpucodec_find_array(file.handle, array.name) == int32_t(index));
  if (!array.channel_names || random() % 4) return index;
  const char* const name = array.channel_names[random() % array.channels];
  uint32_t in_twin;
  if (twin.call(gpucodec_find_layer, name, &in_twin)) return index;
  check(!file.call(gpucodec_find_layer, name, &index) && index == in_twin);
  return index;
}

size_t hash_of(const void* bytes, size_t count) {
  return std::hash<std::string_view>()({static_cast<const char*>(bytes), count});
}

// A write callback that reads every byte, and that fails or throws if it is told to.
struct Sink {
  enum { kFails, kThrows };
  int behaviour;
  size_t hash = 0;

  static int write(void* context, const void* bytes, size_t count) {
    Sink& sink = *static_cast<Sink*>(context);
    sink.hash += hash_of(bytes, count);
    if (sink.behaviour == kThrows) throw std::runtime_error("the sink is full");
    return sink.behaviour == kFails;
  }
};

void try_restoring(const OpenFile& file, int behaviour) {
  Sink sink = {behaviour};
  const gpucodec_status status = file.call(gpucodec_restore, Sink::write, &sink, nullptr);
  check(!sink.hash || status == (behaviour <= Sink::kThrows ? GPUCODEC_WRITE_FAILED : GPUCODEC_OK));
}

// Only a picture of over 32 MiB has its checksum tested early, so these limits are far higher.
void try_large_sizes(const Buffer& bytes) {
  const OpenFile file(bytes, {sizeof(gpucodec_options), 1, 1 << 25, 40 << 20, nullptr, 1 << 22});
  size_t size;
  if (file.handle) file.call(gpucodec_decoded_size, 0, nullptr, &size);
}

// With no limit on pixels, sizes overflow a 32-bit size_t, and only the budget holds. A region
// bounds the time.
void try_without_pixel_limits(const Buffer& bytes) {
  const OpenFile file(bytes, {sizeof(gpucodec_options), 1, ~0ull, ~0ull, nullptr, 1 << 23});
  if (file.handle && array_at(file, 0).width)
    decoded(file, 0, {sizeof(gpucodec_request), 0, 0, 1, 1, 0, nullptr, 0});
}

// Plans a region of each picture for a GPU, into a buffer of exactly the planned size.
void try_device_plan(const Buffer& bytes, std::mt19937& random) {
  const gc::batch::FileBatch batch({{bytes.data(), bytes.size()}}, nullptr, 1, kMaxPixels / 4);
  if (!batch.at(0)) return;
  gc::batch::frame_number_of(*batch.at(0));
  for (size_t index = 0; index < std::min<size_t>(batch.at(0)->arrays.size(), kArraysTried);
       ++index)
    if (!batch.at(0)->arrays[index].picture)
      if (auto value = batch.value(0, index)) value->rest();
  std::vector<gc::batch::Job> jobs;
  for (const gc::reader::Stored& picture : batch.at(0)->pictures) {
    const uint32_t width = picture.shape.width, height = picture.shape.height;
    const gc::i64 x = random() % 2 ? 0 : random() % width, y = x ? random() % height : 0;
    if (jobs.size() < kArraysTried)
      jobs.push_back({0, gc::i64(jobs.size()), x, y, width - x, height - y, 0, 0});
  }
  const gc::i64 offsets[kArraysTried] = {};
  const gc::batch::DevicePlan plan(batch, jobs.data(), offsets, gc::i64(jobs.size()), 1 << 22);
  if (plan.upload_bytes > 1 << 26) return;
  Buffer upload(size_t(plan.upload_bytes));
  bool failed[kArraysTried];
  gc::u64 checksums[kArraysTried];
  plan.write(upload.data(), failed, checksums);
}

}  // namespace

bool gc::reader::passes(u64, u64) { return checksums_until_failure-- != 0; }

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* input, size_t size) {
  const bool is_whole = size > 1 && input[0] == 0xff && input[1] == 0xd8;
  const Buffer bytes = is_whole ? Buffer(input, input + size) : wrapped(input, size);
  std::mt19937 random(uint32_t(hash_of(input, size)));
  checksums_until_failure = -1;

  // The twin's budget is often too small, so that calls are refused at many different points.
  const uint64_t tight_memory = (uint64_t(1) << 15 << random() % 11) + random() % (1 << 15);
  const OpenFile file(bytes,
                      {sizeof(gpucodec_options), 1, kMaxPixels, kMaxBytes, nullptr, 1 << 25});
  if (!file.handle) return 0;
  const OpenFile twin(bytes,
                      {sizeof(gpucodec_options), 2, kMaxPixels, kMaxBytes,
                       random() % 16 ? "avx2" : "portable", random() % 2 ? tight_memory : 1 << 25});
  if (!twin.handle) return 0;
  gpucodec_info info = {};
  info.size = sizeof info;
  file.call(gpucodec_get_info, &info);
  const uint32_t count = gpucodec_array_count(file.handle), first = uint32_t(random() % count);
  for (uint32_t turn = 0; turn < count && turn < kArraysTried; ++turn)
    try_array(file, twin, found_by_name(file, twin, (first + turn) % count, random), random);
  if (const char* metadata = gpucodec_metadata(file.handle, &size)) check(!metadata[size]);
  try_header(twin);
  if (is_whole) try_preview(twin, random() % 2 ? 0 : 3 * info.preview_width + 1);
  try_without_pixel_limits(bytes);
  try_device_plan(bytes, random);

  checksums_until_failure = random() % 4 ? -1 : int(random() % 4);
  try_restoring(twin, int(random() % 16));
  if (random() % 4 == 0) try_large_sizes(bytes);
  return 0;
}
