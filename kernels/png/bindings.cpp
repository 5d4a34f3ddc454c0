// The part of gpucodec_kernels._core that filters and deflates the rows of PNG files.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "../deflate/deflaters.h"
#include "../deflate/inflater.h"
#include "rows.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace gc::png {
namespace {

using deflate::Block;
using ConstBytes = nb::ndarray<const u8, nb::numpy, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using MutableBytes = nb::ndarray<u8, nb::numpy, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using LayoutFields = std::tuple<u32, u32, u32, u32, bool>;
// The header, level, strategy, memory level, window bits and flush, and the places of the flushes.
using RecipeFields = std::tuple<u16, u8, u8, u8, u8, u8, std::vector<u32>>;

void require(bool is_true, const char* message) {
  if (!is_true) throw std::invalid_argument(message);
}

Layout checked_layout(const LayoutFields& fields, size_t sample_bytes, size_t filtered_bytes) {
  const auto [width, height, depth, channels, is_interlaced] = fields;
  const Layout layout = {width, height, depth, channels, is_interlaced};
  const bool is_packed = depth == 1 || depth == 2 || depth == 4;
  require(is_packed ? channels == 1 : (depth == 8 || depth == 16) && channels - 1 < 4,
          "PNG has no such pixels");
  require(u64(width) * height == sample_bytes / layout.pixel_bytes() &&
              layout.filtered_bytes() <= filtered_bytes,
          "the arrays do not fit the layout");
  return layout;
}

void filter_png(const LayoutFields& fields, ConstBytes samples, ConstBytes filters,
                MutableBytes filtered) {
  const Layout layout = checked_layout(fields, samples.size(), filtered.size());
  require(filters.size() == layout.rows(), "each row needs one filter");
  nb::gil_scoped_release unlocked;
  require(filter_rows(layout, samples.data(), filters.data(), filtered.data()),
          "a row has an unknown filter");
}

void unfilter_png(const LayoutFields& fields, ConstBytes filtered, MutableBytes samples) {
  const Layout layout = checked_layout(fields, samples.size(), filtered.size());
  nb::gil_scoped_release unlocked;
  require(unfilter_rows(layout, filtered.data(), samples.data()), "a row has an unknown filter");
}

// Records what a stream shows of its writer's settings.
struct Survey {
  static constexpr size_t kMostMatches = 1 << 16;

  Vector<i64> blocks;  // for each, its type, its end in the inflated bytes, and its tokens
  Vector<Block::Match> first_matches;  // only those before any stored bytes, which hide matches
  size_t shortest = deflate::kLongestMatch, farthest = 0;
  i64 place = 0, tokens = 0;
  bool has_stored_bytes = false;

  bool add_literal(u8) {
    ++place;
    ++tokens;
    return true;
  }
  bool add_match(size_t length, size_t distance) {
    if (!has_stored_bytes && first_matches.size() < kMostMatches)
      first_matches.push_back({u32(place), u16(length), u16(distance)});
    shortest = std::min(shortest, length);
    farthest = std::max(farthest, distance);
    place += i64(length);
    ++tokens;
    return true;
  }
  bool add_stored(const u8*, size_t count) {
    has_stored_bytes |= count > 0;
    place += i64(count);
    return true;
  }
  void end_block(deflate::BlockType type) {
    blocks.insert(blocks.end(), {type, place, std::exchange(tokens, 0)});
  }
};

template <class T>
nb::bytes bytes_of(const Vector<T>& items) {
  return nb::bytes(items.data(), items.size() * sizeof(T));
}

nb::tuple survey_deflate(ConstBytes stream) {
  Survey survey;
  {
    nb::gil_scoped_release unlocked;
    require(deflate::Inflater(stream.data(), stream.size(), survey).run(), "it does not inflate");
  }
  return nb::make_tuple(bytes_of(survey.blocks), survey.shortest, survey.farthest,
                        bytes_of(survey.first_matches));
}

// Returns the stream, or else the place in the input where it left the expected one.
nb::object deflate_as_zlib(ConstBytes padded, const RecipeFields& fields,
                           const std::vector<std::pair<u32, u32>>& pieces, ConstBytes first_matches,
                           ConstBytes first_bytes) {
  const auto& [header, level, strategy, memory, window_bits, flush, flushes] = fields;
  deflate::ZlibRecipe recipe = {header,
                                level,
                                memory,
                                window_bits,
                                deflate::Strategy(strategy),
                                deflate::Flush(flush),
                                {flushes.begin(), flushes.end()},
                                {}};
  for (const auto& [size, count] : pieces) recipe.pieces.push_back({size, count});
  const size_t size = padded.size() - deflate::kInputPadding;
  require(padded.size() >= deflate::kInputPadding && recipe.fits(size), "the recipe does not fit");
  Vector<Block::Match> matches(first_matches.size() / sizeof(Block::Match));
  std::copy_n(first_matches.data(), matches.size() * sizeof(Block::Match),
              reinterpret_cast<u8*>(matches.data()));
  const deflate::Expected expected = {matches.data(), matches.size(), first_bytes.data(),
                                      first_bytes.size()};
  Vector<u8> stream;
  i64 reached;
  {
    nb::gil_scoped_release unlocked;
    reached = deflate::Deflater().as_zlib(padded.data(), size, recipe, stream, expected);
  }
  if (reached != deflate::kAsExpected) return nb::int_(reached);
  return bytes_of(stream);
}

}  // namespace

void bind(nb::module_& module) {
  module.def("filter_png", filter_png, "layout"_a, "samples"_a, "filters"_a, "filtered"_a);
  module.def("unfilter_png", unfilter_png, "layout"_a, "filtered"_a, "samples"_a);
  module.def("survey_deflate", survey_deflate, "stream"_a);
  module.def("deflate_as_zlib", deflate_as_zlib, "padded"_a, "recipe"_a, "pieces"_a,
             "first_matches"_a, "first_bytes"_a);
}

}  // namespace gc::png
