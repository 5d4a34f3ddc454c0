// The wavefront scan of one tile, shared by encoder and decoder, CPU and GPU, RGBE and planes.
//
// A Symbols class supplies the pixels and their codes. Every such class has:
//   kTiles                    1, or 2 for two tiles of one size whose steps alternate, so that
//                             each hides the other's latency. The second tile's parts come last.
//   begin(step)               false abandons the tile
//   guide(part, ahead)        the preview's pixels, of this step or the next
// The encoder's class also has:
//   pixel<Count>(part)        the first Count u16s of the pixels
//   note(part, row, code)     one of the next rows of codes
//   keep(rows)                makes those rows final
//   end(step, is_quiet)
// The decoder's class also has:
//   is_quiet(step)
//   ask(part, context)        starts the lookup of the next symbols; other work hides its latency
//   pop(part), pop_bits(part, count)     in the order of the parts
//   peek(part), skip(part, count)        the states' low bits; as pop_bits, with no result
//   put<Count>(part, channels, u16s), end(step)
#pragma once
#include "copies.h"
#include "rgbe_coder.h"
#include "rice_coder.h"

namespace gc {
namespace GC_TARGET {

// Returns the flag of the chunk that holds this step. The last chunk is longer than the others.
GC_INLINE u64 quiet_flag(int step) { return 1ull << smaller(step / kQuietSteps, 63); }

// Counts the rows of codes, and discards those of each chunk of steps that turns out to be quiet.
struct RowCounter {
  int rows = 0, chunk_start = 0;
  bool is_loud = true;
  u64 flags = 0;

  GC_INLINE void keep(int count) { rows += count; }

  GC_INLINE void end_step(int step, int steps, bool is_quiet) {
    is_loud |= !is_quiet;
    if (step + 1 < steps && quiet_flag(step + 1) == quiet_flag(step)) return;
    if (!is_loud) flags |= quiet_flag(step), rows = chunk_start;
    chunk_start = rows, is_loud = false;
  }
};

template <class Coder, class Symbols, int Channels = kUnknown, int Copies = kUnknown>
class TileScan {
 public:
  GC_INLINE TileScan(const Model& model, Symbols& symbols, int channels, bool copies)
      : model(model), symbols(symbols), channels{channels}, copies{copies} {}

  GC_INLINE bool run(Recent* recent, Carried* carried, int width, int height) {
    WavefrontState front(recent, carried, width, height);
    for (int step = 0, steps = steps_of(width, height); step < steps; ++step)
      if (!take_step(front, step)) return false;
    return true;
  }

 private:
  static constexpr int kAllParts = Symbols::kTiles * kParts;
  static constexpr int kU16s = 2 * Coder::kTurnsEach;
  static constexpr int kMostTurns = kChannels * Coder::kTurnsEach;
  // The branch on escapes is often mispredicted, which discards all the work that follows it. The
  // next plane's Rice parameter depends on no other plane, so it is computed before that branch.
  static constexpr bool kAsksEarly = Coder::kRice && Symbols::kReads && kShareStride == 1;
  const Model& model;
  Symbols& symbols;
  const Setting<Channels> channels;
  const Setting<Copies> copies;
  bool has_new, is_loud, is_invalid = false;
  Mask is_new[kAllParts] = {};
  U16s copied[kAllParts] = {};

  GC_INLINE bool take_step(WavefrontState& front, int step) {
    if (!symbols.begin(step)) return false;
    has_new = is_loud = !copies;
    if constexpr (Coder::kGuided)
      GC_EACH_OF (part, kAllParts)
        front.position(part).remember(kGreenTrack, symbols.guide(part, 0).byte[1]);
    if (copies) {
      GC_EACH_OF (part, kAllParts) code_copies(front.position(part), step);
      if constexpr (!Symbols::kReads) symbols.keep(Coder::kRice ? 2 : 1);
      if (is_invalid) return false;
    }
    if (has_new) code_channels(front);
    if (copies)
      GC_EACH_OF (part, kAllParts) remember_copies(front.position(part));
    if constexpr (Symbols::kReads) {
      GC_EACH_OF (part, kAllParts)
        symbols.template put<kU16s>(part, channels, Coder::u16s_at(front.position(part)));
      symbols.end(step);
    } else {
      symbols.end(step, !is_loud);
    }
    front.advance<Symbols::kTiles>(channels, Coder::kGuided, !Coder::kRice || copies);
    return true;
  }

  GC_INLINE void code_copies(const ScanPosition& position, int step) {
    Lanes near[kChannels][6] = {};
    Likeness likeness;
    Matches matches;
    U16s& tracks = copied[position.part];
    if constexpr (!Symbols::kReads)
      tracks = Coder::tracks_of(symbols.template pixel<kU16s>(position.part));
    GC_UNROLL
    for (int track = 0; track < kChannels; ++track) {
      if (track && track >= channels) break;
      position.recall<6>(track, near[track]);
      likeness.add(near[track], track == 0);
      if constexpr (!Symbols::kReads) matches.add(tracks.part[track], near[track], track == 0);
    }
    const Mask asked = likeness.is_asked() & position.active & (Lanes(step) > 0);
    Lanes symbol = 0;
    if constexpr (Symbols::kReads) {
      if (!symbols.is_quiet(step)) {
        symbol = kNewPixel;
        if (kShareStride > 1 || any(asked)) {  // a GPU would pay more for the vote than it saves
          symbols.ask(position.part, select(asked, likeness.context(), kIdleContext));
          symbol = select(asked, symbols.pop(position.part), kNewPixel);
        }
        if (position.at_border) is_invalid |= any(names_a_missing_neighbour(position, symbol));
      }
      GC_UNROLL
      for (int track = 0; track < kChannels; ++track)
        if (track < channels) tracks.part[track] = likeness.named(symbol, near[track]);
    } else {
      symbol = select(asked, matches.symbol(likeness), kNewPixel);
      symbols.note(position.part, 0,
                   select(asked, likeness.context() << 8 | symbol, kIdleContext << 8));
      if constexpr (Coder::kRice) symbols.note(position.part, 1, 0);
      is_loud |= any(position.active & (symbol > 0));
    }
    is_new[position.part] = position.active & (symbol == kNewPixel);
    has_new |= any(is_new[position.part]);
  }

  // Where one of W and N is missing, the other is the expected neighbour.
  GC_INLINE static Mask names_a_missing_neighbour(const ScanPosition& position, Lanes symbol) {
    const Mask top = position.y == 0, left = position.x == 0,
               right = position.x == position.width - 1;
    return (((symbol & 1) == 1) & (top | left)) | ((symbol == 2) & (top | right));
  }

  GC_INLINE void remember_copies(const ScanPosition& position) {
    const Mask keeps = is_new[position.part];
    GC_UNROLL
    for (int track = 0; track < kChannels; ++track) {
      if (track >= channels) break;
      position.remember(track,
                        select(keeps, position.current(track), copied[position.part].part[track]));
      position.remember(kErrorTrack + track,
                        select(keeps, position.current(kErrorTrack + track), 0));
    }
  }

  GC_INLINE void code_channels(const WavefrontState& front) {
    const auto position_of = [&](int part) {
      ScanPosition position = front.position(part);
      if (copies) position.active = is_new[part];
      return position;
    };
    if constexpr (Symbols::kReads) {
      ScanPosition positions[kAllParts];
      Coder coders[kAllParts];
      GC_EACH_OF (part, kAllParts) positions[part] = position_of(part);
      take_turns<0>(positions, coders);
    } else {
      // The encoder knows the pixel, so a part need not wait for the others.
      GC_EACH_OF (part, kAllParts) {
        const ScanPosition position[1] = {position_of(part)};
        Coder coder[1];
        if (kParts == 1 || any(position[0].active)) {
          take_turns<0>(position, coder);
        } else {
          pass_turns(position[0]);
        }
      }
      symbols.keep(channels * Coder::kTurnsEach);
    }
  }

  // Lists idle codes for a part that has nothing to code: at a tile's corners, or among copies.
  GC_INLINE void pass_turns(const ScanPosition& position) {
    for (int turn = 0; turn < channels * Coder::kTurnsEach; ++turn)
      symbols.note(position.part, turn, Coder::idle_code(turn));
  }

  template <int Turn, int Count>
  GC_INLINE void take_turns(const ScanPosition (&positions)[Count], Coder (&coders)[Count]) {
    if constexpr (!kAsksEarly || Turn == 0) ask<Turn>(positions, coders);
    if constexpr (kAsksEarly && Turn % 2 && Turn + 1 < kMostTurns)
      if (has_turn(Turn + 1)) ask<Turn + 1>(positions, coders);
    GC_EACH_OF (i, Count) coders[i].template code<Turn>(model, positions[i], symbols);
    if constexpr (Turn + 1 < kMostTurns)
      if (has_turn(Turn + 1)) take_turns<Turn + 1>(positions, coders);
  }

  template <int Turn, int Count>
  GC_INLINE void ask(const ScanPosition (&positions)[Count], Coder (&coders)[Count]) {
    GC_EACH_OF (i, Count) coders[i].template ask<Turn>(model, positions[i], symbols);
  }

  // Returns whether the turn is needed, given that the previous turn was.
  GC_INLINE bool has_turn(int turn) const {
    return turn % Coder::kTurnsEach || turn < channels * Coder::kTurnsEach;
  }
};

}  // namespace GC_TARGET
}  // namespace gc
