// Many files that are opened and decoded together. Nothing here depends on Python.
#pragma once
#include <memory>
#include <vector>

#include "../reader/arrays.h"

namespace gc::batch {

// One picture, or a region of it, that is to be decoded.
struct Job {
  i64 file, picture;
  i64 x, y, width, height;
  i64 target, slot;  // the output array, and the index along its first axis

  Rect region() const { return {i32(x), i32(y), i32(width), i32(height)}; }
};

class FileBatch {
 public:
  // Opens the files in parallel. The bytes must outlive the batch.
  FileBatch(const std::vector<reader::Bytes>&, const char* instruction_set, int threads,
            u64 max_pixels);
  FileBatch(const FileBatch&) = delete;

  size_t size() const { return files.size(); }
  // Returns null for a file that is left to Python's reader: one that is damaged or past a limit,
  // or whose arrays are not simply its stored pictures.
  const reader::File* at(size_t index) const { return files[index].get(); }
  // Returns the job's picture. It throws std::invalid_argument if the job does not fit the file.
  const reader::Stored& picture_of(const Job&) const;
  // Returns a small array's bytes or a value of bytes, or nothing if that value is damaged.
  std::optional<reader::Cursor> value(size_t file, size_t array) const;

  // Calls work(index) for each job in parallel, under its file's memory budget. A job that fails is
  // marked in `failed`, and does not stop the others.
  template <class Work>
  void for_each(const Job* jobs, i64 count, bool* failed, Work work) const {
    parallel_for(std::max(threads / threads_each, 1), count, [&](int, i64 index) {
      const reader::File& file = *at(size_t(jobs[index].file));
      try {
        const auto budget =
            reader::CallBudget::for_decoding(file.container.settings, file.opening_memory);
        if (!failed[index]) work(index);
      } catch (const reader::Failure&) {
        failed[index] = true;
      }
    });
  }

  // Decodes each job to its address, as it is stored.
  void decode(const Job*, u8* const* addresses, i64 count, bool* failed) const;

 private:
  const int threads, threads_each;
  std::vector<std::unique_ptr<reader::File>> files;
};

// Returns the number that a video's frame gives itself, or -1.
i64 frame_number_of(const reader::File&);

}  // namespace gc::batch
