// Decodes one or two tiles at a time. Compiled once for each instruction set.
//
// Where measurements showed a gain, the common layouts get specialised code, and parts are
// unrolled.
#if defined(__AVX2__) && !defined(GC_SANITIZED)
#define GC_UNROLL_PARTS
#endif
#include "pop.h"
#include "tile.h"

namespace gc {
namespace GC_TARGET {
namespace {

// Only a tile that is decoded alone may have copies, and only a tile with copies may have one state
// for all its lanes.
template <int Tiles, bool MayShare>
struct Reader : TileSymbols<Tiles> {
  static constexpr bool kReads = true;
  const DecodingTables& tables;
  const u64 flags;
  const u8 *words[Tiles], *limits[Tiles];
  PartStates states[Tiles * kParts];
  u32 shared_state;
  Lanes asked[kParts];  // contexts, for the shared state

  Reader(const Tile* tiles, const CodedTile* coded, const DecodingTables& tables, bool has_flags)
      : TileSymbols<Tiles>(tiles),
        tables(tables),
        flags(has_flags ? load_unaligned<u64>(coded->bytes) : 0) {
    for (int tile = 0; tile < Tiles; ++tile) {
      const u8* const start = coded[tile].bytes + (has_flags ? kFlagBytes : 0);
      words[tile] = start + (is_shared() ? 4 : kStateBytes);
      limits[tile] = coded[tile].bytes + coded[tile].size;
      shared_state = load_unaligned<u32>(start);
      for (int part = 0; part < kParts; ++part)
        states[tile * kParts + part].start(start + 4 * kWidth * part);
    }
  }

  GC_INLINE bool begin(int now) {
    this->step = now;
    return words[0] <= limits[0] && words[Tiles - 1] <= limits[Tiles - 1];
  }
  GC_INLINE bool is_quiet(int step) const { return flags & ~kOneState & quiet_flag(step); }
  GC_INLINE bool is_shared() const { return MayShare && flags & kOneState; }

  GC_INLINE void ask(int part, Lanes context) {
    if (is_shared()) {
      asked[part] = context;
    } else {
      states[part].ask(context);
    }
  }

  GC_INLINE Lanes pop(int part) {
    return is_shared() ? pop_shared(&tables, asked[part])
                       : states[part].pop(tables, words[part / kParts]);
  }

  GC_INLINE Lanes pop_bits(int part, Lanes count) {
    return is_shared() ? pop_shared(nullptr, count)
                       : states[part].pop_bits(count, words[part / kParts]);
  }

  GC_INLINE Lanes peek(int part) const { return states[part].peek(); }
  GC_INLINE void skip(int part, Lanes count) { states[part].pop_bits(count, words[part / kParts]); }

  GC_INLINE Lanes pop_shared(const DecodingTables* from, Lanes wanted) {
    i16 values[kWidth];
    store(values, wanted);
    OneState shared = {shared_state};  // a copy, so that this reader's address does not escape
    words[0] = shared.pop(from, values, words[0]);
    shared_state = shared.state;
    return load(values);
  }

  template <int Count>
  GC_INLINE void put(int part, int channels, const U16s& pixel) {
    GC_UNROLL
    for (int plane = 0; plane < Count; ++plane)
      if (plane < channels) store(this->keys(plane, part), pixel.part[plane]);
  }

  GC_INLINE void end(int) {}

  bool has_ended_well() const {
    bool are_spent = true;
    for (const PartStates& part : states) are_spent &= part.are_spent();
    const bool are_used_up = words[0] == limits[0] && words[Tiles - 1] == limits[Tiles - 1];
    return are_used_up && (is_shared() ? shared_state == kStateFloor : are_spent);
  }
};

// Reads coded tiles, and delivers their pixels.
template <int Tiles>
class TileReading {
 public:
  const Tile* tiles;
  const CodedTile* coded;
  const Model& model;
  const DecodingTables& tables;

  bool run() const {
    if (!with_coder(*tiles, model.layout, [&](auto* coder) { return read(coder); })) return false;
    for (int tile = 0; tile < Tiles; ++tile) tiles[tile].deliver_steps();
    return true;
  }

 private:
  template <class Coder>
  bool read(const Coder* coder) const {
#if defined(GC_UNROLL_PARTS)
    constexpr bool kIsRgbe = Coder::kTurnsEach == 1;
    if constexpr (Tiles == 1)
      if (model.layout.copies) {
        if constexpr (!kIsRgbe)
          if (model.layout.planes == 3) return read(coder, Known<3, true>());
        return read(coder, Known<kIsRgbe ? kChannels : kUnknown, true>());
      }
    if constexpr (kIsRgbe) {
      return read(coder, Known<kChannels, false>());
    } else {
      return with_count(model.layout.planes,
                        [&](auto planes) { return read(coder, Known<planes.value, false>()); });
    }
#else
    return read(coder, Known<kUnknown, Tiles == 1 ? kUnknown : 0>());
#endif
  }

  template <class Coder, int Channels, int Copies>
  bool read(const Coder* coder, Known<Channels, Copies> known) const {
    Reader<Tiles, Copies && !Coder::kRice> reader(tiles, coded, tables, model.layout.copies);
    if (Coder::kRice && reader.flags & kOneState) return false;
    return scan_with(coder, known, *tiles, model, reader) && reader.has_ended_well();
  }
};

bool is_coded(const Tile& tile, const CodedTile& coded) {
  return coded.size != tile.pixel_bytes() && coded.size < tile.raw_bytes();
}

bool decode_alone(const Tile& tile, const CodedTile& coded, const Model& model,
                  const DecodingTables& tables) {
  if (is_coded(tile, coded)) return TileReading<1>{&tile, &coded, model, tables}.run();
  if (coded.size == tile.pixel_bytes()) {
    tile.load_constant(coded.bytes, model.layout);
  } else if (coded.size == tile.raw_bytes()) {
    tile.load_raw(coded.bytes);
  }
  return coded.size <= tile.raw_bytes();
}

}  // namespace

bool decode_tiles(const CodedTile* coded, int count, const Model& model,
                  const DecodingTables& tables, void* scratch) {
  const auto tile_at = [&](int number) {
    return Tile(coded[number].picture, model.layout, coded[number].rect,
                static_cast<TileScratch*>(scratch) + number);
  };
  if constexpr (kTakesTwins)
    if (count == 2 && !model.layout.copies && coded[0].rect.width == coded[1].rect.width &&
        coded[0].rect.height == coded[1].rect.height) {
      const Tile twins[2] = {tile_at(0), tile_at(1)};
      if (is_coded(twins[0], coded[0]) && is_coded(twins[1], coded[1]))
        return TileReading<2>{twins, coded, model, tables}.run();
    }
  for (int number = 0; number < count; ++number) {
    const Tile tile(coded[number].picture, model.layout, coded[number].rect, scratch);
    if (!decode_alone(tile, coded[number], model, tables)) return false;
  }
  return true;
}

}  // namespace GC_TARGET
}  // namespace gc
