// Lays out all that a GPU needs to decode a batch in one buffer, for one upload and two launches:
// decode_tiles in kernels/cuda/tiles.cu, and unpack_pictures in kernels/cuda/batch.cu.
#pragma once
#include <optional>

#include "../common/batch.h"
#include "../reader/value_tables.h"
#include "file_batch.h"

namespace gc::batch {

class DevicePlan {
 public:
  // Plans as many of the jobs as fit in `max_bytes` of device memory, but at least one. `offsets`
  // gives the place of each job's pixels in the output.
  DevicePlan(const FileBatch&, const Job* jobs, const i64* offsets, i64 count, u64 max_bytes);
  DevicePlan(const DevicePlan&) = delete;

  // Fills `upload_bytes` bytes. `failed` marks each job that the host could not prepare, and
  // `checksums` receives the checksum that the device must compute for each of the others.
  void write(u8* upload, bool* failed, u64* checksums) const;

  i64 job_count = 0, share_count = 0;
  u64 upload_bytes = 0, decoded_bytes = 0;
  u64 tiles_at = 0, spans_at = 0, unpackings_at = 0;  // in the upload, which starts with the shares
  u64 most_words = 0;                                 // of one picture

 private:
  // One job's plan, and the offsets that are reserved for it.
  struct Entry {
    std::optional<reader::Plan> plan;  // empty if the job has failed
    reader::Words palette;
    Vector<reader::Words> value_tables;
    u32 coded_width = 0, coded_rows = 0;
    u64 table_bytes = 0, decoded_bytes = 0;
    u64 first_share = 0, first_tile = 0, tables_at = 0, decoded_at = 0;

    explicit operator bool() const { return plan.has_value(); }
    u64 tiles_per_group() const { return u64(plan->touched.width) * u64(plan->touched.height); }
    u64 shares_per_group() const { return reader::divided_up(tiles_per_group(), kTilesPerShare); }
    u64 coded_bytes() const;
    void measure();
  };
  class Writer;

  const FileBatch& batch;
  const std::vector<Job> jobs;
  const std::vector<i64> offsets;
  std::vector<Entry> entries;
};

}  // namespace gc::batch
