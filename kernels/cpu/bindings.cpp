// gpucodec_kernels._core. It is private: the Python side checks shapes and allocates the results.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>

#include "../common/values.h"
#include "buffers.h"
#include "engine.h"
#include "parallel.h"
#include "scanlines.h"
#include "values.h"

namespace nb = nanobind;
using namespace nb::literals;
using namespace gc;

namespace gc::batch {
void bind_decoding(nb::module_&);
void bind_encoding(nb::module_&);
}  // namespace gc::batch
namespace gc::exr {
void bind(nb::module_&);
}
namespace gc::png {
void bind(nb::module_&);
}
namespace gc::reader {
void bind(nb::module_&);
}

namespace {

template <class... Traits>
using Array = nb::ndarray<Traits..., nb::numpy, nb::c_contig, nb::device::cpu>;
template <class T>
using In = Array<const T>;
template <class T>
using Out = Array<T>;
using Guide = std::optional<In<u8>>;
using Strided = nb::ndarray<const u8, nb::numpy, nb::shape<-1, -1, 4>, nb::device::cpu>;
using Unlocked = nb::call_guard<nb::gil_scoped_release>;

template <class Pixels>
Picture picture_of(const Pixels& rgbe, const Guide& sdr) {
  return {const_cast<u8*>(rgbe.data()), sdr ? sdr->data() : nullptr, i32(rgbe.shape(1)),
          i32(rgbe.shape(0))};
}

// A group's table is its guide for RGBE, and its lookup tables otherwise.
template <class Pixels>
Picture picture_of(const Pixels& pixels, const Guide& table, const Model& model) {
  return with_table(picture_of(pixels, table), model.layout);
}

// Returns the channel that starts at byte `offset` of each pixel.
template <class Pixels>
Channel channel_of(const Pixels& pixels, int offset) {
  return {const_cast<u8*>(pixels.data()) + offset, i64(pixels.shape(0) * pixels.shape(1)),
          i64(pixels.shape(2))};
}

template <class Struct, class T>
const Struct& as(const In<T>& array) {
  if (array.nbytes() != sizeof(Struct)) throw std::invalid_argument("a table has the wrong size");
  return *reinterpret_cast<const Struct*>(array.data());
}

template <class Pixels>
i64 pixel_count(const Pixels& pixels) {
  return i64(pixels.shape(0) * pixels.shape(1));
}

const Rect* rects_of(const In<i32>& array) { return reinterpret_cast<const Rect*>(array.data()); }

Scanlines scanlines_of(const Strided& pixels) {
  return {const_cast<u8*>(pixels.data()), i64(pixels.shape(0)), i64(pixels.shape(1)),
          pixels.stride(0), pixels.stride(1)};
}

void bind_pixels(nb::class_<Engine>& engine) {
  engine.def(
      "to_rgbe",
      [](const Engine& self, Array<nb::ro> rgb, Out<u8> rgbe) {
        return self.to_rgbe(rgb.data(), int(rgb.itemsize()), rgbe.data(), i64(rgbe.size() / 4));
      },
      "rgb"_a, "rgbe"_a.noconvert(), Unlocked());
  engine.def(
      "from_rgbe",
      [](const Engine& self, In<u8> rgbe, Array<> rgb) {
        self.from_rgbe(rgbe.data(), rgb.data(), int(rgb.itemsize()), i64(rgbe.size() / 4));
      },
      "rgbe"_a, "rgb"_a.noconvert(), Unlocked());
  engine.def(
      "analyse",
      [](const Engine& self, In<u8> pixels, In<i32> scene, i64 step, Out<i64> sums) {
        return self.analyse(pixels.data(), i64(pixels.size()), pixel_count(pixels),
                            as<Scene>(scene), step, sums.data());
      },
      "pixels"_a, "scene"_a, "step"_a, "sums"_a.noconvert(), Unlocked());
  engine.def(
      "tone_map",
      [](const Engine& self, In<u8> pixels, In<i32> scene, In<u8> tables, int scale, Out<u8> sdr) {
        self.tone_map(picture_of(pixels, {}), as<Scene>(scene), as<ToneTables>(tables), scale,
                      sdr.data());
      },
      "pixels"_a, "scene"_a, "tables"_a, "scale"_a, "sdr"_a.noconvert(), Unlocked());
  engine.def(
      "gain_map",
      [](const Engine& self, In<u8> pixels, Guide sdr, In<i32> scene, In<u8> tables, i32 low,
         i32 high, int scale, Out<u8> codes) {
        self.gain_map(picture_of(pixels, sdr), as<Scene>(scene), as<ToneTables>(tables), low, high,
                      scale, codes.data());
      },
      "pixels"_a, "sdr"_a.none(), "scene"_a, "tables"_a, "low"_a, "high"_a, "scale"_a,
      "codes"_a.noconvert(), Unlocked());
  engine.def(
      "shrink",
      [](const Engine& self, In<u8> sdr, int scale, Out<u8> smaller) {
        self.shrink(picture_of(sdr, {}), scale, smaller.data());
      },
      "sdr"_a, "scale"_a, "smaller"_a.noconvert(), Unlocked());
}

void bind_values(nb::class_<Engine>& engine) {
  engine.def(
      "analyse_channels",
      [](const Engine& self, In<u8> pixels, int bytes, Out<u64> facts) {
        self.analyse_channels(pixels.data(), pixel_count(pixels), int(pixels.shape(2)) / bytes,
                              bytes, facts.data());
      },
      "pixels"_a, "bytes"_a, "facts"_a.noconvert(), Unlocked());
  engine.def(
      "mark",
      [](const Engine& self, In<u8> pixels, const std::vector<int>& offsets, Out<u8> marks) {
        std::vector<Channel> channels;
        for (const int offset : offsets) channels.push_back(channel_of(pixels, offset));
        mark_u16s(channels, marks.data(), self.threads);
      },
      "pixels"_a, "offsets"_a, "marks"_a.noconvert(), Unlocked());
  engine.def(
      "distinct",
      [](const Engine&, In<u8> pixels, int offset, Out<u32> values) {
        return distinct_words(channel_of(pixels, offset), i64(values.size()), values.data());
      },
      "pixels"_a, "offset"_a, "values"_a.noconvert(), Unlocked());
  engine.def(
      "index",
      [](const Engine& self, In<u8> pixels, int offset, In<u32> table, Out<u8> keys, int place) {
        index_words(channel_of(pixels, offset), table.data(), i64(table.size()),
                    channel_of(keys, place), self.threads);
      },
      "pixels"_a, "offset"_a, "table"_a, "keys"_a.noconvert(), "place"_a, Unlocked());
  engine.def(
      "narrow",
      [](const Engine& self, In<u8> pixels, int offset, Out<u8> keys, int place) {
        narrow_words(channel_of(pixels, offset), channel_of(keys, place), self.threads);
      },
      "pixels"_a, "offset"_a, "keys"_a.noconvert(), "place"_a, Unlocked());
  engine.def(
      "look_up",
      [](const Engine& self, In<u8> keys, int place, In<u32> table, Out<u8> pixels, int offset) {
        return look_up_words(channel_of(keys, place), table.data(), i64(table.size()),
                             channel_of(pixels, offset), self.threads);
      },
      "keys"_a, "place"_a, "table"_a, "pixels"_a.noconvert(), "offset"_a, Unlocked());
  engine.def(
      "fill",
      [](const Engine& self, Out<u8> pixels, In<i32> fills) {
        fill_u16s(channel_of(pixels, 0), reinterpret_cast<const Fill*>(fills.data()),
                  i64(fills.shape(0)), self.threads);
      },
      "pixels"_a.noconvert(), "fills"_a, Unlocked());
  engine.def(
      "apply_colour_table",
      [](const Engine& self, In<u8> pixels, In<i32> colour_table, int step, Out<u8> sdr) {
        map_colours(picture_of(pixels, {}), as<ColourTable>(colour_table), step, sdr.data(),
                    self.threads);
      },
      "pixels"_a, "colour_table"_a, "step"_a, "sdr"_a.noconvert(), Unlocked());
}

void bind_slrme(nb::class_<Engine>& engine) {
  engine.def(
      "slrme_sums",
      [](const Engine& self, In<u8> rgbe, In<u8> sdr, int blur, int row_step, Out<i64> sums) {
        self.slrme_sums(picture_of(rgbe, sdr), blur, row_step, sums.data());
      },
      "rgbe"_a, "sdr"_a, "blur"_a, "row_step"_a, "sums"_a.noconvert(), Unlocked());
  engine.def(
      "slrme_forward",
      [](const Engine& self, In<u8> rgbe, In<u8> sdr, int blur, In<i32> lines, Out<u16> residuals,
         Out<u8> exponents) {
        self.slrme_forward(picture_of(rgbe, sdr), blur, as<Lines>(lines), residuals.data(),
                           exponents.data());
      },
      "rgbe"_a, "sdr"_a, "blur"_a, "lines"_a, "residuals"_a.noconvert(), "exponents"_a.noconvert(),
      Unlocked());
  engine.def(
      "slrme_inverse",
      [](const Engine& self, In<u16> residuals, In<u8> exponents, In<u8> sdr, int blur,
         In<i32> lines, Out<u8> rgbe) {
        self.slrme_inverse(picture_of(rgbe, sdr), blur, as<Lines>(lines), residuals.data(),
                           exponents.data());
      },
      "residuals"_a, "exponents"_a, "sdr"_a, "blur"_a, "lines"_a, "rgbe"_a.noconvert(), Unlocked());
}

void bind_wavefront(nb::class_<Engine>& engine) {
  engine.def(
      "sample",
      [](const Engine& self, In<u8> pixels, Guide guide, In<u8> model, In<i32> runs) {
        return self.sample(picture_of(pixels, guide, as<Model>(model)), as<Model>(model),
                           rects_of(runs), i64(runs.shape(0)));
      },
      "pixels"_a, "guide"_a.none(), "model"_a, "runs"_a, Unlocked());
  engine.def(
      "moments",
      [](const Engine& self, const Sample& sample, In<u8> model, Out<i64> moments) {
        self.moments(sample, as<Model>(model), moments.data());
      },
      "sample"_a, "model"_a, "moments"_a.noconvert(), Unlocked());
  engine.def(
      "count_tokens",
      [](const Engine& self, In<u8> pixels, Guide guide, In<u8> model, In<i32> tiles,
         Out<i64> counts) {
        self.count_tokens(picture_of(pixels, guide, as<Model>(model)), as<Model>(model),
                          rects_of(tiles), i64(tiles.shape(0)), counts.data());
      },
      "pixels"_a, "guide"_a.none(), "model"_a, "tiles"_a, "counts"_a.noconvert(), Unlocked());
  engine.def(
      "encode",
      [](const Engine& self, In<u8> pixels, Guide guide, In<u8> model, In<u32> entries,
         In<i32> tiles, Out<u8> coded, Out<i64> spans) {
        self.encode(picture_of(pixels, guide, as<Model>(model)), as<Model>(model),
                    *encoding_tables(entries.data()), rects_of(tiles), i64(tiles.shape(0)),
                    coded.data(), spans.data());
      },
      "pixels"_a, "guide"_a.none(), "model"_a, "entries"_a, "tiles"_a, "coded"_a.noconvert(),
      "spans"_a.noconvert(), Unlocked());
  engine.def(
      "decode",
      [](const Engine& self, Out<u8> pixels, Guide guide, In<u8> model, In<u32> entries,
         In<i32> tiles, In<u8> coded, In<i64> spans) {
        return self.decode(picture_of(pixels, guide, as<Model>(model)), as<Model>(model),
                           entries.data(), rects_of(tiles), i64(tiles.shape(0)), coded.data(),
                           i64(coded.size()), spans.data());
      },
      "pixels"_a.noconvert(), "guide"_a.none(), "model"_a, "entries"_a, "tiles"_a, "coded"_a,
      "spans"_a, Unlocked());
}

void bind_scanlines(nb::module_& module) {
  module.def(
      "scan",
      [](In<u8> data, i64 length, Out<i64> offsets, Out<u8> modes) {
        return scan(data.data(), i64(data.size()), i64(modes.size()), length, offsets.data(),
                    modes.data());
      },
      "data"_a, "length"_a, "offsets"_a.noconvert(), "modes"_a.noconvert(), Unlocked());
  module.def(
      "unpack",
      [](In<u8> data, In<i64> offsets, In<u8> modes, Strided pixels) {
        unpack(data.data(), offsets.data(), modes.data(), scanlines_of(pixels));
      },
      "data"_a, "offsets"_a, "modes"_a, "pixels"_a.noconvert(), Unlocked());
  module.def(
      "describe",
      [](In<u8> data, In<i64> offsets, Out<u8> modes, Strided pixels) {
        std::vector<u8> listed;
        {
          nb::gil_scoped_release unlocked;
          listed = describe(data.data(), offsets.data(), modes.data(), scanlines_of(pixels));
        }
        return nb::bytes(listed.data(), listed.size());
      },
      "data"_a, "offsets"_a, "modes"_a.noconvert(), "pixels"_a);
  module.def(
      "pack",
      [](Strided pixels, In<u8> modes, In<u8> listed) {
        Vector<u8> packed;
        i64 used;
        {
          nb::gil_scoped_release unlocked;
          used =
              pack(scanlines_of(pixels), modes.data(), listed.data(), i64(listed.size()), packed);
        }
        return std::make_tuple(nb::bytes(packed.data(), packed.size()), used);
      },
      "pixels"_a, "modes"_a, "listed"_a);
}

// Fills the bytes of `joined` from `first` up to `last`.
void copy_between(const std::vector<Py_buffer>& pieces, i64 first, i64 last, char* joined) {
  i64 start = 0;
  for (const Py_buffer& piece : pieces) {
    const i64 from = std::max(start, first);
    const i64 to = std::min<i64>(start + piece.len, last);
    if (from < to)
      std::copy_n(static_cast<const char*>(piece.buf) + (from - start), to - from, joined + from);
    start += piece.len;
  }
}

// Unlike bytes.join, this releases the GIL for any type of piece.
nb::object join(nb::list pieces, nb::object into, int threads) {
  Buffers sources, target;
  Py_ssize_t size = 0;
  for (nb::handle piece : pieces) size += sources.add(piece, PyBUF_SIMPLE).len;
  const bool is_new = into.is_none();
  if (is_new && !(into = nb::steal(PyBytes_FromStringAndSize(nullptr, size))).is_valid())
    throw nb::python_error();
  const Py_buffer& whole = target.add(into, is_new ? PyBUF_SIMPLE : PyBUF_WRITABLE);
  if (whole.len != size) throw std::invalid_argument("the pieces do not fit");
  {
    nb::gil_scoped_release unlocked;
    if (is_new) ask_for_huge_pages(whole.buf, size_t(size));
    const int shares = workers_for(threads, size >> 20);
    parallel_for(threads, shares, [&](int, i64 share) {
      copy_between(sources.all, size * share / shares, size * (share + 1) / shares,
                   static_cast<char*>(whole.buf));
    });
  }
  return into;
}

// For a test: each field's offset in the structs that Python fills, and under "" their sizes.
std::map<std::string, std::map<std::string, size_t>> struct_offsets() {
#define GC_FIELD(Struct, name)    \
  {                               \
    #name, offsetof(Struct, name) \
  }
  return {{"Scene",
           {GC_FIELD(Scene, format),
            GC_FIELD(Scene, channels),
            GC_FIELD(Scene, grey),
            GC_FIELD(Scene, xyz),
            GC_FIELD(Scene, white),
            {"", sizeof(Scene)}}},
          {"ColourTable",
           {GC_FIELD(ColourTable, bytes),
            GC_FIELD(ColourTable, channels),
            GC_FIELD(ColourTable, flip),
            GC_FIELD(ColourTable, toggle),
            GC_FIELD(ColourTable, is_labels),
            GC_FIELD(ColourTable, bounds),
            {"", sizeof(ColourTable)}}},
          {"Layout",
           {GC_FIELD(Layout, planes),
            GC_FIELD(Layout, copies),
            GC_FIELD(Layout, wraps),
            GC_FIELD(Layout, flip),
            GC_FIELD(Layout, toggle),
            GC_FIELD(Layout, stride),
            GC_FIELD(Layout, offset),
            GC_FIELD(Layout, rice),
            GC_FIELD(Layout, is_noise),
            GC_FIELD(Layout, clears),
            {"", sizeof(Layout)}}},
          {"Model",
           {GC_FIELD(Model, weights),
            GC_FIELD(Model, slope),
            GC_FIELD(Model, offset),
            GC_FIELD(Model, stops_per_code),
            GC_FIELD(Model, first_exponent),
            GC_FIELD(Model, layout),
            {"", sizeof(Model)}}}};
#undef GC_FIELD
}

}  // namespace

NB_MODULE(_core, module) {
  // A daemon thread may still hold an Engine at exit, which does not deserve a leak warning.
  nb::set_leak_warnings(false);
  module.attr("STAMP") = GC_STAMP;
  module.def("join", join, "pieces"_a, "into"_a.none(), "threads"_a);
  module.def("struct_offsets", struct_offsets);
  module.def("instruction_sets", [] {
    std::vector<std::string> names;
    for (const InstructionSet& kernels : supported_instruction_sets())
      names.push_back(kernels.name);
    return names;
  });
  nb::class_<Sample>(module, "Sample");
  nb::class_<Engine> engine(module, "Engine");
  engine.def(nb::init<const std::string&, int>(), "instruction_set"_a, "threads"_a);
  bind_pixels(engine);
  bind_values(engine);
  bind_slrme(engine);
  bind_wavefront(engine);
  bind_scanlines(module);
  batch::bind_decoding(module);
  batch::bind_encoding(module);
  exr::bind(module);
  png::bind(module);
  reader::bind(module);
}
