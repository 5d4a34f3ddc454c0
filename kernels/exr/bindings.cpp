// The part of gpucodec_kernels._core that makes OpenEXR blocks.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "recipes.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace gc::exr {
namespace {

using PlaneArray = nb::ndarray<nb::ro, nb::numpy, nb::ndim<2>, nb::device::cpu>;
using ByteArray = nb::ndarray<const u8, nb::numpy, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
// A row for each block: x, y, width, height, recipe, and how many code lengths it has.
using BlockRows =
    nb::ndarray<const i64, nb::numpy, nb::shape<-1, 6>, nb::c_contig, nb::device::cpu>;
// The compression, the planes, the blocks, and all their code lengths.
using Level = std::tuple<int, std::vector<PlaneArray>, BlockRows, ByteArray>;

Vector<Plane> planes_of(const std::vector<PlaneArray>& arrays) {
  Vector<Plane> planes;
  for (const PlaneArray& array : arrays) {
    const i64 bytes = i64(array.itemsize());
    if (bytes != 2 && bytes != 4) throw std::invalid_argument("a plane has no OpenEXR type");
    const SampleType wide =
        array.dtype() == nb::dtype<u32>() ? SampleType::kUint32 : SampleType::kFloat32;
    planes.push_back({static_cast<const u8*>(array.data()), bytes * array.stride(0),
                      bytes * array.stride(1), bytes == 2 ? SampleType::kFloat16 : wide});
  }
  return planes;
}

Rect area_within(const std::vector<PlaneArray>& arrays, const i64* numbers) {
  for (const PlaneArray& array : arrays)
    for (size_t axis = 0; axis < 2; ++axis) {
      const i64 start = numbers[axis];
      const i64 size = numbers[2 + axis];
      if (start < 0 || size < 1 || size > i64(array.shape(1 - axis)) - start)
        throw std::invalid_argument("a block lies outside its planes");
    }
  return {i32(numbers[0]), i32(numbers[1]), i32(numbers[2]), i32(numbers[3])};
}

nb::list make_exr_blocks(const std::vector<Level>& levels, int threads) {
  std::vector<Vector<Plane>> all_planes;
  all_planes.reserve(levels.size());  // the blocks refer to these
  Vector<BlockToMake> wanted;
  for (const auto& [compression, arrays, rows, lengths] : levels) {
    const Vector<Plane>& planes = all_planes.emplace_back(planes_of(arrays));
    size_t lengths_used = 0;
    for (size_t number = 0; number < rows.shape(0); ++number) {
      const i64* row = rows.data() + number * rows.shape(1);
      const size_t count = size_t(row[5]);
      if (count > lengths.size() - lengths_used) throw std::invalid_argument("lengths are missing");
      const Samples samples = {planes, area_within(arrays, row)};
      wanted.push_back({samples, compression, int(row[4]), lengths.data() + lengths_used, count});
      lengths_used += count;
    }
  }
  Vector<Vector<u8>> blocks;
  {
    nb::gil_scoped_release unlocked;
    if (!BlockMakers(threads).make(wanted, blocks))
      throw std::invalid_argument("a block's recipe does not fit it");
  }
  nb::list made;
  for (Vector<u8>& block : blocks) {
    made.append(nb::bytes(block.data(), block.size()));
    block = Vector<u8>();
  }
  return made;
}

nb::bytes piz_lengths(const std::vector<PlaneArray>& arrays, ByteArray block) {
  const Vector<Plane> planes = planes_of(arrays);
  const i64 whole[] = {0, 0, i64(arrays.at(0).shape(1)), i64(arrays.at(0).shape(0))};
  const Samples samples = {planes, area_within(arrays, whole)};
  Vector<u8> lengths;
  {
    nb::gil_scoped_release unlocked;
    lengths = BlockMaker().piz_lengths(samples, block.data(), block.size());
  }
  return nb::bytes(reinterpret_cast<const char*>(lengths.data()), lengths.size());
}

// For tests. The recipe is a deflater's.
nb::bytes deflate_as(ByteArray data, int recipe) {
  if (!is_our_recipe(kZip, recipe) || recipe < kZlib || data.size() >= deflate::kMostInputBytes)
    throw std::invalid_argument("no deflater of ours takes this");
  Vector<u8> padded(data.size() + deflate::kInputPadding);
  std::copy_n(data.data(), data.size(), padded.begin());
  Vector<u8> stream;
  if (recipe > kLibdeflate)
    deflate::Deflater().as_libdeflate(padded.data(), data.size(), stream);
  else
    deflate::Deflater().as_zlib(padded.data(), data.size(), recipe - kZlib, stream);
  return nb::bytes(stream.data(), stream.size());
}

}  // namespace

void bind(nb::module_& module) {
  module.def("make_exr_blocks", make_exr_blocks, "levels"_a, "threads"_a);
  module.def("piz_lengths", piz_lengths, "planes"_a, "block"_a);
  module.def("deflate_as", deflate_as, "data"_a, "recipe"_a);
}

}  // namespace gc::exr
