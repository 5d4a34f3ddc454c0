#include "arrays.h"

#include "exr_arrays.h"
#include "exr_gather.h"
#include "run.h"

namespace gc::reader {
namespace {

constexpr u64 kMostArrays = 1024, kLongestName = 1024, kMostMetadataBytes = 1 << 24;

bool is_utf8(std::string_view text) {
  constexpr u32 kLeastCodes[] = {0, 0x80, 0x800, 0x10000};
  for (size_t at = 0; at < text.size();) {
    const u8 lead = u8(text[at++]);
    if (lead < 0x80) continue;
    const size_t further = lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    if (lead < 0xc0 || lead > 0xf7 || further > text.size() - at) return false;
    u32 code = lead & 0x3f >> further;
    for (const size_t end = at + further; at < end; ++at) {
      if (u8(text[at]) >> 6 != 2) return false;
      code = code << 6 | (text[at] & 0x3f);
    }
    if (code < kLeastCodes[further] || code > 0x10ffff || code >> 11 == 0x1b) return false;
  }
  return true;
}

}  // namespace

File::File(Bytes data, const Settings& settings, Parsing parsing) : container(data, settings) {
  if (has_names()) {
    list_named();
  } else if (StoredExr::is_in(container)) {
    if (parsing == kWithoutOpenExr) return;
    pictures = all_pictures(container);
    exr.emplace(container, pictures);
    arrays = listed_exr_arrays(*this);
  } else {
    pictures.emplace_back(container);
    arrays.push_back({"image", pictures[0].shape, &pictures[0]});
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

void File::list_named() {
  const auto check = [](bool is_sound) {
    if (!is_sound) damaged("its list of names is malformed");
  };
  Cursor cursor = container.chunks.read("NAME");
  check(cursor.left() <= kMostArrays * (kLongestName + 1) && container.profile == Profile::kFloat);
  const Buffer listed = cursor.rest();
  Vector<std::string_view> names;
  for (std::string_view text = Bytes(listed).text(); !text.empty();) {
    const size_t length = text.find('\0');
    check(length && length <= kLongestName && names.size() < kMostArrays);
    names.push_back(text.substr(0, length));
    text.remove_prefix(length + 1);
  }
  pictures = all_pictures(container);
  check(names.size() == pictures.size());
  for (const std::string_view name : names) {
    check(is_utf8(name));
    for (const Array& earlier : arrays) check(earlier.name != name);
    const Stored& picture = pictures[arrays.size()];
    arrays.push_back({String(name), picture.shape, &picture});
  }
  if (!container.chunks.has("META")) return;
  Cursor text = container.chunks.read("META");
  if (text.left() > kMostMetadataBytes) damaged("its metadata is longer than the format allows");
  metadata.emplace(size_t(text.left()), '\0');
  text.copy_to(metadata->data(), text.left());
}

Decoding::Decoding(const File& file, u32 index, const gpucodec_request& request)
    : file(file), array(file.array_at(index)), preview(request.preview) {
  shape = array.shape;
  if (request.x >= shape.width || request.width > shape.width - request.x ||
      request.y >= shape.height || request.height > shape.height - request.y)
    fail(GPUCODEC_BAD_ARGUMENT, "the region does not lie inside the array");
  if (request.type && request.type != u32(shape.type) && request.type != GPUCODEC_FLOAT32)
    fail(GPUCODEC_BAD_ARGUMENT, "the type is neither the array's own nor float32");
  if (request.type == GPUCODEC_FLOAT32) shape = shape.as_float32();
  shape.width = request.width ? request.width : shape.width - request.x;
  shape.height = request.height ? request.height : shape.height - request.y;
  region = {i32(request.x), i32(request.y), i32(shape.width), i32(shape.height)};
  if (array.picture) {
    plan.emplace(*array.picture, region);
  } else {
    check_gathering(file, array, region);
  }
  to_size(product(shape.pixels(), shape.pixel_bytes()));
}

void Decoding::run(u8* out) const {
  const bool as_float32 = shape.type != array.shape.type;
  if (plan) return reader::run(*plan, as_float32, preview, out);
  gather(file, array, region, shape, out);
}

}  // namespace gc::reader
