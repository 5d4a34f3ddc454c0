#include "device_plan.h"

#include "../reader/models.h"
#include "../reader/preview.h"

namespace gc::batch {
namespace {

using namespace reader;

constexpr u64 kMostBytes = 1 << 30;  // of one job, and of one launch; the offsets have 31 bits
constexpr u64 kPlannedAtOnce = 256;

u64 aligned(u64 bytes) { return (bytes + 15) / 16 * 16; }

}  // namespace

u64 DevicePlan::Entry::coded_bytes() const {
  return aligned(u64(coded_width) * coded_rows * plan->arrangement.coded.pixel_bytes());
}

void DevicePlan::Entry::measure() {
  const Arrangement& arrangement = plan->arrangement;
  const Rect covered = plan->covered, touched = plan->touched;
  if (arrangement.packing == Packing::kPalette) palette = read_palette(plan->stored);
  value_tables = read_value_tables(plan->stored, arrangement);
  coded_width = u32(divided_up(u64(covered.width), u64(arrangement.side())));
  coded_rows = u32(divided_up(u64(covered.height), u64(arrangement.side())));
  // The coder also reads the guide one row further down.
  coded_rows +=
      arrangement.is_guided && u32(covered.y + covered.height) < plan->stored.shape.height;
  const u64 pixels = u64(coded_width) * coded_rows;
  if (product(pixels, 4 * plan->stored.shape.pixel_bytes()) > kMostBytes)
    fail(GPUCODEC_LIMIT, "the picture is too large for a batch");
  if (!arrangement.groups.empty())
    decoded_bytes = coded_bytes() + aligned(2 * arrangement.keyed_channels.size() * pixels);

  table_bytes = aligned(arrangement.coded.channels * sizeof(ChannelSource));
  table_bytes += aligned(4 * palette.size()) + (arrangement.is_guided ? aligned(3 * pixels) : 0);
  for (const Words& table : value_tables) table_bytes += aligned(4 * table.size());
  for (size_t group = 0; group < arrangement.groups.size(); ++group) {
    table_bytes += aligned(sizeof(Model)) + aligned(sizeof(TokenTables));
    if (has_maps(arrangement.groups[group]))
      table_bytes += u64(arrangement.groups[group].layout.planes) * kMapLength * sizeof(u16);
    for (i32 row = touched.y; row < touched.y + touched.height; ++row)
      for (i32 column = touched.x; column < touched.x + touched.width; ++column)
        table_bytes += aligned(plan->tiles.cursor(group, u64(column), u64(row)).left());
  }
  // With tiles of a few pixels, the lists of tiles are larger than the picture.
  if (table_bytes + 64 * arrangement.groups.size() * tiles_per_group() > kMostBytes / 2)
    fail(GPUCODEC_LIMIT, "the picture is too large for a batch");
}

DevicePlan::DevicePlan(const FileBatch& batch, const Job* first_job, const i64* first_offset,
                       i64 count, u64 max_bytes)
    : batch(batch),
      jobs(first_job, first_job + count),
      offsets(first_offset, first_offset + count),
      entries(size_t(count)) {
  u64 tile_count = 0, table_bytes = 0;
  for (; job_count < count; ++job_count) {
    if (u64(job_count) % kPlannedAtOnce == 0) {
      bool failed[kPlannedAtOnce] = {};
      const i64 planned = std::min<i64>(kPlannedAtOnce, count - job_count);
      batch.for_each(&jobs[size_t(job_count)], planned, failed, [&](i64 index) {
        const size_t at = size_t(job_count + index);
        entries[at].plan.emplace(batch.picture_of(jobs[at]), jobs[at].region());
        entries[at].measure();
      });
      for (i64 index = 0; index < planned; ++index)
        if (failed[index]) entries[size_t(job_count + index)].plan.reset();
    }
    Entry& entry = entries[size_t(job_count)];
    if (!entry) continue;
    const u64 total = table_bytes + 64 * tile_count + decoded_bytes;
    if (total && total + entry.table_bytes + entry.decoded_bytes > std::min(max_bytes, kMostBytes))
      break;
    const u64 groups = entry.plan->arrangement.groups.size();
    entry.first_share =
        u64(std::exchange(share_count, share_count + i64(groups * entry.shares_per_group())));
    entry.first_tile = std::exchange(tile_count, tile_count + groups * entry.tiles_per_group());
    entry.tables_at = std::exchange(table_bytes, table_bytes + entry.table_bytes);
    entry.decoded_at = std::exchange(decoded_bytes, decoded_bytes + entry.decoded_bytes);
    most_words = std::max(most_words, bytes_in(entry.plan->covered, entry.plan->stored.shape) / 4);
  }
  tiles_at = aligned(u64(share_count) * sizeof(Share));
  spans_at = tiles_at + aligned(tile_count * sizeof(Rect));
  unpackings_at = spans_at + aligned(tile_count * 2 * sizeof(i64));
  const u64 tables_at = unpackings_at + aligned(u64(job_count) * sizeof(Unpacking));
  for (Entry& entry : entries) entry.tables_at += tables_at;
  upload_bytes = tables_at + table_bytes;
}

// Writes one job's part of the upload, in the order in which Entry::measure counts it.
class DevicePlan::Writer {
 public:
  Writer(const DevicePlan& device_plan, i64 index, u8* upload)
      : whole(device_plan),
        index(index),
        entry(whole.entries[size_t(index)]),
        plan(*entry.plan),
        arrangement(plan.arrangement),
        upload(upload),
        next(entry.tables_at) {}

  void write() {
    write_groups(arrangement.is_guided ? write_guide() + 1 : 0);
    const Shape& shape = plan.stored.shape;
    const bool is_rgbe = shape.type == GPUCODEC_RGBE;
    Unpacking unpacking = {};
    unpacking.out = whole.offsets[size_t(index)];
    unpacking.transform = arrangement.packing == Packing::kMosaic    ? Unpacking::kMosaic
                          : arrangement.packing == Packing::kPalette ? Unpacking::kPalette
                                                                     : Unpacking::kPlain;
    unpacking.width = plan.covered.width;
    unpacking.height = plan.covered.height;
    unpacking.coded_width = i32(entry.coded_width);
    unpacking.channels = is_rgbe ? 1 : i32(shape.channels);
    unpacking.sample_bytes = is_rgbe ? 4 : shape.sample().bytes;
    unpacking.region = plan.region;
    unpacking.region.x -= plan.covered.x;
    unpacking.region.y -= plan.covered.y;
    unpacking.sources = write_sources();
    unpacking.palette = add(entry.palette.data(), 4 * entry.palette.size());
    unpacking.palette_size = i32(entry.palette.size());
    unpacking.has_checksum = plan.covers_all();
    store(upload + whole.unpackings_at + u64(index) * sizeof(Unpacking), unpacking);
  }

 private:
  const DevicePlan& whole;
  const i64 index;
  const Entry& entry;
  const Plan& plan;
  const Arrangement& arrangement;
  u8* const upload;
  u64 next;

  i32 reserve(u64 bytes) { return i32(std::exchange(next, next + aligned(bytes))); }

  i32 add(const void* data, u64 bytes) {
    const i32 at = reserve(bytes);
    if (bytes) std::memcpy(upload + at, data, size_t(bytes));
    return at;
  }

  i32 write_guide() {
    Arena arena;
    Preview preview(plan.stored, nullptr, arena);
    arena.allocate();
    Rect rect = plan.covered;
    rect.height = i32(entry.coded_rows);
    return add(preview.decode(rect), 3 * u64(entry.coded_width) * entry.coded_rows);
  }

  void write_groups(i32 guide) {
    const Buffer bitmaps = read_bitmaps(plan.stored, arrangement);
    const u8* next_bitmap = bitmaps.data();
    Cursor models = models_of(plan);
    for (size_t number = 0; number < arrangement.groups.size(); ++number) {
      const Group& group = arrangement.groups[number];
      Share share = {};
      share.pixels = i64(entry.decoded_at + (group.is_keyed ? entry.coded_bytes() : 0));
      share.width = i32(entry.coded_width);
      share.height = i32(entry.coded_rows);
      share.guide = guide;
      share.faults = i32(2 * index);
      Model model = {};
      model.layout = group.layout;
      share.entries = reserve(sizeof(TokenTables));
      TokenTables& tables = *new (upload + share.entries) TokenTables();
      if (plan.tiles.is_any_coded)
        read_model(models, group.layout, arrangement.is_guided, model, tables);
      share.model = add(&model, sizeof model);
      if (has_maps(group)) {
        share.maps = reserve(u64(group.layout.planes) * kMapLength * sizeof(u16));
        fill_maps(group, next_bitmap, reinterpret_cast<u16*>(upload + share.maps));
      }
      write_tiles(number, share);
    }
    if (models.left()) damaged("its MODL chunk is malformed");
  }

  void write_tiles(size_t group, Share share) {
    const Rect touched = plan.touched;
    const u64 count = entry.tiles_per_group(), first = entry.first_tile + group * count;
    for (u64 number = 0; number < count; ++number) {
      const u64 column = u64(touched.x) + number % u64(touched.width);
      const u64 row = u64(touched.y) + number / u64(touched.width);
      Rect rect = plan.tiles.rect(column, row);
      rect.x -= touched.x * i32(plan.tiles.width);
      rect.y -= touched.y * i32(plan.tiles.height);
      store(upload + whole.tiles_at + (first + number) * sizeof(Rect), rect);
      Cursor bytes = plan.tiles.cursor(group, column, row);
      const i64 span[2] = {reserve(bytes.left()), i64(bytes.left())};
      bytes.copy_to(upload + span[0], bytes.left());
      std::memcpy(upload + whole.spans_at + (first + number) * sizeof span, span, sizeof span);
      if (number % kTilesPerShare) continue;
      share.first_tile = i32(first + number);
      share.tiles = i32(std::min<u64>(count - number, kTilesPerShare));
      const u64 at = entry.first_share + group * entry.shares_per_group() + number / kTilesPerShare;
      store(upload + at * sizeof(Share), share);
    }
  }

  i32 write_sources() {
    const i32 pixel_bytes = i32(arrangement.coded.pixel_bytes());
    const bool is_rgbe = arrangement.coded.type == GPUCODEC_RGBE;
    const i32 bytes = is_rgbe ? 4 : arrangement.coded.sample().bytes;
    const i32 key_bytes = i32(2 * arrangement.keyed_channels.size());
    ChannelSource sources[kMostChannels] = {};
    size_t keyed = 0;
    for (i32 channel = 0; channel < pixel_bytes / bytes; ++channel) {
      const ChannelCoding coding =
          arrangement.codings.empty() ? ChannelCoding() : arrangement.codings[size_t(channel)];
      ChannelSource& source = sources[channel];
      source = {bytes == 4 ? ChannelSource::kU32 : ChannelSource::kU16, coding.number,
                i32(entry.decoded_at) + channel * bytes, pixel_bytes, 0};
      if (coding.mode == ChannelMode::kConstant) source.kind = ChannelSource::kConstant;
      if (coding.mode == ChannelMode::kSame) source = sources[coding.number];
      if (coding.mode == ChannelMode::kHighBits)
        source.kind = ChannelSource::kHighBits, source.at += 2;
      if (!coding.is_keyed()) continue;
      const Words& table = entry.value_tables[keyed];
      source = {table.empty() ? ChannelSource::kFloat16 : ChannelSource::kTable, u32(table.size()),
                i32(entry.decoded_at + entry.coded_bytes() + 2 * keyed++), key_bytes,
                add(table.data(), 4 * table.size())};
    }
    return add(sources, arrangement.coded.channels * sizeof(ChannelSource));
  }
};

void DevicePlan::write(u8* upload, bool* failed, u64* checksums) const {
  for (i64 index = 0; index < job_count; ++index) failed[index] = !entries[size_t(index)];
  batch.for_each(jobs.data(), job_count, failed,
                 [&](i64 index) { Writer(*this, index, upload).write(); });
  for (i64 index = 0; index < job_count; ++index) {
    const Entry& entry = entries[size_t(index)];
    checksums[index] = !failed[index] && entry.plan->covers_all() ? entry.plan->stored.checksum : 0;
    if (!failed[index]) continue;
    // A share with no tiles and a picture with no pixels give the device nothing to do.
    Unpacking nothing = {};
    nothing.sample_bytes = 1;
    store(upload + unpackings_at + u64(index) * sizeof(Unpacking), nothing);
    if (!entry) continue;
    Share idle = {};
    idle.model = idle.entries = i32(entry.tables_at);
    const u64 shares = entry.plan->arrangement.groups.size() * entry.shares_per_group();
    for (u64 at = entry.first_share; at < entry.first_share + shares; ++at)
      store(upload + at * sizeof(Share), idle);
  }
}

}  // namespace gc::batch
