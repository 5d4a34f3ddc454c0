#include "jpeg.h"

namespace gc::reader {
namespace {

constexpr const char* kCutShort = "it is cut short";

}  // namespace

bool is_frame(u8 marker) { return (marker & 0xf0) == 0xc0 && (marker & 3 || marker == 0xc0); }

Bytes Segments::coded_data() {
  const size_t start = at;
  const std::string_view text = file.text();
  for (;; ++at) {
    at = text.find('\xff', at);
    if (at >= file.size - 1) {
      at = file.size;
      break;
    }
    const u8 marker = file.data[at + 1];
    if (marker && marker != 0xff && !is_restart(marker)) break;
  }
  is_in_scan = false;
  return {file.data + start, at - start};
}

bool Segments::stop(const std::string& cause) const {
  if (!damage) damaged(cause);
  *damage = cause;
  return false;
}

bool Segments::stop_at(size_t place) const {
  return stop("its JPEG structure breaks off at byte " + std::to_string(place));
}

bool Segments::next(Segment& segment) {
  if (is_in_scan) coded_data();
  if (at >= file.size) return stop(kCutShort);
  if (file.data[at] != 0xff) return stop_at(at);
  while (at < file.size && file.data[at] == 0xff) ++at;
  if (at == file.size) return stop(kCutShort);
  const u8 marker = file.data[at++];
  if (marker == kEndOfImage) return false;
  if (file.size - at < 2) return stop(kCutShort);
  const size_t length = size_t(big_endian_u16(file.data + at));
  if (length > file.size - at) return stop(kCutShort);
  if (length < 2) return stop_at(at - 2);
  segment = {marker, {file.data + at + 2, length - 2}};
  at += length;
  is_in_scan = marker == kStartOfScan;
  return true;
}

JpegLayout layout_of(Bytes file, std::string& damage) {
  JpegLayout layout = {};
  size_t frames = 0;
  Segments segments(file, &damage);
  while (layout.scan.marker != kStartOfScan && segments.next(layout.scan))
    if (is_frame(layout.scan.marker)) {
      layout.frame = layout.scan;
      ++frames;
    }
  if (!damage.empty()) return {};
  if (frames != 1 || layout.scan.marker != kStartOfScan || layout.frame.body.size < 9) {
    damage = "its JPEG has no scan, or not exactly one valid frame header";
    return {};
  }
  const std::string_view behind = file.text().substr(size_t(layout.scan.end() - file.data));
  if (behind.rfind("\xff\xd9") == behind.npos) {
    damage = kCutShort;
    return {};
  }
  layout.height = big_endian_u16(layout.frame.body.data + 1);
  layout.width = big_endian_u16(layout.frame.body.data + 3);
  return layout;
}

}  // namespace gc::reader
