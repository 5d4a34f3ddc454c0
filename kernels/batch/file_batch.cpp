#include "file_batch.h"

#include <stdexcept>

#include "../reader/run.h"
#include "../reader/values.h"

namespace gc::batch {
namespace {

using namespace reader;

constexpr u64 kBytesPerThread = 1 << 19;  // with fewer, starting a thread costs more than it saves

std::unique_ptr<File> open_if_simple(Bytes data, const Settings& settings) {
  const CallBudget budget = CallBudget::for_listing(settings);
  auto file = std::make_unique<File>(data, settings, File::kWithoutOpenExr);
  const Container& container = file->container;
  if (file->arrays.empty() || container.chunks.has("AXES") || container.is_followed() ||
      container.profile == Profile::kPaper || file->arrays[0].is_in_png)
    return nullptr;
  u64 bytes = 0;
  for (const Stored& picture : file->pictures) {
    settings.check_pixels(picture.shape.width, picture.shape.height);
    bytes = sum(bytes, picture.bytes());
  }
  settings.check_bytes(bytes);
  // The caller allocates by the sizes that a file claims, so large ones must fit its data.
  if (bytes / 64 > data.size)
    for (const Stored& picture : file->pictures) Plan(picture, all_of(picture.shape));
  file->opening_memory = budget.used();
  return file;
}

}  // namespace

FileBatch::FileBatch(const std::vector<Bytes>& all_data, const char* instruction_set, int threads,
                     u64 max_pixels)
    : threads(threads),
      threads_each(std::max(threads / int(std::clamp<size_t>(all_data.size(), 1, 1024)), 1)),
      files(all_data.size()) {
  const gpucodec_options options = {
      sizeof(gpucodec_options), u32(threads_each), max_pixels, 0, instruction_set, 0};
  u64 bytes = 0;
  for (const Bytes data : all_data) bytes += data.size;
  const int workers = workers_for(threads, i64(bytes / kBytesPerThread));
  parallel_for(workers, i64(files.size()), [&](int, i64 index) {
    const Bytes data = all_data[size_t(index)];
    try {
      files[size_t(index)] = open_if_simple(data, Settings(options, data.size));
    } catch (const Failure&) {
      // Python's reader says what is wrong.
    }
  });
}

const Stored& FileBatch::picture_of(const Job& job) const {
  const File* const file = u64(job.file) < size() ? at(size_t(job.file)) : nullptr;
  if (!file || u64(job.picture) >= file->pictures.size())
    throw std::invalid_argument("the batch has no such picture");
  const Stored& picture = file->pictures[size_t(job.picture)];
  if (job.x < 0 || job.y < 0 || job.width < 1 || job.height < 1 ||
      job.width > picture.shape.width - job.x || job.height > picture.shape.height - job.y)
    throw std::invalid_argument("the region does not lie inside the picture");
  return picture;
}

std::optional<Cursor> FileBatch::value(size_t index, size_t array) const {
  const File* const file = index < size() ? at(index) : nullptr;
  if (!file || array >= file->arrays.size() || file->arrays[array].kind == GPUCODEC_KIND_PICTURE)
    throw std::invalid_argument("the batch has no such value");
  try {
    return contents_of(*file, file->arrays[array]);
  } catch (const Failure&) {
    return std::nullopt;
  }
}

void FileBatch::decode(const Job* jobs, u8* const* addresses, i64 count, bool* failed) const {
  for_each(jobs, count, failed, [&](i64 index) {
    run(Plan(picture_of(jobs[index]), jobs[index].region()), false, nullptr, addresses[index]);
  });
}

i64 frame_number_of(const File& file) {
  try {
    if (!file.container.chunks.has("fram")) return -1;
    Cursor label = file.container.chunks.read("fram");
    const i64 number = label.field<i64>();
    label.field<i64>();  // the time of its original, without which the chunk is malformed
    return std::max<i64>(number, -1);
  } catch (const Failure&) {
    return -1;
  }
}

}  // namespace gc::batch
