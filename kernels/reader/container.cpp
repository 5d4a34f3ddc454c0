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
constexpr size_t kMarkerAndLengthBytes = 4, kSearchedBytes = 1 << 20;

bool starts_with(Bytes bytes, std::string_view start) {
  return bytes.text().substr(0, start.size()) == start;
}

JpegLayout open_jpeg(Bytes file, std::string& damage) {
  if (starts_with(file, kStartOfImage)) return layout_of(file, damage);
  if (kStartOfImage.substr(0, file.size) == file.text()) damaged("it is empty or cut short");
  fail(GPUCODEC_NO_HDR_LAYER,
       starts_with(file, kMatroska)
           ? "no HDR layer: this is not a JPEG, but a Matroska video. If gpucodec wrote it, "
             "gpucodec's Python package reads it (gpucodec decode FILE), and `ffmpeg -i FILE -c "
             "copy %d.jpg` gives each frame as a file that this library reads"
           : "no HDR layer: this is not a JPEG file");
}

bool is_ours(const Segment& segment) {
  return segment.marker == kApp11 && starts_with(segment.body, kIdentifier);
}

// Returns the bodies of our segments, up to the first scan or in all of the picture.
Vector<Bytes> our_segments(Segments segments, bool stops_at_scan) {
  Vector<Bytes> ours;
  for (Segment each; segments.next(each) && !(stops_at_scan && each.marker == kStartOfScan);)
    if (is_ours(each)) ours.push_back(each.body);
  return ours;
}

// Returns the bodies of our consecutive segments, without relying on the JPEG around them.
Vector<Bytes> salvaged_segments(Bytes file) {
  Vector<Bytes> ours;
  const size_t first =
      file.text().substr(0, kSearchedBytes).find(kFirstPiece, kMarkerAndLengthBytes);
  if (first == std::string_view::npos) return ours;
  std::string ignored;
  Segments segments(file, &ignored, first - kMarkerAndLengthBytes);
  for (Segment each; segments.next(each) && is_ours(each);) ours.push_back(each.body);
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
    : file(file), settings(settings), layout(open_jpeg(file, jpeg_damage)) {
  Cursor payload = find_payload();
  Cursor body = payload.part(payload.left() - std::min(payload.left(), kChecksumBytes));
  if (payload.left() < kChecksumBytes ||
      (!is_checked && !passes(xxh3(*settings.kernels, body), payload.field<u64>())))
    damaged(jpeg_damage.empty() ? "its HDR layer fails its checksum" : jpeg_damage);
  version = body.field<u16>();
  const int number = body.field<u8>();
  if (version > kLatestVersion) newer("format version " + std::to_string(version));
  if (version == 0) damaged("it has format version 0");
  if (number > int(version == 1 ? Profile::kFast : Profile::kFloat))
    newer("profile " + std::to_string(number));
  profile = Profile(number);
  chunks = Chunks(body, version);
  if (!jpeg_damage.empty() && !chunks.has("JPEG")) damaged(jpeg_damage);
}

// Sets `segments`, and returns them in numbered order.
Vector<Bytes> Container::find_segments() {
  for (const bool stops_at_scan : {true, false}) {
    if (jpeg_damage.empty()) segments = our_segments(Segments(file, &jpeg_damage), stops_at_scan);
    if (!jpeg_damage.empty()) segments = salvaged_segments(file);
    Vector<Bytes> sorted = by_number(segments);
    if (!sorted.empty()) return sorted;
    if (!jpeg_damage.empty()) damaged(jpeg_damage);
  }
  if (!segments.empty()) damaged("parts of its HDR layer are missing or duplicated");
  fail(GPUCODEC_NO_HDR_LAYER,
       "no HDR layer: this JPEG was re-saved or stripped by another program, or gpucodec "
       "never wrote it");
}

Cursor Container::find_payload() {
  const auto payload = make_charged<Pieces>(file.data + file.size);
  for (const Bytes body : find_segments())
    payload->borrow({body.data + kPrefixBytes, body.size - kPrefixBytes});
  return Cursor(payload, "HDR layer");
}

bool Container::is_followed() const {
  const u8* end = segments.back().data + segments.back().size;
  if (layout.scan.body.data) end = std::max(end, layout.scan.end());
  return file.text().find(kFirstPiece, size_t(end - file.data)) != std::string_view::npos;
}

std::shared_ptr<Pieces> Container::without_layer(u64 count) const {
  const auto pieces = make_charged<Pieces>();
  const u8* start = file.data;
  const auto keep_until = [&](const u8* end) {
    pieces->borrow({start, size_t(std::min(u64(end - start), count - pieces->size()))});
  };
  for (const Bytes body : segments) {
    keep_until(body.data - kMarkerAndLengthBytes);
    start = body.data + body.size;
  }
  keep_until(file.data + file.size);
  return pieces;
}

}  // namespace gc::reader
