// The part of gpucodec_kernels._core through which the `cpu` backend calls the C library's reader.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "inflate.h"
#include "png.h"
#include "run.h"
#include "xxh3.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace gc::reader {
namespace {

using Region = std::optional<std::array<i32, 4>>;  // x, y, width and height
using Pixels = nb::ndarray<u8, nb::numpy, nb::c_contig, nb::device::cpu>;

Bytes bytes_of(const nb::bytes& bytes) { return {bytes.data(), bytes.size()}; }

Settings settings_of(const char* instruction_set, u32 threads = 1, u64 max_pixels = 0,
                     u64 file_bytes = 0) {
  return Settings({sizeof(gpucodec_options), threads, max_pixels, 0, instruction_set, 0},
                  file_bytes);
}

// A file's stored pictures. Python assembles them into arrays, such as OpenEXR's passes.
class PictureFile {
 public:
  PictureFile(nb::bytes data, const char* instruction_set, u32 threads, u64 max_pixels,
              bool is_checked)
      : data(data) {
    const Bytes bytes = bytes_of(data);
    std::optional<nb::gil_scoped_release> unlocked;
    if (bytes.size > kQuickBytes && !is_checked) unlocked.emplace();
    const Settings settings = settings_of(instruction_set, threads, max_pixels, bytes.size);
    const CallBudget budget = CallBudget::for_listing(settings);
    container.emplace(bytes, settings, is_checked);
    pictures = is_checked ? all_pictures(*container) : Vector<Stored>{Stored(*container)};
    memory = budget.used();
  }

  // Returns whether the first picture is the file's whole array, with no names, further axes or
  // kept stream.
  bool is_plain() const {
    for (const char* tag : {"NAME", "AXES", "EXRF", "EXRH", "WIDE", "ITEM", "BLOB", "JPEG"})
      if (container->chunks.has(tag)) return false;
    return !container->is_followed() && !has_kept_stream(pictures[0]);
  }

  // Returns the first picture's height, width, type, channels and whether it has their axis.
  std::tuple<u32, u32, const char*, u32, bool> shape() const {
    const Shape& shape = pictures[0].shape;
    return {shape.height, shape.width, shape.sample().name, shape.channels, shape.has_channel_axis};
  }

  // `allocate(shape)` gives an array of bytes, once the picture has passed the checks on its size.
  nb::object decode(size_t number, Region region, nb::callable allocate) const {
    const Stored& stored = pictures.at(number);
    const Rect all = all_of(stored.shape);
    const Rect rect = region ? Rect{(*region)[0], (*region)[1], (*region)[2], (*region)[3]} : all;
    if (rect.x < 0 || rect.y < 0 || rect.width < 1 || rect.height < 1 ||
        rect.width > all.width - rect.x || rect.height > all.height - rect.y)
      throw std::invalid_argument("the region does not lie inside the picture");
    // Python's reader applies the limits to the whole picture, even for a region.
    container->settings.check_pixels(stored.shape.width, stored.shape.height);
    container->settings.check_bytes(stored.bytes());
    const CallBudget budget = CallBudget::for_decoding(container->settings, memory);
    const Plan plan(stored, rect);
    const u64 pixel_bytes = stored.shape.pixel_bytes();
    const nb::object array = [&] {
      const Budget::Scope uncharged(nullptr);  // Python's garbage collector may free other files
      return allocate(nb::make_tuple(rect.height, rect.width, pixel_bytes));
    }();
    const Pixels pixels = nb::cast<Pixels>(array, false);
    if (pixels.size() != u64(rect.height) * u64(rect.width) * pixel_bytes)
      throw std::invalid_argument("the array has the wrong size");
    {
      nb::gil_scoped_release unlocked;
      run(plan, false, nullptr, pixels.data());
    }
    return array;
  }

 private:
  static constexpr size_t kQuickBytes = 1 << 18;  // is checked in less time than retaking the GIL
  const nb::bytes data;
  std::optional<Container> container;
  Vector<Stored> pictures;
  u64 memory;  // the bytes that the container and the pictures hold
};

// The next two functions exist for tests.
u64 checksum_of_pieces(const std::vector<nb::bytes>& listed, const char* instruction_set) {
  const auto pieces = std::make_shared<Pieces>();
  for (const nb::bytes& piece : listed) pieces->borrow(bytes_of(piece));
  return xxh3(*settings_of(instruction_set).kernels, Cursor(pieces, ""));
}

std::optional<std::tuple<nb::bytes, size_t>> inflate_start(nb::bytes data, u64 limit) {
  Buffer output;
  const Inflated result = inflate(bytes_of(data), limit, output);
  if (!result.is_whole) return std::nullopt;
  return std::tuple(nb::bytes(output.data(), output.size()), result.used);
}

// A Failure becomes ReaderError(status, message).
void translate(const std::exception_ptr& thrown, void* error_class) {
  try {
    std::rethrow_exception(thrown);
  } catch (const Failure& failure) {
    const nb::tuple arguments = nb::make_tuple(int(failure.status), failure.message.c_str());
    PyErr_SetObject(static_cast<PyObject*>(error_class), arguments.ptr());
  }
}

}  // namespace

void bind(nb::module_& module) {
  PyObject* const error_class =
      PyErr_NewException("gpucodec_kernels.ReaderError", nullptr, nullptr);
  module.attr("ReaderError") = nb::handle(error_class);
  nb::register_exception_translator(translate, error_class);
  nb::class_<PictureFile>(module, "PictureFile")
      .def(nb::init<nb::bytes, const char*, u32, u64, bool>(), "data"_a, "instruction_set"_a,
           "threads"_a, "max_pixels"_a, "is_checked"_a)
      .def("is_plain", &PictureFile::is_plain)
      .def("shape", &PictureFile::shape)
      .def("decode", &PictureFile::decode, "number"_a, "region"_a.none(), "allocate"_a);
  module.def("xxh3", checksum_of_pieces, "pieces"_a, "instruction_set"_a);
  module.def("inflate", inflate_start, "data"_a, "limit"_a);
}

}  // namespace gc::reader
