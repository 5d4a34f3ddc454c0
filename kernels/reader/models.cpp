#include "models.h"

#include <algorithm>

#include "../cpu/cells.h"

namespace gc::reader {
namespace {

constexpr int kRgbeFeatures[2][kChannels] = {{3, 6, 10, 15}, {13, 17, 14, 21}};   // by the guide
constexpr int kFeaturesOfPlanes[2][kChannels] = {{7, 13, 19, 19}, {4, 5, 6, 6}};  // by the coder
constexpr u8 kStopsPerCode[16] = {160, 72, 52, 42, 36, 32, 30, 29, 29, 30, 32, 35, 40, 48, 62, 90};
constexpr int kCopyTokens = 5, kTokenBits = 6, kSteepestSlope = 511;
constexpr u64 kCopyWeights[kCopyTokens] = {16, 2, 2, 1, 8};
constexpr u32 kSlots = 1 << kSlotBits;

// ---- Weights ----

struct DefaultWeights {
  int of[kChannels][kMaxFeatures] = {};

  DefaultWeights(const Layout& layout, bool is_guided) {
    if (!layout.planes) {
      const int near = is_guided ? 6 : 4;
      set(0, 0, {36, -16, 12});
      for (int channel = 1; channel < kChannels; ++channel) set(channel, 0, {-8, -24, 8});
      set(2, near - 1, {64, 8, 24, -8});
      set(3, near - 1, {40, 5, 15, -5});
      set(3, 2 * near, {24, 3, 9, -3});
    } else if (layout.rice && !layout.wraps) {
      for (int plane = 0; plane < kChannels; ++plane) set(plane, 0, {20, 20, -4, 12});
      set(1, 4, {48});
      set(2, 4, {32, 24});
    } else if (!layout.wraps) {
      of[1][10] = of[2][10] = 48;
    }
  }

  void set(int channel, int first, std::initializer_list<int> weights) {
    std::copy(weights.begin(), weights.end(), of[channel] + first);
  }
};

void read_weights(Cursor& cursor, bool is_guided, Model& model) {
  const Layout& layout = model.layout;
  const DefaultWeights defaults(layout, is_guided);
  const int* features = layout.planes ? kFeaturesOfPlanes[layout.rice] : kRgbeFeatures[is_guided];
  const int classes = layout.rice ? 1 : kClasses;
  for (int channel = 0; channel < (layout.planes ? layout.planes : kChannels); ++channel) {
    u8 changes[kMaxFeatures * kClasses];
    cursor.copy_to(changes, u64(features[channel] * classes));
    for (int feature = 0; feature < features[channel]; ++feature)
      for (int each = 0; each < classes; ++each)
        model.weights[channel][feature][each] =
            u8(defaults.of[channel][feature] + changes[feature * classes + each]);
  }
}

void read_lines(Cursor& cursor, Model& model) {
  model.first_exponent[0] = cursor.field<u8>();
  for (auto* lines : {model.slope, model.offset})
    for (int colour = 0; colour < 3; ++colour)
      for (int exponent = 0; exponent < 16; ++exponent) {
        const u16 value = cursor.field<u16>();
        if (lines == model.slope && value > kSteepestSlope) damaged("its MODL chunk is malformed");
        lines[colour][0][exponent] = u8(value);
        lines[colour][1][exponent] = u8(value >> 8);
      }
}

// ---- Frequencies ----

constexpr u32 first_symbol_of_token(int token) {
  return u32(std::max({token, 4 * (token - 12), 8 * (token - 16), 16 * (token - 20)}));
}

constexpr u32 first_folded_of(u32 symbol) {
  if (symbol < 64) return symbol;
  return symbol < 128 ? (32 + symbol % 32) << (symbol / 32 - 1)
                      : (16 + symbol % 16) << (symbol / 16 - 4);
}

// The part of each token's entry that tells its symbols.
struct TokenLabels {
  u32 of[kTokens] = {};

  constexpr TokenLabels() {
    for (int token = 0; token < kTokens; ++token) {
      const u32 raw = token < 16 ? 0 : token < 20 ? 2 : token < 24 ? 3 : 4;
      of[token] = raw << kRawShift | first_symbol_of_token(token) >> raw << kLeadShift;
    }
  }
};
constexpr TokenLabels kLabels;

// Returns how wide the bell of a context's default weights is.
u64 width_of(int context, bool is_planes) {
  constexpr int kBySafety[8] = {14, 12, 10, 8, 6, 4, 3, 2};
  if (is_planes) return ((4 + 2 * (context % 2)) << (context % kPlaneContexts / 2)) - 2;
  if (context < kExponentContexts) return u64(kBySafety[context % 8]);
  const int order = (context - kExponentContexts) % kMantissaContexts;
  return ((4 + order % 3) << (order / 3)) - 2;
}

void set_bell(u64 width, bool is_planes, u64* weights) {
  const u64 square = width * width;
  for (int token = 0; token < kTokens; ++token) {
    u32 first = first_symbol_of_token(token), end = first_symbol_of_token(token + 1);
    if (is_planes) first = first_folded_of(first), end = first_folded_of(end);
    const u64 distance = 9 * (first + (end - first) / 2);
    const u64 root = (square << 12) / (square + distance * distance);
    weights[token] = root * root * (end - first);
  }
}

// Each kind of table has these two functions, which set one context.
void set_context(DecodingTables& tables, int context, const u32* entries, int count) {
  fill_cells(entries, count, tables.by_cell[context]);
}
void copy_context(DecodingTables& tables, int context, i64 from) {
  std::copy_n(tables.by_cell[from], kCellStride, tables.by_cell[context]);
}
void set_context(TokenTables& tables, int context, const u32* entries, int count) {
  std::copy_n(entries, count, tables.by_token[context] + kTokens - count);
}
void copy_context(TokenTables& tables, int context, i64 from) {
  std::copy_n(tables.by_token[from], kTokens, tables.by_token[context]);
}

// Lets the tokens share the slots, and lists their entries from the rarest up.
void share_slots(const u64* weights, int count, u32* entries) {
  u64 sorted[kTokens], total = 0;
  // Later tokens are mostly rarer, so each of these is seldom moved far.
  for (int done = 0; done < count; ++done) {
    const int token = count - 1 - done;
    const u64 key = weights[token] << kTokenBits | u64(token);
    int place = done;
    for (; place && sorted[place - 1] > key; --place) sorted[place] = sorted[place - 1];
    sorted[place] = key;
    total += weights[token];
  }
  u32 sum = 0, cell = 0, start = 0;
  for (int place = 0; place < count; ++place) {
    const u64 share = (sorted[place] >> kTokenBits) * kSlots;
    sum += share < 2 * total ? 1 : u32(share / total);
    cell = std::max(cell + 1, std::min(sum, (sum + 8) / 16 + 120));
    const u32 end = place == count - 1 ? kSlots : cell < 128 ? cell : 16 * (cell - 120);
    entries[place] =
        (end - start) | start << kStartShift | kLabels.of[sorted[place] % (1 << kTokenBits)];
    start = end;
  }
}

// Reads the root weights of a range of contexts.
template <class Tables>
void read_tables(Cursor& cursor, int first, int last, bool is_planes, Tables& tables) {
  const int count = first == kFirstCopyContext ? kCopyTokens : kTokens;
  u8 all_steps[kFirstCopyContext * kTokens];
  cursor.copy_to(all_steps, u64((last - first) * count));
  u64 widths[kContexts] = {};  // of the contexts that have the default weights
  for (int context = first; context < last; ++context) {
    const u8* const steps = all_steps + (context - first) * count;
    u64 weights[kTokens];
    u8 root = 0, any = 0;
    for (int token = 0; token < count; ++token) {
      root = u8(root + steps[token]);
      any |= root;
      weights[token] = u64(root) * root;
    }
    if (!any) {
      widths[context] = count == kTokens ? width_of(context, is_planes) : 1;
      const i64 twin = std::find(widths + first, widths + context, widths[context]) - widths;
      if (twin < context) {
        copy_context(tables, context, twin);
        continue;
      }
      if (count == kTokens) {
        set_bell(widths[context], is_planes, weights);
      } else {
        std::copy_n(kCopyWeights, count, weights);
      }
    }
    u32 entries[kTokens];
    share_slots(weights, count, entries);
    set_context(tables, context, entries, count);
  }
}

template <class Tables>
void read_into(Cursor& cursor, const Layout& layout, bool is_guided, Model& model, Tables& tables) {
  model = {};
  model.layout = layout;
  std::copy_n(kStopsPerCode, 16, model.stops_per_code);
  read_weights(cursor, is_guided, model);
  const int contexts = (layout.planes > 1 ? layout.planes : kChannels) * kPlaneContexts;
  if (!layout.rice) read_tables(cursor, 0, contexts, layout.planes, tables);
  if (layout.copies) read_tables(cursor, kFirstCopyContext, kContexts, layout.planes, tables);
  set_context(tables, kIdleContext, &kSlots, 1);
  if (is_guided) read_lines(cursor, model);
}

}  // namespace

void read_model(Cursor& cursor, const Layout& layout, bool is_guided, Model& model,
                DecodingTables& tables) {
  read_into(cursor, layout, is_guided, model, tables);
}

void read_model(Cursor& cursor, const Layout& layout, bool is_guided, Model& model,
                TokenTables& tables) {
  read_into(cursor, layout, is_guided, model, tables);
}

}  // namespace gc::reader
