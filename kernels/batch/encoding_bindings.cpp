// The part of gpucodec_kernels._core that analyses a picture, codes it and assembles its file, in
// one call each.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include "../common/values.h"
#include "../cpu/buffers.h"
#include "file_assembler.h"
#include "picture_coder.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace gc::batch {
namespace {

template <class... Traits>
using Array = nb::ndarray<Traits..., nb::numpy, nb::c_contig, nb::device::cpu>;
using Pixels = Array<const u8, nb::ndim<3>>;
using Unlocked = nb::call_guard<nb::gil_scoped_release>;

// An accumulator's words, as gpucodec/backends/protocol.py lays them out.
enum Accumulator { kFaults, kChecksum, kHistograms, kChannelStatistics = 2 + 2 * kHistogramRows };

void require(bool is_met) {
  if (!is_met) throw std::invalid_argument("an array has the wrong size");
}

// `coded` receives the converted pixels. It is the pixels themselves if they need no conversion.
// `coded_bytes` is the size of a coded value, or 0 for RGBE.
void analyse_picture(const Engine& engine, const Pixels& pixels, const Array<const i32>& scene,
                     i64 step, int widening, int coded_bytes, const Pixels& coded,
                     const Array<u64>& accumulator) {
  const i64 count = i64(pixels.shape(0) * pixels.shape(1));
  const int channels = coded_bytes ? int(coded.shape(2)) / coded_bytes : 0;
  require(scene.nbytes() == sizeof(Scene) && i64(coded.shape(0) * coded.shape(1)) == count &&
          accumulator.size() >= size_t(kChannelStatistics + channels * kChannelFacts));
  u64* const words = accumulator.data();
  words[kChecksum] = engine.analyse(pixels.data(), i64(pixels.size()), count,
                                    *reinterpret_cast<const Scene*>(scene.data()), step,
                                    reinterpret_cast<i64*>(words + kHistograms));
  words[kFaults] += u64(to_coded_type(Widening(widening), pixels.data(), count * channels,
                                      const_cast<u8*>(coded.data()), engine.threads));
  if (channels)
    engine.analyse_channels(coded.data(), count, channels, coded_bytes, words + kChannelStatistics);
}

void add_group(PictureCoder& coder, const Array<const u8>& model, const Array<const u32>& entries,
               const std::optional<Array<const u16>>& maps,
               std::optional<std::pair<i32, i32>> rank_masks) {
  require(model.size() == sizeof(Model) && entries.size() == (kContexts + 1) * kTokens);
  const auto [flip, toggle] = rank_masks.value_or(std::pair(0, 0));
  coder.add_group(
      *reinterpret_cast<const Model*>(model.data()), entries.data(),
      maps ? std::vector(maps->data(), maps->data() + maps->size()) : std::vector<u16>(),
      rank_masks.has_value(), flip, toggle);
}

nb::tuple encode(const PictureCoder& coder, const Engine& engine, const Pixels& pixels,
                 const std::optional<Pixels>& guide, const Array<u8>& coded) {
  const size_t count = size_t(coder.width) * size_t(coder.height);
  require(pixels.size() == count * size_t(coder.pixel_bytes) && i64(coded.size()) == coder.room &&
          (!guide || guide->size() == 3 * count));
  PictureCoder::Result result;
  {
    const nb::gil_scoped_release unlocked;
    result = coder.encode(engine, pixels.data(), guide ? guide->data() : nullptr, coded.data());
  }
  return nb::make_tuple(nb::bytes(result.bitmaps.data(), result.bitmaps.size()),
                        nb::bytes(result.sizes.data(), 4 * result.sizes.size()), result.ranges,
                        result.needs_models);
}

nb::object embed_layer(const nb::bytes& preview, size_t scan, const nb::list& payload,
                       int threads) {
  require(scan <= preview.size());
  Buffers buffers;
  std::vector<reader::Bytes> pieces;
  for (const nb::handle piece : payload) {
    const Py_buffer& view = buffers.add(piece, PyBUF_SIMPLE);
    pieces.push_back({view.buf, size_t(view.len)});
  }
  const FileAssembler assembler({preview.data(), preview.size()}, scan, std::move(pieces));
  const nb::object file = nb::steal(PyBytes_FromStringAndSize(nullptr, Py_ssize_t(assembler.size)));
  if (!file.is_valid()) throw nb::python_error();
  u8* const bytes = reinterpret_cast<u8*>(PyBytes_AsString(file.ptr()));
  {
    const nb::gil_scoped_release unlocked;
    assembler.write(bytes, threads);
  }
  return file;
}

}  // namespace

void bind_encoding(nb::module_& module) {
  module.def("embed_layer", embed_layer, "preview"_a, "scan"_a, "payload"_a, "threads"_a);
  module.def("analyse_picture", analyse_picture, "engine"_a, "pixels"_a, "scene"_a, "step"_a,
             "widening"_a, "coded_bytes"_a, "coded"_a.noconvert(), "accumulator"_a.noconvert(),
             Unlocked());
  nb::class_<PictureCoder>(module, "PictureCoder")
      .def(
          "__init__",
          [](PictureCoder* self, i32 width, i32 height, Array<const i32, nb::shape<-1, 4>> tiles) {
            const Rect* const first = reinterpret_cast<const Rect*>(tiles.data());
            new (self) PictureCoder(width, height, {first, first + tiles.shape(0)});
          },
          "width"_a, "height"_a, "tiles"_a)
      .def_ro("room", &PictureCoder::room)
      .def("add_group", add_group, "model"_a, "entries"_a, "maps"_a.none(), "rank_masks"_a.none(),
           Unlocked())
      .def("encode", encode, "engine"_a, "pixels"_a, "guide"_a.none(), "coded"_a.noconvert());
}

}  // namespace gc::batch
