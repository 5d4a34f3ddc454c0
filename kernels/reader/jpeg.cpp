#include "jpeg.h"

namespace gc::reader {
namespace {

[[noreturn]] void cut_short() { damaged("it is cut short"); }

[[noreturn]] void broken_at(size_t place) {
  damaged("its JPEG structure breaks off at byte " + std::to_string(place));
}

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

bool Segments::next(Segment& segment) {
  if (is_in_scan) coded_data();
  if (at >= file.size) cut_short();
  if (file.data[at] != 0xff) broken_at(at);
  while (at < file.size && file.data[at] == 0xff) ++at;
  if (at == file.size) cut_short();
  const u8 marker = file.data[at++];
  if (marker == kEndOfImage) return false;
  if (file.size - at < 2) cut_short();
  const size_t length = size_t(big_endian_u16(file.data + at));
  if (length > file.size - at) cut_short();
  if (length < 2) broken_at(at - 2);
  segment = {marker, {file.data + at + 2, length - 2}};
  at += length;
  is_in_scan = marker == kStartOfScan;
  return true;
}

JpegLayout layout_of(Bytes file) {
  JpegLayout layout = {};
  size_t frames = 0;
  Segments segments(file);
  while (layout.scan.marker != kStartOfScan && segments.next(layout.scan))
    if (is_frame(layout.scan.marker)) {
      layout.frame = layout.scan;
      ++frames;
    }
  if (frames != 1 || layout.scan.marker != kStartOfScan || layout.frame.body.size < 9)
    damaged("its JPEG has no scan, or not exactly one valid frame header");
  const std::string_view behind = file.text().substr(size_t(layout.scan.end() - file.data));
  if (behind.rfind("\xff\xd9") == behind.npos) cut_short();
  layout.height = big_endian_u16(layout.frame.body.data + 1);
  layout.width = big_endian_u16(layout.frame.body.data + 3);
  return layout;
}

}  // namespace gc::reader
