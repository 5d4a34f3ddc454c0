// A worker takes a tile or two through every step, while they are in its cache: each group's
// entropy decoding, the table lookups and fills, the unpacking and the checksum.
#include "run.h"

#include <algorithm>

#include "../cpu/aligned.h"
#include "arena.h"
#include "models.h"
#include "packing.h"
#include "preview.h"
#include "value_tables.h"
#include "xxh3.h"

namespace gc::reader {
namespace {

constexpr int kTilesAtOnce = 2;
constexpr u64 kSamplesPerThread = 1
                                  << 15;  // with fewer, starting a thread costs more than it saves

struct GroupTables {
  Model model;
  const u16* maps;
  alignas(64) DecodingTables tables;
};

// One tile that is being decoded.
struct TileState {
  u64 column, row;
  Rect rect;      // in the coded picture, from the corner of what is covered
  Picture coded;  // its pixels: the result itself, or the worker's own
  Rect place;     // in those
  u8 *keys, *room;

  u8* coded_row(int y, u64 pixel_bytes) const {
    return coded.pixels + (u64(place.y + y) * u64(coded.width) + u64(place.x)) * pixel_bytes;
  }
};

class Runner {
 public:
  Runner(const Plan& plan, bool as_float32, const u8* supplied_preview, u8* out, size_t stride)
      : plan(plan),
        arrangement(plan.arrangement),
        shape(plan.stored.shape),
        settings(plan.stored.file->settings),
        kernels(*settings.kernels),
        as_float32(as_float32 && shape.type != GPUCODEC_FLOAT32),
        is_packed(arrangement.packing != Packing::kPlain || arrangement.coded.type != shape.type),
        fills(arrangement.fills()),
        tile_count(i64(plan.touched.width) * plan.touched.height),
        row_bytes(u64(plan.covered.width) * shape.pixel_bytes()),
        out_row_bytes(u64(plan.region.width) *
                      (as_float32 ? shape.as_float32() : shape).pixel_bytes()),
        stride(stride ? stride : out_row_bytes),
        out(out) {
    const u64 samples = u64(plan.covered.width) * u64(plan.covered.height) * shape.channels;
    workers = workers_for(settings.threads, std::min(tile_count, i64(samples / kSamplesPerThread)));
    if (arrangement.packing == Packing::kPalette) palette = read_palette(plan.stored);
    value_tables = read_value_tables(plan.stored, arrangement);
    if (arrangement.is_guided) preview.emplace(plan.stored, supplied_preview, arena);
    allocate();
    read_groups();
    if (preview) guide = preview->decode(with_row_below());
  }

  void run() {
    // The last few tiles are decoded singly, so that the workers finish together.
    const i64 singles = workers > 1 ? std::min<i64>(tile_count, 2 * workers) : 0;
    const i64 pairs = kernels.tiles_at_once > 1 ? (tile_count - singles) / 2 : 0;
    std::atomic<u64> checksum{0};
    charged_parallel_for(workers, tile_count - pairs, [&](int worker, i64 job) {
      checksum +=
          job < pairs ? decode_tiles(worker, 2 * job, 2) : decode_tiles(worker, pairs + job, 1);
    });
    if (plan.covers_all() && !passes(checksum + checksum_of_split_words(), plan.stored.checksum))
      damaged("its pixels fail their checksum");
    if (result != out) deliver();
  }

 private:
  const Plan& plan;
  const Arrangement& arrangement;
  const Shape shape;
  const Settings& settings;
  const ReaderKernels& kernels;
  const bool as_float32, is_packed;
  const Vector<Fill> fills;
  const i64 tile_count;
  const u64 row_bytes;  // of the result
  const u64 out_row_bytes, stride;
  u8* const out;

  int workers;
  Words palette;
  Vector<Words> value_tables;
  Arena arena;
  std::optional<Preview> preview;
  const u8* guide = nullptr;
  u8* result;  // what is covered, in the stored type
  GroupTables* groups;
  u16* maps;
  u8* scratch;
  // Each worker's scratch: the kernels' own, and then for each tile its bytes, keys and pixels.
  size_t room_bytes, key_bytes, coded_bytes, worker_bytes;

  Rect with_row_below() const {
    Rect rect = plan.covered;
    rect.height += u32(rect.y + rect.height) < shape.height;
    return rect;
  }

  void allocate() {
    const u64 pixels = u64(plan.tiles.width) * plan.tiles.height;
    const auto in_lines = [](u64 bytes) { return size_t(divided_up(bytes, 64) * 64); };
    room_bytes = in_lines(2 * kChannels * pixels + kSlackBytes);
    key_bytes = in_lines(2 * arrangement.keyed_channels.size() * pixels);
    coded_bytes = in_lines(is_packed ? arrangement.coded.pixel_bytes() * pixels : 0);
    worker_bytes = kTilesAtOnce * (kTileScratchBytes + room_bytes + key_bytes + coded_bytes);
    u64 mapped_planes = 0;
    for (const Group& group : arrangement.groups)
      if (has_maps(group)) mapped_planes += u64(group.layout.planes);

    const bool is_direct = plan.covered == plan.region && !as_float32 && stride == row_bytes;
    const size_t result_at =
        arena.reserve(is_direct ? 0 : product(row_bytes, u64(plan.covered.height)));
    const size_t groups_at = arena.reserve(arrangement.groups.size() * sizeof(GroupTables));
    const size_t maps_at = arena.reserve(mapped_planes * kMapLength * sizeof(u16));
    workers = affordable_threads(workers, worker_bytes, arena.reserved());
    const size_t scratch_at = arena.reserve(u64(workers) * worker_bytes);
    arena.allocate();
    ask_for_huge_pages(arena.at(0), groups_at);  // the preview and the result, which are all used
    result = is_direct ? out : arena.at(result_at);
    groups = arena.at<GroupTables>(groups_at);
    maps = arena.at<u16>(maps_at);
    scratch = arena.at(scratch_at);
  }

  void read_groups() {
    const Buffer bitmaps = read_bitmaps(plan.stored, arrangement);
    const u8* next_bitmap = bitmaps.data();
    Cursor models = models_of(plan);
    u16* next_map = maps;
    GroupTables* tables = groups;
    for (const Group& group : arrangement.groups) {
      tables->model.layout = group.layout;
      if (plan.tiles.is_any_coded)
        read_model(models, group.layout, arrangement.is_guided, tables->model, tables->tables);
      tables->maps = has_maps(group) ? next_map : nullptr;
      if (tables->maps) {
        fill_maps(group, next_bitmap, next_map);
        next_map += size_t(group.layout.planes) * kMapLength;
      }
      ++tables;
    }
    if (models.left()) damaged("its MODL chunk is malformed");
  }

  TileState begin_tile(i64 number, u8* memory) const {
    TileState tile;
    tile.column = u64(plan.touched.x + number % plan.touched.width);
    tile.row = u64(plan.touched.y + number / plan.touched.width);
    tile.rect = plan.tiles.rect(tile.column, tile.row);
    tile.rect.x -= plan.touched.x * i32(plan.tiles.width);
    tile.rect.y -= plan.touched.y * i32(plan.tiles.height);
    tile.rect.width = std::min(tile.rect.width, plan.covered.width - tile.rect.x);
    tile.rect.height = std::min(tile.rect.height, plan.covered.height - tile.rect.y);
    tile.room = memory;
    tile.keys = memory + room_bytes;
    if (is_packed) {
      tile.coded = {tile.keys + key_bytes, nullptr, tile.rect.width, tile.rect.height};
      tile.place = {0, 0, tile.rect.width, tile.rect.height};
    } else {
      tile.coded = {result, guide, plan.covered.width, with_row_below().height};
      tile.place = tile.rect;
    }
    return tile;
  }

  // Returns the tiles' share of the checksum.
  u64 decode_tiles(int worker, i64 first, int count) const {
    u8* const memory = scratch + size_t(worker) * worker_bytes;
    TileState tiles[kTilesAtOnce];
    for (int i = 0; i < count; ++i)
      tiles[i] = begin_tile(first + i, memory + kTilesAtOnce * kTileScratchBytes +
                                           size_t(i) * (room_bytes + key_bytes + coded_bytes));
    for (size_t group = 0; group < arrangement.groups.size(); ++group) {
      CodedTile coded[kTilesAtOnce];
      for (int i = 0; i < count; ++i) coded[i] = coded_tile_of(tiles[i], group);
      if (!kernels.decode_tiles(coded, count, groups[group].model, groups[group].tables, memory))
        undecodable();
    }
    u64 checksum = 0;
    for (int i = 0; i < count; ++i)
      for (int y = 0; y < tiles[i].rect.height; ++y) checksum += finish_row(tiles[i], y, memory);
    return checksum;
  }

  [[noreturn]] static void undecodable() { damaged("one of its tiles does not decode"); }

  CodedTile coded_tile_of(const TileState& tile, size_t group) const {
    const Bytes bytes = plan.tiles.bytes(group, tile.column, tile.row, tile.room);
    CodedTile coded = {tile.coded, tile.place, bytes.data, i64(bytes.size)};
    if (arrangement.groups[group].is_keyed) {
      coded.picture = {tile.keys, nullptr, tile.rect.width, tile.rect.height};
      coded.rect = {0, 0, tile.rect.width, tile.rect.height};
    }
    coded.picture.maps = groups[group].maps;
    return coded;
  }

  // Returns the row's share of the checksum.
  u64 finish_row(const TileState& tile, int y, u8* spare) const {
    const i64 width = tile.rect.width, pixel_bytes = i64(arrangement.coded.pixel_bytes());
    u8* const coded = tile.coded_row(y, u64(pixel_bytes));
    if (const i64 keyed = i64(value_tables.size()))
      look_up_keys(tile.keys + 2 * keyed * width * y, {coded, width, pixel_bytes}, spare);
    fill_stretch({coded, width, pixel_bytes}, fills.data(), i64(fills.size()));

    const int side = arrangement.side(), left = side * tile.rect.x, top = side * (tile.rect.y + y);
    const i64 count = std::min<i64>(side * width, plan.covered.width - left);
    u64 checksum = 0;
    for (int row = top; row < std::min(top + side, plan.covered.height); ++row) {
      const u64 start = u64(row) * row_bytes + u64(left) * shape.pixel_bytes();
      if (is_packed) unpack(coded, row > top, count, result + start);
      const u64 first = divided_up(start, 4), end = (start + u64(count) * shape.pixel_bytes()) / 4;
      if (plan.covers_all() && first < end)
        checksum += kernels.checksum(result + 4 * first, i64(first), i64(end - first));
    }
    return checksum;
  }

  void look_up_keys(u8* keys, const Channel& pixels, u8* spare) const {
    const i64 keyed = i64(value_tables.size());
    const auto is_float16 = [](const Words& table) { return table.empty(); };
    const i64 float16s = std::count_if(value_tables.begin(), value_tables.end(), is_float16);
    if (4 * float16s == pixels.stride)
      return kernels.widen_float16s(keys, pixels.first, keyed * pixels.count);
    if (float16s) kernels.widen_float16s(keys, spare, keyed * pixels.count);
    for (i64 place = 0; place < keyed; ++place) {
      const Words& table = value_tables[size_t(place)];
      const Channel words = {pixels.first + 4 * arrangement.keyed_channels[size_t(place)],
                             pixels.count, pixels.stride};
      if (is_float16(table)) {
        for (i64 x = 0; x < words.count; ++x)
          std::memcpy(words.first + x * words.stride, spare + 4 * (x * keyed + place), 4);
      } else if (!look_up_stretch({keys + 2 * place, pixels.count, 2 * keyed}, table.data(),
                                  i64(table.size()), words)) {
        undecodable();
      }
    }
  }

  void unpack(u8* coded, bool is_bottom, i64 count, u8* to) const {
    if (arrangement.packing == Packing::kPlain) {
      from_coded(coded, shape.sample(), count * shape.channels, to);
    } else if (arrangement.packing == Packing::kMosaic) {
      from_cells(coded, is_bottom, shape.sample(), count, to);
    } else if (!from_palette(coded, palette.data(), i64(palette.size()), shape.channels, count,
                             to)) {
      undecodable();
    }
  }

  // Returns the checksum share of the words that straddle two tiles or rows. The last word is
  // padded with zeros.
  u64 checksum_of_split_words() const {
    const u64 step = plan.tiles.width * u64(arrangement.side()) * shape.pixel_bytes();
    const u64 size = row_bytes * shape.height;
    u64 checksum = 0, next_word = 0;
    for (u64 row = 0; row < size && (row_bytes % 4 || step % 4); row += row_bytes)
      for (u64 start = row; start < row + row_bytes; start += step) {
        const u64 seam = std::min(start + step, row + row_bytes), word = seam / 4;
        if (seam % 4 == 0 || word < next_word) continue;
        u32 value = 0;
        std::memcpy(&value, result + 4 * word, size_t(std::min<u64>(4, size - 4 * word)));
        checksum += generic::checksum_term(value, u32(word));
        next_word = word + 1;
      }
    return checksum;
  }

  // Cuts the region out of the result, and converts it.
  void deliver() const {
    const Rect region = plan.region;
    const u8* const corner = result + u64(region.y - plan.covered.y) * row_bytes +
                             u64(region.x - plan.covered.x) * shape.pixel_bytes();
    const i64 count = i64(region.width) * (shape.type == GPUCODEC_RGBE ? 1 : shape.channels);
    const int bands = workers_for(workers, i64(out_row_bytes) * region.height >> 20);
    charged_parallel_for(bands, bands, [&](int, i64 band) {
      for (i64 y = region.height * band / bands; y < region.height * (band + 1) / bands; ++y) {
        const u8* const from = corner + u64(y) * row_bytes;
        if (as_float32) {
          to_float32(kernels, from, shape.type, count, out + u64(y) * stride);
        } else {
          std::memcpy(out + u64(y) * stride, from, size_t(out_row_bytes));
        }
      }
    });
  }
};

}  // namespace

void run(const Plan& plan, bool as_float32, const u8* preview, u8* out, size_t stride) {
  Runner(plan, as_float32, preview, out, stride).run();
}

}  // namespace gc::reader
