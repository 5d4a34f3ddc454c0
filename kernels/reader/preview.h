// S, the decoded preview, from which the profile "compact" predicts its pixels (docs/format.md).
#pragma once
#include "arena.h"
#include "scans.h"
#include "stored.h"

namespace gc::reader {

class Preview {
 public:
  // Checks the JPEG's frame, and reserves memory. `supplied` is the caller's decoded preview, or
  // null.
  Preview(const Stored&, const u8* supplied, Arena&);

  // Returns a region as rows of R, G and B, once the whole preview has passed its checksum.
  const u8* decode(Rect part);

 private:
  struct Component {
    u8 id, quantiser;
    size_t side;                  // its blocks in 16 pixels
    size_t width, height;         // in samples
    size_t batches_across, rows;  // of blocks, to the edge of the last unit
    size_t samples_at;            // in the arena
    u16 steps[64] = {};
    bool has_steps = false;
    u16 coded_bits[64] = {};  // for each coefficient, the lowest bit of each scan so far

    size_t stride() const { return 8 * kBatchBlocks * batches_across; }
  };

  const Container& file;
  const u8* const supplied;
  const Arena& arena;
  const size_t width, height, units_across, units_down;
  const int threads;
  u64 checksum;
  size_t rgb_at;
  Component components[3];

  // What the segments so far have defined.
  const u8* huffman_tables[2][4] = {};  // for DC and AC
  const u8* quantisers[4] = {};         // each from the byte that gives its precision
  size_t restart_interval = 0;

  void read_frame(Arena&);
  void read_scans();
  void read_tables(const Segment&);
  void read_scan_header(Bytes, Scan&);
  static void record_progress(Component&, const Scan&);
  void latch_steps(Component&) const;
  void read_by_rows(const Scan&, Bytes coded) const;
  void read_into(const Blocks*, const Scan&, Bytes coded) const;
  void lay_out(Vector<BlockBatch>&, size_t unit_rows, Blocks*) const;
  void transform(const Blocks*, size_t from_unit_row, size_t to_unit_row) const;
  void make_colours(u8* rgb) const;
};

}  // namespace gc::reader
