#include "container.h"

#include <algorithm>

#include "xxh3.h"

namespace gc::reader {
namespace {

using namespace std::literals;

constexpr std::string_view kIdentifier = "gpucodec\0"sv, kFirstPiece = "gpucodec\0\0\0\0\0"sv;
constexpr std::string_view kStartOfImage = "\xff\xd8", kMatroska = "\x1a\x45\xdf\xa3";
constexpr size_t kPrefixBytes = kIdentifier.size() + 8;  // with the number and the count
constexpr u64 kChecksumBytes = 8;

bool starts_with(Bytes bytes, std::string_view start) {
  return bytes.text().substr(0, start.size()) == start;
}

JpegLayout open_jpeg(Bytes file) {
  if (starts_with(file, kStartOfImage)) return layout_of(file);
  if (kStartOfImage.substr(0, file.size) == file.text()) damaged("it is empty or cut short");
  fail(GPUCODEC_NO_HDR_LAYER,
       starts_with(file, kMatroska)
           ? "no HDR layer: this is not a JPEG, but a Matroska video. If gpucodec wrote it, "
             "gpucodec's Python package reads it (gpucodec decode FILE), and `ffmpeg -i FILE -c "
             "copy %d.jpg` gives each frame as a file that this library reads"
           : "no HDR layer: this is not a JPEG file");
}

// Returns the bodies of our segments, up to the first scan or in all of the picture.
Vector<Bytes> our_segments(Bytes file, bool stops_at_scan) {
  Vector<Bytes> ours;
  Segments segments(file);
  for (Segment each; segments.next(each) && !(stops_at_scan && each.marker == kStartOfScan);)
    if (each.marker == kApp11 && starts_with(each.body, kIdentifier)) ours.push_back(each.body);
  return ours;
}

// Returns the segments in numbered order, or none if any is missing or repeated.
Vector<Bytes> by_number(const Vector<Bytes>& ours) {
  Vector<Bytes> sorted(ours.size());
  size_t placed = 0;
  for (const Bytes body : ours) {
    if (body.size < kPrefixBytes) damaged("its HDR segment ends too early");
    const u32 number = big_endian_u32(body.data + kIdentifier.size());
    const u32 count = big_endian_u32(body.data + kIdentifier.size() + 4);
    if (count != ours.size() || number >= count || sorted[number].data) continue;
    sorted[number] = body;
    ++placed;
  }
  if (placed < ours.size()) sorted.clear();
  return sorted;
}

}  // namespace

Container::Container(Bytes file, const Settings& settings, bool is_checked)
    : file(file), settings(settings), layout(open_jpeg(file)) {
  Cursor payload = find_payload();
  Cursor body = payload.part(payload.left() - std::min(payload.left(), kChecksumBytes));
  if (payload.left() < kChecksumBytes ||
      (!is_checked && !passes(xxh3(*settings.kernels, body), payload.field<u64>())))
    damaged("its HDR layer fails its checksum");
  version = body.field<u16>();
  const int number = body.field<u8>();
  if (version > kLatestVersion) newer("format version " + std::to_string(version));
  if (version == 0) damaged("it has format version 0");
  if (number > int(version == 1 ? Profile::kFast : Profile::kFloat))
    newer("profile " + std::to_string(number));
  profile = Profile(number);
  chunks = Chunks(body, version);
}

Cursor Container::find_payload() {
  Vector<Bytes> segments = by_number(our_segments(file, true));
  if (segments.empty()) {
    const Vector<Bytes> all = our_segments(file, false);
    if (all.empty())
      fail(GPUCODEC_NO_HDR_LAYER,
           "no HDR layer: this JPEG was re-saved or stripped by another program, or gpucodec "
           "never wrote it");
    segments = by_number(all);
  }
  if (segments.empty()) damaged("parts of its HDR layer are missing or duplicated");
  const auto payload = make_charged<Pieces>(file.data + file.size);
  end_of_layer = layout.scan.end();
  for (const Bytes body : segments) {
    payload->borrow({body.data + kPrefixBytes, body.size - kPrefixBytes});
    end_of_layer = std::max(end_of_layer, body.data + body.size);
  }
  return Cursor(payload, "HDR layer");
}

bool Container::is_followed() const {
  return file.text().find(kFirstPiece, size_t(end_of_layer - file.data)) != std::string_view::npos;
}

}  // namespace gc::reader
