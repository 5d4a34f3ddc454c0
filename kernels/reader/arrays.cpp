#include "arrays.h"

#include "exr_arrays.h"
#include "exr_gather.h"
#include "packing.h"
#include "png.h"
#include "run.h"
#include "values.h"

namespace gc::reader {

Axes Array::axes() const {
  if (kind == GPUCODEC_KIND_PICTURE) return shape.axes();
  Axes axes = {u32(lengths.size()), {}};
  std::copy(lengths.begin(), lengths.end(), axes.lengths);
  return axes;
}

File::File(Bytes data, const Settings& settings, Parsing parsing) : container(data, settings) {
  if (has_names()) {
    list_named_values(*this);
    return;
  }
  const Chunks& chunks = container.chunks;
  if (chunks.has("ITEM") || chunks.has("BLOB") || chunks.has("JPEG"))
    damaged("it has no NAME chunk");
  if (StoredExr::is_in(container)) {
    if (chunks.has("WIDE")) damaged("it has a WIDE chunk, which no OpenEXR file needs");
    if (parsing == kWithoutOpenExr) return;
    pictures = all_pictures(container);
    exr.emplace(container, pictures);
    arrays = listed_exr_arrays(*this);
  } else {
    list_lone_picture(*this);
    arrays[0].is_in_png = has_kept_stream(pictures[0]);
  }
}

u64 File::memory() const {
  const UnlistedArrays* const others = unlisted;
  return opening_memory + (others ? others->memory : 0);
}

const Array& File::array_at(u32 index) const {
  if (index < arrays.size()) return arrays[index];
  const UnlistedArrays* const others = unlisted;
  if (!others || index - arrays.size() >= others->arrays.size())
    fail(GPUCODEC_BAD_ARGUMENT, "the file has no array with that index");
  return others->arrays[index - arrays.size()];
}

const UnlistedArrays& File::unlisted_arrays() const {
  const UnlistedArrays* known = unlisted;
  if (known) return *known;
  const CallBudget budget = CallBudget::for_listing(container.settings, opening_memory);
  auto made = std::make_unique<UnlistedArrays>();
  if (exr) add_unlisted_exr_arrays(*this, *made);
  made->memory = budget.used() - opening_memory;
  return unlisted.compare_exchange_strong(known, made.get()) ? *made.release() : *known;
}

i32 File::find_array(std::string_view name) const {
  for (u32 index = 0; index < arrays.size(); ++index)
    if (arrays[index].name == name) return i32(index);
  const UnlistedArrays& others = unlisted_arrays();
  for (u32 index = 0; index < others.in_file_order; ++index)
    if (others.arrays[index].name == name) return i32(arrays.size() + index);
  const auto [found, rival] = find_pass(others.passes, name);
  return found && !rival && found->array < arrays.size() ? i32(found->array) : -1;
}

u32 File::find_layer(std::string_view name) const {
  const auto [found, rival] = find_pass(unlisted_arrays().passes, name);
  if (found && !rival) return found->array;
  if (const i32 index = find_array(name); index >= 0) return u32(index);
  const auto quoted = [](std::string_view text) {
    return "'" + std::string(text.substr(0, 255)) + "'";
  };
  fail(GPUCODEC_BAD_ARGUMENT, found ? "the name " + quoted(name) +
                                          " is ambiguous; use a full name, such as " +
                                          quoted(found->name) + " or " + quoted(rival->name)
                                    : "it has no array " + quoted(name));
}

Decoding::Decoding(const File& file, u32 index, const gpucodec_request& request)
    : file(file), array(file.array_at(index)), preview(request.preview) {
  shape = array.shape;
  if (request.x >= std::max(shape.width, 1u) || request.width > shape.width - request.x ||
      request.y >= shape.height || request.height > shape.height - request.y)
    fail(GPUCODEC_BAD_ARGUMENT, "the region does not lie inside the array");
  if (request.type && request.type != u32(shape.type) && request.type != GPUCODEC_FLOAT32)
    fail(GPUCODEC_BAD_ARGUMENT, "the type is neither the array's own nor float32");
  if (request.type == GPUCODEC_FLOAT32) shape = shape.as_float32();
  shape.width = request.width ? request.width : shape.width - request.x;
  shape.height = request.height ? request.height : shape.height - request.y;
  region = {i32(request.x), i32(request.y), i32(shape.width), i32(shape.height)};
  if (array.kind != GPUCODEC_KIND_PICTURE) {
    contents = contents_of(file, array);
  } else if (array.is_in_png) {
    check_kept_stream(*array.picture);
  } else if (array.is_split) {
    file.container.settings.check_pixels(array.shape.width, array.shape.height);
    file.container.settings.check_bytes(bytes_in(region, array.shape));
    plan.emplace(array.picture[0], region);
    second_half.emplace(array.picture[1], region);
  } else if (array.picture) {
    plan.emplace(*array.picture, region);
  } else {
    check_gathering(file, array, region);
  }
  rows = Rows(shape.height, shape.width * shape.pixel_bytes(), size_t(shape.sample().bytes),
              request.row_stride);
}

void Decoding::run(u8* out) const {
  const bool as_float32 = shape.type != array.shape.type;
  if (array.kind != GPUCODEC_KIND_PICTURE) return copy_region(contents, out);
  if (array.is_in_png) {
    const RawBytes samples = read_kept_stream(*array.picture);
    const auto pieces = make_charged<Pieces>();
    pieces->borrow({samples.data(), size_t(array.picture->bytes())});
    return copy_region(Cursor(pieces, ""), out);
  }
  if (second_half) return join_halves(out);
  if (plan) return reader::run(*plan, as_float32, preview, out, rows.stride);
  gather(file, array, region, shape, out, rows.stride);
}

void Decoding::join_halves(u8* out) const {
  const size_t half_bytes = size_t(bytes_in(region, plan->stored.shape));
  const size_t count = size_t(shape.width) * shape.channels;
  const bool as_float32 = shape.type != array.shape.type;
  const RawBytes halves(2 * half_bytes), joined(as_float32 ? 8 * count : 0);
  reader::run(*plan, false, nullptr, halves.data());
  reader::run(*second_half, false, nullptr, halves.data() + half_bytes);
  for (u32 y = 0; y < shape.height; ++y) {
    const u8* const first = halves.data() + 4 * count * y;
    u8* const row = out + y * rows.stride;
    from_halves(first, first + half_bytes, array.shape.type, i64(count),
                as_float32 ? joined.data() : row);
    if (as_float32)
      to_float32(*file.container.settings.kernels, joined.data(), array.shape.type, i64(count),
                 row);
  }
}

void Decoding::copy_region(const Cursor& whole, u8* out) const {
  const u64 pixel_bytes = array.shape.pixel_bytes(), length = shape.width * pixel_bytes;
  for (u32 y = 0; y < shape.height; ++y) {
    Cursor row = whole;
    row.part((u64(u32(region.y) + y) * array.shape.width + u32(region.x)) * pixel_bytes);
    if (shape.type == array.shape.type) {
      row.copy_to(out + y * rows.stride, length);
    } else {
      to_float32(*file.container.settings.kernels, row.take(length).data(), array.shape.type,
                 i64(shape.width) * shape.channels, out + y * rows.stride);
    }
  }
}

}  // namespace gc::reader
