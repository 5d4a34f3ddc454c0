// Moves a row of keys between the caller's pixels and a tile's two rows of words.
#pragma once
#include "simd.h"

namespace gc {
namespace GC_TARGET {

// Four pixels at a time go through byte shuffles, where the level has them and a pixel has at most
// 16 bytes. Flips and maps are not its business.
class KeyMover {
 public:
  explicit KeyMover(const Layout& layout)
      : layout(layout),
        bytes(2 * layout.stride),
        loads(bytes < 4 || bytes > 16 ? 0 : (bytes + 3) / 4) {
    std::memset(inward, kNothing, sizeof inward), std::memset(outward, kNothing, sizeof outward);
    for (int load = 0; load < loads; ++load)
      for (int byte = 0; byte < 16; ++byte) {
        const int at = start_of(load) + byte, pixel = at / bytes;
        kept[load][byte] = layout.clears ? kNothing : u8(byte);
        for (int plane = 0; plane < layout.planes; ++plane) {
          if (at % bytes / 2 != layout.offset[plane]) continue;
          const int key_byte = 4 * pixel + 2 * (plane % 2) + at % 2;
          inward[load][plane / 2][key_byte] = u8(byte);
          outward[load][plane / 2][byte] = u8(key_byte);
          kept[load][byte] = kNothing;
        }
      }
  }

  // The u16s of a word that no plane has become zero.
  void fetch(const u8* pixels, int width, u32* first, u32* second) const {
    int x = 0;
    if (bytes == 2)
      for (; x < width; ++x) first[x] = load_unaligned<u16>(pixels + 2 * x);
#if defined(GC_SHUFFLES)
    if (loads)
      x = with_loads([&](auto count) { return fetch_fours(count, pixels, width, first, second); });
#endif
    for (int rest = x; rest < width; ++rest) first[rest] = second[rest] = 0;
    each_key(x, width, [&](int word, int part, int at, int place) {
      std::memcpy(reinterpret_cast<u8*>((word ? second : first) + at) + 2 * part, pixels + place,
                  2);
    });
  }

  void deliver(u8* pixels, int width, const u32* first, const u32* second) const {
    int x = 0;
    if (bytes == 2)
      for (; x < width; ++x) reinterpret_cast<u16*>(pixels)[x] = u16(first[x]);
#if defined(GC_SHUFFLES)
    if (loads)
      x = with_loads(
          [&](auto count) { return deliver_fours(count, pixels, width, first, second); });
#endif
    each_key(x, width, [&](int word, int part, int at, int place) {
      std::memcpy(pixels + place,
                  reinterpret_cast<const u8*>((word ? second : first) + at) + 2 * part, 2);
    });
  }

 private:
  static constexpr u8 kNothing = 0x80;  // a selector that gives zero
  const Layout layout;
  const int bytes, loads;  // of a pixel; of 16 bytes, for four pixels
  u8 inward[4][2][16], outward[4][2][16], kept[4][16];

  // The last load ends with the fourth pixel, so nothing outside the row is touched.
  int start_of(int load) const { return smaller(16 * load, 4 * bytes - 16); }

  template <class Move>
  GC_INLINE void each_key(int from, int width, Move move) const {
    for (int plane = 0, step = bytes; plane < layout.planes; ++plane)
      for (int x = from, offset = 2 * layout.offset[plane]; x < width; ++x)
        move(plane / 2, plane % 2, x, x * step + offset);
  }

#if defined(GC_SHUFFLES)
  template <class Visit>
  GC_INLINE int with_loads(Visit visit) const {
    return loads == 1   ? visit(Constant<1>())
           : loads == 2 ? visit(Constant<2>())
           : loads == 3 ? visit(Constant<3>())
                        : visit(Constant<4>());
  }

  template <int Loads>
  int fetch_fours(Constant<Loads>, const u8* pixels, int width, u32* first, u32* second) const {
    Sixteen selectors[Loads][2];
    for (int i = 0; i < 2 * Loads; ++i)
      selectors[i / 2][i % 2] = load_sixteen(inward[i / 2][i % 2]);
    const int last = start_of(Loads - 1), step = 4 * bytes;
    int x = 0;
    for (; x + 4 <= width; x += 4, pixels += step) {
      const Sixteen end = load_sixteen(pixels + last);
      Sixteen words[2] = {picked(end, selectors[Loads - 1][0]),
                          picked(end, selectors[Loads - 1][1])};
      GC_UNROLL
      for (int i = 0; i < 2 * (Loads - 1); ++i)
        words[i % 2] =
            words[i % 2] | picked(load_sixteen(pixels + 16 * (i / 2)), selectors[i / 2][i % 2]);
      store_sixteen(first + x, words[0]), store_sixteen(second + x, words[1]);
    }
    return x;
  }

  template <int Loads>
  int deliver_fours(Constant<Loads>, u8* pixels, int width, const u32* first,
                    const u32* second) const {
    Sixteen selectors[Loads][3];
    for (int i = 0; i < 3 * Loads; ++i)
      selectors[i / 3][i % 3] = load_sixteen(i % 3 < 2 ? outward[i / 3][i % 3] : kept[i / 3]);
    const int last = start_of(Loads - 1), step = 4 * bytes;
    const bool keeps = !layout.clears;
    int x = 0;
    for (; x + 4 <= width; x += 4, pixels += step) {
      const Sixteen words[2] = {load_sixteen(first + x), load_sixteen(second + x)};
      Sixteen made[Loads];
      GC_UNROLL
      for (int i = 0; i < Loads; ++i) {
        made[i] = picked(words[0], selectors[i][0]) | picked(words[1], selectors[i][1]);
        if (keeps)
          made[i] = made[i] |
                    picked(load_sixteen(pixels + (i + 1 < Loads ? 16 * i : last)), selectors[i][2]);
      }
      GC_UNROLL
      for (int i = 0; i < Loads; ++i)
        store_sixteen(pixels + (i + 1 < Loads ? 16 * i : last), made[i]);
    }
    return x;
  }
#endif
};

}  // namespace GC_TARGET
}  // namespace gc
