#include "preview.h"

#include <algorithm>

#include "xxh3.h"

namespace gc::reader {
namespace {

constexpr size_t kLongestSide = 65500, kPixelsPerThread = 1 << 17;
constexpr int kMostScans = 256;  // a scan may visit every block, however short it is

[[noreturn]] void altered_preview() {
  damaged("its preview was altered, and the HDR layer needs it as it was");
}

// Interleaves three rows of samples, and converts them by the formulas of docs/format.md.
void store_colours(const u8* __restrict planes, size_t width, bool is_ycbcr, u8* __restrict rgb) {
  const auto clamped = [](int value) { return u8(std::clamp(value, 0, 255)); };
  for (size_t x = 0; x < width; ++x, rgb += 3) {
    const u8 first = planes[x], second = planes[width + x], third = planes[2 * width + x];
    const int blue = second - 128, red = third - 128;
    rgb[0] = is_ycbcr ? clamped(first + ((91881 * red + 32768) >> 16)) : first;
    rgb[1] = is_ycbcr ? clamped(first + ((32768 - 22554 * blue - 46802 * red) >> 16)) : second;
    rgb[2] = is_ycbcr ? clamped(first + ((116130 * blue + 32768) >> 16)) : third;
  }
}

bool is_arithmetic(u8 marker) {
  return marker == kBaselineFrame + 9 || marker == kProgressiveFrame + 8;
}

}  // namespace

Preview::Preview(const Container& file, const Arena& arena, bool is_shown)
    : file(file),
      arena(arena),
      width(size_t(file.layout.width)),
      height(size_t(file.layout.height)),
      threads(workers_for(file.settings.threads, i64(width * height / kPixelsPerThread))),
      is_shown(is_shown) {}

Preview::Preview(const Stored& stored, const u8* given, Arena& arena)
    : Preview(*stored.file, arena, false) {
  supplied = given;
  checksum = stored.chunks.read("GUID").field<u64>();
  if (width != stored.shape.width || height != stored.shape.height)
    damaged("its preview was cropped, rotated or resized, and the HDR layer needs it");
  rgb_at = arena.reserve(3 * stored.shape.pixels());
  if (supplied) return;
  read_frame(arena);
  if (!is_420()) altered_preview();
}

Preview::Preview(const Container& file, Arena& arena) : Preview(file, arena, true) {
  if (!file.jpeg_damage.empty()) damaged(file.jpeg_damage);
  file.settings.check_pixels(width, height);
  file.settings.check_bytes(3 * u64(width) * height);
  const auto [marker, body] = file.layout.frame;
  if (!is_arithmetic(marker) && marker > kProgressiveFrame)
    refuse("its JPEG is lossless or hierarchical");
  if (body.data[0] == 12) refuse("its JPEG has 12 bits a sample");
  if (body.data[5] == 2 || body.data[5] == 4)
    refuse("its JPEG is neither grey nor of three colours");
  if (!height) refuse("its JPEG gives its height only after the first scan");
  read_frame(arena);
  for (const Component& each : components)
    if (each.across && (most_across % each.across || most_down % each.down))
      refuse("its JPEG is subsampled by a fraction");
}

void Preview::refuse(const char* what) const {
  if (!is_shown) unsupported(what);
  fail(GPUCODEC_UNSUPPORTED,
       what + std::string("; give the file to a JPEG library for its preview"));
}

void Preview::read_frame(Arena& to_reserve) {
  const auto [marker, body] = file.layout.frame;
  if (is_arithmetic(marker)) refuse("its JPEG was transcoded to arithmetic coding");
  const u64 coded_bytes = u64(file.file.data + file.file.size - file.layout.scan.end());
  if (u64(width) * height > 64 * 8 * coded_bytes)  // each block takes at least a bit
    damaged("its JPEG claims more pixels than its bytes can hold");
  component_count = body.data[5];
  if (marker > kProgressiveFrame || body.data[0] != 8 ||
      (component_count != 1 && component_count != 3) ||
      body.size != size_t(6 + 3 * component_count) || !width ||
      std::max(width, height) > kLongestSide)
    bad_preview();
  for (int number = 0; number < component_count; ++number) {
    Component& each = components[number];
    const u8* const fields = body.data + 6 + 3 * number;
    const u8 factors = component_count > 1 ? fields[1] : 0x11;  // which mean nothing for grey
    each.id = fields[0];
    each.quantiser = fields[2];
    most_across = std::max(most_across, each.across = factors >> 4);
    most_down = std::max(most_down, each.down = factors & 15);
    if (each.across - 1 > 3 || each.down - 1 > 3) bad_preview();
  }
  units_across = size_t(divided_up(width, 8 * most_across));
  units_down = size_t(divided_up(height, 8 * most_down));
  for (Component& each : components) {  // those that a grey JPEG lacks get no blocks
    each.width = size_t(divided_up(width * each.across, most_across));
    each.height = size_t(divided_up(height * each.down, most_down));
    each.batches_across = size_t(divided_up(units_across * each.across, kBatchBlocks));
    each.samples_at = to_reserve.reserve(8 * u64(units_down) * each.down * each.stride());
  }
}

bool Preview::is_420() const {
  const auto has_side = [&](int number, size_t side) {
    return components[number].across == side && components[number].down == side;
  };
  return has_side(0, 2) && has_side(1, 1) && has_side(2, 1);
}

// Returns whether the components are R, G and B, by libjpeg's rules.
bool Preview::holds_rgb() const {
  constexpr u8 kAdobe = 0xee;
  bool is_rgb = components[0].id == 'R' && components[1].id == 'G' && components[2].id == 'B';
  Segments segments(file.file);
  for (Segment each; segments.next(each) && each.marker != kStartOfScan;) {
    const std::string_view text = each.body.text();
    if (each.marker == kFirstMetadata && text.size() >= 14 && text.substr(0, 4) == "JFIF" &&
        !text[4])
      return false;
    if (each.marker == kAdobe && text.size() >= 12 && text.substr(0, 5) == "Adobe")
      is_rgb = !text[11];
  }
  return is_rgb;
}

void Preview::show(u8* rgb, size_t stride) {
  read_scans();
  if (is_420() && !holds_rgb()) return make_420_colours(rgb, stride);
  make_other_colours(rgb, stride);
}

const u8* Preview::decode(Rect part) {
  u8* const rgb = arena.at(rgb_at);
  if (!supplied) {
    read_scans();
    make_420_colours(rgb, 3 * width);
  }
  const u8* const all = supplied ? supplied : rgb;
  if (!passes(xxh3(*file.settings.kernels, Bytes(all, 3 * width * height)), checksum)) {
    if (supplied)
      fail(GPUCODEC_DAMAGED,
           "the supplied preview fails its checksum: it is not this file's, or the file's preview "
           "was altered");
    altered_preview();
  }
  const u8* const corner = all + 3 * (size_t(part.y) * width + size_t(part.x));
  if (size_t(part.width) == width) return corner;
  for (size_t y = 0, length = 3 * size_t(part.width); y < size_t(part.height); ++y)
    std::memmove(rgb + y * length, corner + 3 * y * width, length);
  return rgb;
}

void Preview::read_scans() {
  Vector<BlockBatch> all_batches;
  Blocks blocks[3] = {};
  const auto scan = make_charged<Scan>();
  Segments segments(file.file);
  int scans = 0;
  for (Segment segment; segments.next(segment);) {
    if (segment.marker != kStartOfScan) {
      if (segment.body.data != file.layout.frame.body.data) read_tables(segment);
      continue;
    }
    if (++scans > kMostScans) refuse("its JPEG has hundreds of scans");
    read_scan_header(segment.body, *scan);
    const bool is_only_scan = scans == 1 && scan->count == component_count && !scan->is_progressive;
    if (is_only_scan && restart_interval % units_across == 0)
      return read_by_rows(*scan, segments.coded_data());
    if (scans == 1) lay_out(all_batches, units_down, blocks);
    read_into(blocks, *scan, segments.coded_data());
    if (is_only_scan) break;
  }
  charged_parallel_for(threads, i64(units_down),
                       [&](int, i64 row) { transform(blocks, size_t(row), size_t(row)); });
}

void Preview::read_tables(const Segment& segment) {
  const u8* at = segment.body.data;
  const auto take = [&](size_t count) {
    if (count > size_t(segment.end() - at)) bad_preview();
    at += count;
    return at - count;
  };
  if (segment.marker == kRestartInterval) {
    restart_interval = size_t(big_endian_u16(take(2)));
    if (at != segment.end()) bad_preview();
  } else if (segment.marker == kQuantisers) {
    while (at != segment.end()) {
      const u8* const table = take(1);
      take(*table >> 4 ? 128 : 64);
      if ((*table & 15) > 3) bad_preview();
      quantisers[*table & 15] = table;
    }
  } else if (segment.marker == kHuffmanTables) {
    while (at != segment.end()) {
      const u8* const table = take(17);
      size_t symbols = 0;
      for (int length = 1; length <= 16; ++length) symbols += table[length];
      take(symbols);
      if (*table & ~0x13 || symbols > 256) bad_preview();
      huffman_tables[*table >> 4][*table & 3] = table + 1;
    }
  } else {
    constexpr u8 kLineCount = 0xdc, kComment = 0xfe;
    const bool is_metadata = segment.marker >= kFirstMetadata && segment.marker <= kComment;
    if (!is_metadata && segment.marker != kArithmeticTables && segment.marker != kLineCount)
      bad_preview();
  }
}

void Preview::read_scan_header(Bytes body, Scan& scan) {
  scan.count = body.size ? body.data[0] : 0;
  if (scan.count < 1 || scan.count > 3 || body.size != size_t(4 + 2 * scan.count)) bad_preview();
  const u8* const progress = body.data + body.size - 3;
  scan.is_progressive = file.layout.frame.marker == kProgressiveFrame;
  scan.first = scan.is_progressive ? progress[0] : 0;
  scan.last = scan.is_progressive ? progress[1] : 63;
  scan.high_bit = scan.is_progressive ? progress[2] >> 4 : 0;
  scan.low_bit = scan.is_progressive ? progress[2] & 15 : 0;
  const bool is_band_sound =
      scan.first ? scan.first <= scan.last && scan.last < 64 && scan.count == 1 : scan.last == 0;
  if (scan.is_progressive &&
      (!is_band_sound || scan.low_bit > 13 || (scan.high_bit && scan.high_bit != scan.low_bit + 1)))
    bad_preview();

  const auto build = [&](HuffmanTable& table, bool is_dc, int number) {
    if (number > 3) bad_preview();
    const u8* const definition = huffman_tables[!is_dc][number];
    if (!definition && number > 1) bad_preview();
    table.build(definition ? definition : usual_huffman_table(is_dc, number), is_dc);
  };
  int component = 0;
  for (int number = 0; number < scan.count; ++number, ++component) {
    const u8* const fields = body.data + 1 + 2 * number;
    while (component < component_count && components[component].id != fields[0]) ++component;
    if (component == component_count) bad_preview();
    Scan::Member& member = scan.members[number];
    member.component = component;
    member.across = scan.count > 1 ? components[component].across : 1;
    member.down = scan.count > 1 ? components[component].down : 1;
    latch_steps(components[component]);
    record_progress(components[component], scan);
    if (!scan.first && !scan.high_bit) build(member.dc, true, fields[1] >> 4);
    if (scan.last) build(member.ac, false, fields[1] & 15);
  }
}

// T.81 lets a scan code only bits that no earlier scan has coded. Repeated scans would otherwise
// cost a pass over all blocks each, for a few bytes.
void Preview::record_progress(Component& component, const Scan& scan) {
  for (int index = scan.first; index <= scan.last; ++index) {
    if (component.coded_bits[index] & ((2 << scan.low_bit) - 1)) bad_preview();
    component.coded_bits[index] |= u16(1 << scan.low_bit);
  }
}

// A component keeps the quantiser that its first scan finds.
void Preview::latch_steps(Component& component) const {
  if (component.has_steps) return;
  const u8* const table = component.quantiser < 4 ? quantisers[component.quantiser] : nullptr;
  if (!table) bad_preview();
  for (int place = 0; place < 64; ++place)
    component.steps[kZigzag[place]] =
        u16(*table >> 4 ? big_endian_u16(table + 1 + 2 * place) : table[1 + place]);
  component.has_steps = true;
}

// Makes room for the blocks of that many rows of units, all zero.
void Preview::lay_out(Vector<BlockBatch>& batches, size_t unit_rows, Blocks* blocks) const {
  u64 count = 0;
  for (const Component& each : components)
    count += u64(unit_rows) * each.down * each.batches_across;
  batches.resize(to_size(count * sizeof(BlockBatch)) / sizeof(BlockBatch));
  BlockBatch* next = batches.data();
  for (const Component& each : components) {
    *blocks++ = {next, each.batches_across};
    next += unit_rows * each.down * each.batches_across;
  }
}

// For a file as it was written: one scan, whose intervals are whole rows. Only a row of blocks is
// held at a time, and threads share the intervals.
void Preview::read_by_rows(const Scan& scan, Bytes coded) const {
  const size_t rows = restart_interval ? restart_interval / units_across : units_down;
  const Vector<Bytes> intervals = intervals_of(coded, size_t(divided_up(units_down, rows)));
  // A thread holds a row of blocks, and a copy of its interval.
  const int workers =
      affordable_threads(threads, u64(units_across) * sizeof(BlockBatch), coded.size);
  charged_parallel_for(workers, i64(intervals.size()), [&](int, i64 number) {
    IntervalReader reader(scan, intervals[size_t(number)]);
    Vector<BlockBatch> batches;
    Blocks blocks[3];
    const size_t first = size_t(number) * rows;
    for (size_t row = first; row < std::min(first + rows, units_down); ++row) {
      batches.clear();
      lay_out(batches, 1, blocks);
      reader.read_units(blocks, 0, 0, units_across);
      transform(blocks, 0, row);
    }
  });
}

void Preview::read_into(const Blocks* blocks, const Scan& scan, Bytes coded) const {
  const Component& lone = components[scan.members[0].component];
  const size_t across = scan.count > 1 ? units_across : (lone.width + 7) / 8;
  const size_t total = across * (scan.count > 1 ? units_down : (lone.height + 7) / 8);
  const size_t each = restart_interval ? restart_interval : total;
  size_t unit = 0;
  for (const Bytes interval : intervals_of(coded, size_t(divided_up(total, each)))) {
    IntervalReader reader(scan, interval);
    for (const size_t end = std::min(unit + each, total); unit < end;) {
      const size_t begin = unit % across, count = std::min(across - begin, end - unit);
      reader.read_units(blocks, unit / across, begin, begin + count);
      unit += count;
    }
  }
}

// Turns one row of units into samples.
void Preview::transform(const Blocks* blocks, size_t from_unit_row, size_t to_unit_row) const {
  for (const Component& each : components) {
    const BlockBatch* batch = blocks++->batches + from_unit_row * each.down * each.batches_across;
    for (size_t row = to_unit_row * each.down; row < (to_unit_row + 1) * each.down; ++row) {
      u8* const samples = arena.at(each.samples_at) + 8 * row * each.stride();
      for (size_t x = 0; x < each.stride(); x += 8 * kBatchBlocks)
        file.settings.kernels->inverse_dct(*batch++, each.steps, samples + x, i64(each.stride()));
    }
  }
}

const u8* Preview::row_of(int component, size_t y) const {
  return arena.at(components[component].samples_at) + y * components[component].stride();
}

void Preview::make_420_colours(u8* rgb, size_t stride) const {
  constexpr size_t kUnitSide = 16;
  const size_t last_row = components[1].height - 1;
  const bool is_blended = components[1].width > 2;
  charged_parallel_for(threads, i64(units_down), [&](int, i64 unit_row) {
    const size_t top = size_t(unit_row) * kUnitSide;
    for (size_t y = top; y < std::min(top + kUnitSide, height); ++y) {
      const size_t near = y / 2;
      const size_t far = y % 2 ? std::min(near + 1, last_row) : std::max<size_t>(near, 1) - 1;
      const ColourRows rows = {
          row_of(0, y),
          {row_of(1, near), row_of(2, near)},
          {row_of(1, is_blended ? far : near), row_of(2, is_blended ? far : near)},
          is_blended};
      file.settings.kernels->to_rgb(rows, int(width), rgb + y * stride);
    }
  });
}

// Gives a component's samples for one row of pixels. As in libjpeg-turbo, neighbours are blended
// where a component has half the size, and samples are repeated for any other ratio.
void Preview::upsample(int component, size_t y, u8* row) const {
  const Component& each = components[component];
  const size_t wider = most_across / each.across, taller = most_down / each.down;
  const auto neighbour = [](size_t place, size_t count) {
    return place % 2 ? std::min(place / 2 + 1, count - 1) : std::max<size_t>(place / 2, 1) - 1;
  };
  const u8* const near = row_of(component, y / taller);
  const u8* const far = taller == 2 ? row_of(component, neighbour(y, each.height)) : near;
  if (wider == 2 && taller <= 2 && each.width > 2) {
    const int biases[2] = {taller == 2 ? 8 : 4, taller == 2 ? 7 : 8};
    const auto column = [&](size_t x) { return 3 * near[x] + far[x]; };
    for (size_t x = 0; x < width; ++x)
      row[x] = u8((3 * column(x / 2) + column(neighbour(x, each.width)) + biases[x % 2]) >> 4);
  } else if (wider == 1 && taller == 2) {
    for (size_t x = 0; x < width; ++x) row[x] = u8((3 * near[x] + far[x] + 1 + y % 2) >> 2);
  } else if (wider == 1) {
    std::memcpy(row, near, width);
  } else {
    for (size_t x = 0; x < width; ++x) row[x] = near[x / wider];
  }
}

void Preview::make_other_colours(u8* rgb, size_t stride) const {
  const bool is_ycbcr = component_count == 3 && !holds_rgb();
  const size_t unit_height = 8 * most_down;
  charged_parallel_for(threads, i64(units_down), [&](int, i64 unit_row) {
    Buffer planes(3 * width);
    const size_t top = size_t(unit_row) * unit_height;
    for (size_t y = top; y < std::min(top + unit_height, height); ++y) {
      for (int plane = 0; plane < 3; ++plane)
        upsample(plane % component_count, y, &planes[size_t(plane) * width]);
      store_colours(planes.data(), width, is_ycbcr, rgb + y * stride);
    }
  });
}

}  // namespace gc::reader
