// The segments of a JPEG file.
#pragma once
#include "cursor.h"

namespace gc::reader {

enum Marker : u8 {
  kBaselineFrame = 0xc0,
  kProgressiveFrame = 0xc2,
  kHuffmanTables = 0xc4,
  kArithmeticTables = 0xcc,
  kFirstRestart = 0xd0,
  kEndOfImage = 0xd9,
  kStartOfScan = 0xda,
  kQuantisers = 0xdb,
  kRestartInterval = 0xdd,
  kFirstMetadata = 0xe0,
  kApp11 = 0xeb,
};

inline int big_endian_u16(const u8* bytes) { return bytes[0] << 8 | bytes[1]; }
inline u32 big_endian_u32(const u8* bytes) {
  return u32(big_endian_u16(bytes)) << 16 | u32(big_endian_u16(bytes + 2));
}
inline bool is_restart(u8 marker) { return (marker & 0xf8) == kFirstRestart; }
bool is_frame(u8 marker);

struct Segment {
  u8 marker;
  Bytes body;  // behind its length

  const u8* end() const { return body.data + body.size; }
};

// Iterates over a JPEG's segments, starting after the SOI marker.
class Segments {
 public:
  // A broken structure is a failure. With `damage`, it ends the iteration and is described there.
  explicit Segments(Bytes file, std::string* damage = nullptr, size_t start = 2)
      : file(file), damage(damage), at(start) {}

  // Returns false at the end of the picture.
  bool next(Segment&);
  // After the segment that starts a scan, returns its coded data with any restart markers.
  Bytes coded_data();

 private:
  const Bytes file;
  std::string* const damage;
  size_t at;
  bool is_in_scan = false;

  bool stop(const std::string& cause) const;
  bool stop_at(size_t place) const;
};

// A JPEG up to its first scan.
struct JpegLayout {
  Segment frame, scan;
  int width, height;
};

// If the structure is broken, it describes that in `damage`, and returns an empty layout.
JpegLayout layout_of(Bytes file, std::string& damage);

}  // namespace gc::reader
