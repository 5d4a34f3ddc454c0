// The MODL chunk: each group's weights, and the rANS tables that its root weights stand for.
#pragma once
#include "cursor.h"

namespace gc::reader {

constexpr u64 kMostModelBytes = 1 << 13;  // of one group

// Reads one group's model. Only the contexts that the layout uses get their tables.
void read_model(Cursor&, const Layout&, bool is_guided, Model&, DecodingTables&);

// The tables as the CUDA decoder takes them: each context's tokens in the order of their slots.
struct TokenTables {
  u32 by_token[kContexts + 1][kTokens];
};
// The tables must be zero at first.
void read_model(Cursor&, const Layout&, bool is_guided, Model&, TokenTables&);

}  // namespace gc::reader
