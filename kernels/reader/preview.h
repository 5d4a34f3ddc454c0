// Decodes the JPEG's own picture: to show it, or as S, from which the profile "compact" predicts
// its pixels (docs/format.md).
#pragma once
#include "arena.h"
#include "rows.h"
#include "scans.h"
#include "stored.h"

namespace gc::reader {

class Preview {
 public:
  // For S. It checks the JPEG's frame, and reserves memory. `supplied` is the caller's decoded
  // preview, or null.
  Preview(const Stored&, const u8* supplied, Arena&);
  // Returns a region of S as rows of R, G and B, once the whole preview has passed its checksum.
  const u8* decode(Rect part);

  // For showing a JPEG of any size and sampling. It also checks the limits.
  Preview(const Container&, Arena&);
  Rows rows(size_t stride) const { return {height, 3 * width, 1, stride}; }
  void show(u8* rgb, size_t stride);

 private:
  struct Component {
    u8 id, quantiser;
    size_t across, down;    // its blocks in a unit
    size_t width, height;   // in samples
    size_t batches_across;  // of blocks, to the edge of the last unit
    size_t samples_at;      // in the arena
    u16 steps[64] = {};
    bool has_steps = false;
    u16 coded_bits[64] = {};  // for each coefficient, the lowest bit of each scan so far

    size_t stride() const { return 8 * kBatchBlocks * batches_across; }
  };

  const Container& file;
  const Arena& arena;
  const size_t width, height;
  const int threads;
  // These three are only for S.
  const u8* supplied = nullptr;
  u64 checksum = 0;
  size_t rgb_at = 0;
  bool is_shown;

  Component components[3] = {};
  int component_count = 0;
  size_t most_across = 1, most_down = 1;  // a unit's size in blocks of pixels
  size_t units_across = 0, units_down = 0;

  // What the segments so far have defined.
  const u8* huffman_tables[2][4] = {};  // for DC and AC
  const u8* quantisers[4] = {};         // each from the byte that gives its precision
  size_t restart_interval = 0;

  Preview(const Container&, const Arena&, bool is_shown);
  [[noreturn]] void refuse(const char* what) const;
  void read_frame(Arena&);
  bool is_420() const;
  bool holds_rgb() const;
  void read_scans();
  void read_tables(const Segment&);
  void read_scan_header(Bytes, Scan&);
  static void record_progress(Component&, const Scan&);
  void latch_steps(Component&) const;
  void read_by_rows(const Scan&, Bytes coded) const;
  void read_into(const Blocks*, const Scan&, Bytes coded) const;
  void lay_out(Vector<BlockBatch>&, size_t unit_rows, Blocks*) const;
  void transform(const Blocks*, size_t from_unit_row, size_t to_unit_row) const;
  const u8* row_of(int component, size_t y) const;
  void make_420_colours(u8* rgb, size_t stride) const;
  void upsample(int component, size_t y, u8* row) const;
  void make_other_colours(u8* rgb, size_t stride) const;
};

}  // namespace gc::reader
