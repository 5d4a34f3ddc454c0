// The part of gpucodec_kernels._core that opens and decodes many files in one call.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <map>

#include "device_plan.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace gc::batch {
namespace {

template <class... Traits>
using Array = nb::ndarray<Traits..., nb::numpy, nb::c_contig, nb::device::cpu>;
using Jobs = Array<const i64, nb::shape<-1, sizeof(Job) / sizeof(i64)>>;
using Flags = Array<bool, nb::ndim<1>>;
using Target = Array<u8, nb::ndim<2>>;  // slots by bytes
using Unlocked = nb::call_guard<nb::gil_scoped_release>;
// A value's name, kind, number, sample type and shape. The kind is a gpucodec_kind, or
// kSplitPicture. The number is a picture's index among the stored pictures, or else the index that
// `value` takes. Bytes have no shape, so that files with different counts have equal contents.
using Value = std::tuple<std::string, int, i64, std::string, std::vector<u32>>;
using Contents = std::vector<Value>;  // in the order in which they were saved
constexpr int kSplitPicture = 3;

Value value_at(const reader::File& file, u32 index) {
  const reader::Array& array = file.arrays[index];
  const reader::Axes axes = array.kind == GPUCODEC_KIND_BYTES ? reader::Axes() : array.axes();
  return {std::string(std::string_view(array.name)),
          array.is_split ? kSplitPicture : int(array.kind),
          array.picture ? i64(array.picture - file.pictures.data()) : i64(index),
          array.shape.sample().name, std::vector<u32>(axes.lengths, axes.lengths + axes.count)};
}

void require(bool is_met, const char* message) {
  if (!is_met) throw std::invalid_argument(message);
}

const Job* jobs_in(const Jobs& jobs) { return reinterpret_cast<const Job*>(jobs.data()); }

// A FileBatch that keeps its files' bytes alive.
class OpenFiles {
 public:
  OpenFiles(std::vector<nb::bytes> listed, const char* instruction_set, int threads, u64 max_pixels)
      : files(std::move(listed)) {
    std::vector<reader::Bytes> all_data;
    for (const nb::bytes& file : files) all_data.push_back({file.data(), file.size()});
    const nb::gil_scoped_release unlocked;
    batch.emplace(all_data, instruction_set, threads, max_pixels);
  }

  // Returns the distinct contents, and each file's index among them, or -1 if it was not opened.
  std::pair<std::vector<Contents>, std::vector<i64>> contents() const {
    std::map<Contents, i64> known;
    std::pair<std::vector<Contents>, std::vector<i64>> result;
    auto& [distinct, indices] = result;
    indices.resize(batch->size(), -1);
    for (size_t index = 0; index < batch->size(); ++index) {
      if (!batch->at(index)) continue;
      const reader::File& file = *batch->at(index);
      Contents listed;
      for (u32 position = 0; position < file.arrays.size(); ++position)
        listed.push_back(value_at(file, file.index_of_saved(position)));
      const auto [entry, is_new] = known.try_emplace(listed, i64(distinct.size()));
      if (is_new) distinct.push_back(listed);
      indices[index] = entry->second;
    }
    return result;
  }

  nb::object value(size_t file, size_t number) const {
    std::optional<reader::Cursor> contents = batch->value(file, number);
    if (!contents) return nb::none();
    const size_t size = size_t(contents->left());
    const nb::object bytes = nb::steal(PyBytes_FromStringAndSize(nullptr, Py_ssize_t(size)));
    if (!bytes.is_valid()) throw nb::python_error();
    contents->copy_to(PyBytes_AsString(bytes.ptr()), size);
    return bytes;
  }

  std::vector<i64> frame_numbers() const {
    std::vector<i64> numbers;
    for (size_t index = 0; index < batch->size(); ++index)
      numbers.push_back(batch->at(index) ? frame_number_of(*batch->at(index)) : -1);
    return numbers;
  }

  void decode(const Jobs& jobs, const std::vector<Target>& targets, const Flags& failed) const {
    const nb::gil_scoped_release unlocked;
    require(failed.size() == jobs.shape(0), "each job needs a flag");
    std::vector<u8*> addresses;
    for (size_t index = 0; index < jobs.shape(0); ++index) {
      const Job& job = jobs_in(jobs)[index];
      const u64 bytes = reader::bytes_in(job.region(), batch->picture_of(job).shape);
      const Target& target = targets.at(size_t(job.target));
      require(u64(job.slot) < target.shape(0) && bytes == target.shape(1),
              "the picture does not fit its target");
      addresses.push_back(target.data() + u64(job.slot) * bytes);
    }
    batch->decode(jobs_in(jobs), addresses.data(), i64(addresses.size()), failed.data());
  }

  DevicePlan* plan(const Jobs& jobs, const Array<const i64>& offsets, u64 max_bytes) const {
    const nb::gil_scoped_release unlocked;
    require(offsets.size() == jobs.shape(0), "each job needs an offset");
    for (size_t index = 0; index < jobs.shape(0); ++index) batch->picture_of(jobs_in(jobs)[index]);
    return new DevicePlan(*batch, jobs_in(jobs), offsets.data(), i64(jobs.shape(0)), max_bytes);
  }

 private:
  const std::vector<nb::bytes> files;
  std::optional<FileBatch> batch;
};

void write_plan(const DevicePlan& plan, const Array<u8>& upload, const Flags& failed,
                const Array<u64>& checksums) {
  const nb::gil_scoped_release unlocked;
  require(upload.size() == plan.upload_bytes && failed.size() == size_t(plan.job_count) &&
              checksums.size() == failed.size(),
          "an array has the wrong size");
  plan.write(upload.data(), failed.data(), checksums.data());
}

}  // namespace

void bind_decoding(nb::module_& module) {
  nb::class_<DevicePlan>(module, "DevicePlan")
      .def_ro("job_count", &DevicePlan::job_count)
      .def_ro("share_count", &DevicePlan::share_count)
      .def_ro("upload_bytes", &DevicePlan::upload_bytes)
      .def_ro("decoded_bytes", &DevicePlan::decoded_bytes)
      .def_ro("tiles_at", &DevicePlan::tiles_at)
      .def_ro("spans_at", &DevicePlan::spans_at)
      .def_ro("unpackings_at", &DevicePlan::unpackings_at)
      .def_ro("most_words", &DevicePlan::most_words)
      .def("write", write_plan, "upload"_a.noconvert(), "failed"_a.noconvert(),
           "checksums"_a.noconvert());
  nb::class_<OpenFiles>(module, "FileBatch")
      .def(nb::init<std::vector<nb::bytes>, const char*, int, u64>(), "files"_a,
           "instruction_set"_a, "threads"_a, "max_pixels"_a)
      .def("contents", &OpenFiles::contents, Unlocked())
      .def("value", &OpenFiles::value, "file"_a, "number"_a)
      .def("frame_numbers", &OpenFiles::frame_numbers)
      .def("decode", &OpenFiles::decode, "jobs"_a, "targets"_a.noconvert(), "failed"_a.noconvert())
      .def("plan", &OpenFiles::plan, "jobs"_a, "offsets"_a, "max_bytes"_a, nb::keep_alive<0, 1>());
}

}  // namespace gc::batch
