// The functions of gpucodec.h. They check their arguments, and turn exceptions into statuses.
#include <algorithm>
#include <cstddef>
#include <new>
#include <stdexcept>

#include "geometry.h"
#include "preview.h"
#include "restore.h"

using namespace gc;
using namespace gc::reader;

struct gpucodec_file : File {
  using File::File;
};

namespace {

constexpr size_t kLongestWrite = 1 << 30;  // some systems refuse more at once

gpucodec_status report(gpucodec_status status, std::string_view message, gpucodec_error* error) {
  size_t length = std::min(message.size(), sizeof error->message - 1);
  while (length && length < message.size() && u8(message[length]) >> 6 == 2)
    --length;  // whole characters
  if (error) error->message[message.copy(error->message, length)] = 0;
  return status;
}

template <class Work>
gpucodec_status guarded(gpucodec_error* error, Work work) {
#if defined(__cpp_exceptions)
  try {
    work();
  } catch (const Failure& failure) {
    return report(failure.status, failure.message, error);
  } catch (const std::bad_alloc&) {
    return report(GPUCODEC_NO_MEMORY, "there is not enough memory", error);
  } catch (const std::length_error&) {
    return report(GPUCODEC_NO_MEMORY, "it needs more memory than can be addressed", error);
  } catch (const std::exception& unforeseen) {
    return report(GPUCODEC_DAMAGED, unforeseen.what(), error);
  }
#else
  work();
#endif
  return report(GPUCODEC_OK, "", error);
}

void require(bool holds, const char* otherwise = "a pointer is NULL") {
  if (!holds) fail(GPUCODEC_BAD_ARGUMENT, otherwise);
}

// A caller's struct may be of an earlier or a later release, and so shorter or longer than ours.
template <class Struct>
size_t shared_size(const Struct* theirs) {
  require(theirs);
  require(theirs->size >= sizeof theirs->size, "a struct's `size` is not set");
  return std::min<size_t>(theirs->size, sizeof(Struct));
}

template <class Struct>
Struct read_struct(const Struct* theirs) {
  Struct ours = {};
  if (!theirs) return ours;
  const size_t size = shared_size(theirs);
  const u8* const bytes = reinterpret_cast<const u8*>(theirs);
  require(std::all_of(bytes + size, bytes + theirs->size, [](u8 byte) { return !byte; }),
          "a struct sets a field that this release of the library does not know");
  std::memcpy(&ours, theirs, size);
  return ours;
}

// `fill` sets the fields one by one, so that the padding between them stays zero.
template <class Struct, class Fill>
void fill_struct(Struct* theirs, Fill fill) {
  Struct ours;
  std::memset(&ours, 0, sizeof ours);
  ours.size = u32(shared_size(theirs));
  fill(ours);
  std::memcpy(theirs, &ours, ours.size);
}

// A field added in padding at the end would not change `size`, and so could not be detected.
#define GC_ENDS_WITH(Struct, field) \
  static_assert(offsetof(Struct, field) + sizeof(Struct::field) == sizeof(Struct))
GC_ENDS_WITH(gpucodec_options, max_memory);
GC_ENDS_WITH(gpucodec_info, preview_height);
GC_ENDS_WITH(gpucodec_array, shape);
GC_ENDS_WITH(gpucodec_geometry, part);
GC_ENDS_WITH(gpucodec_request, row_stride);

// Returns whether the callback took the bytes. An exception from it is a failure to write.
bool is_written(gpucodec_write write, void* context, Bytes piece) {
#if defined(__cpp_exceptions)
  try {
    return !write(context, piece.data, piece.size);
  } catch (...) {
    if (!std::current_exception()) throw;  // no C++ exception: the thread is being cancelled
    return false;
  }
#else
  return !write(context, piece.data, piece.size);
#endif
}

CallBudget budget_for(const File& file) {
  return CallBudget::for_decoding(file.container.settings, file.memory());
}

const char* profile_of(const File& file) {
  constexpr const char* kNames[] = {"paper", "compact", "fast", "float"};
  const bool is_exact = file.has_names() || file.pictures[0].shape.sample().is_integer();
  return is_exact ? "exact" : kNames[int(file.container.profile)];
}

i64 time_of(const Container& container) {
  Cursor time = container.chunks.read("TIME");
  if (time.left() != sizeof(i64)) damaged("its TIME chunk is malformed");
  return time.field<i64>();
}

}  // namespace

uint32_t gpucodec_abi(void) { return GPUCODEC_ABI; }

const char* gpucodec_version(void) { return GC_VERSION; }

const char* gpucodec_status_name(int status) {
  static constexpr const char* kNames[] = {
      "GPUCODEC_OK",        "GPUCODEC_BAD_ARGUMENT",  "GPUCODEC_NO_HDR_LAYER",
      "GPUCODEC_DAMAGED",   "GPUCODEC_NEWER_VERSION", "GPUCODEC_LIMIT",
      "GPUCODEC_NO_MEMORY", "GPUCODEC_WRITE_FAILED",  "GPUCODEC_UNSUPPORTED"};
  return size_t(status) < std::size(kNames) ? kNames[status] : "unknown";
}

gpucodec_status gpucodec_open(const void* data, size_t size, const gpucodec_options* options,
                              gpucodec_file** file, gpucodec_error* error) {
  return guarded(error, [&] {
    require(file);
    *file = nullptr;
    require(data || !size);
    const Settings settings(read_struct(options), size);
    CallBudget budget = CallBudget::for_listing(settings);
    budget.charge(sizeof(gpucodec_file));
    *file = new gpucodec_file({data, size}, settings);
    (*file)->opening_memory = budget.used();
  });
}

void gpucodec_close(gpucodec_file* file) {
  const Budget::Scope uncharged(nullptr);  // a write callback may close another file
  delete file;
}

gpucodec_status gpucodec_get_info(const gpucodec_file* file, gpucodec_info* info,
                                  gpucodec_error* error) {
  return guarded(error, [&] {
    require(file);
    const CallBudget budget = budget_for(*file);
    const Original original = describe_original(*file);
    fill_struct(info, [&](gpucodec_info& ours) {
      ours.format_version = u32(file->container.version);
      ours.profile = profile_of(*file);
      ours.suffix = original.suffix;
      ours.original_size = original.size;
      ours.is_followed = file->container.is_followed();
      ours.has_time = file->container.chunks.has("TIME");
      ours.time_ns = ours.has_time ? time_of(file->container) : 0;
      ours.is_xyz = original.is_xyz;
      ours.preview_width = u32(file->container.layout.width);
      ours.preview_height = u32(file->container.layout.height);
    });
  });
}

uint32_t gpucodec_array_count(const gpucodec_file* file) {
  return file ? u32(file->arrays.size()) : 0;
}

int32_t gpucodec_find_array(const gpucodec_file* file, const char* name) {
  i32 index = -1;
  if (file && name) guarded(nullptr, [&] { index = file->find_array(name); });
  return index;
}

gpucodec_status gpucodec_find_layer(const gpucodec_file* file, const char* name, uint32_t* index,
                                    gpucodec_error* error) {
  return guarded(error, [&] {
    require(file && name && index);
    *index = file->find_layer(name);
  });
}

gpucodec_status gpucodec_get_array(const gpucodec_file* file, uint32_t index,
                                   gpucodec_array* array) {
  return guarded(nullptr, [&] {
    require(file);
    const Array& found = file->array_at(index);
    fill_struct(array, [&](gpucodec_array& ours) {
      ours.type = found.shape.type;
      ours.width = found.shape.width;
      ours.height = found.shape.height;
      ours.channels = found.shape.channels;
      ours.name = found.name.c_str();
      ours.channel_names = found.channel_names.empty() ? nullptr : found.channel_names.data();
      ours.has_channel_axis = found.shape.has_channel_axis;
      ours.kind = found.kind;
      const Axes axes = found.axes();
      ours.axes = axes.count;
      std::copy_n(axes.lengths, axes.count, ours.shape);
    });
  });
}

gpucodec_status gpucodec_get_geometry(const gpucodec_file* file, uint32_t index,
                                      gpucodec_geometry* geometry, gpucodec_error* error) {
  return guarded(error, [&] {
    require(file);
    const CallBudget budget = budget_for(*file);
    fill_struct(geometry, [&](gpucodec_geometry& ours) {
      describe_geometry(*file, file->array_at(index), ours);
    });
  });
}

gpucodec_status gpucodec_get_header(const gpucodec_file* file, void* out, size_t capacity,
                                    size_t* size, gpucodec_error* error) {
  return guarded(error, [&] {
    require(file && size);
    *size = 0;
    const CallBudget budget = budget_for(*file);
    const Buffer header = original_header(*file);
    *size = header.size();
    if (!out) return;
    require(capacity >= header.size(), "`out` is too small for the header");
    std::copy(header.begin(), header.end(), static_cast<u8*>(out));
  });
}

const char* gpucodec_metadata(const gpucodec_file* file, size_t* size) {
  const bool is_there = file && file->metadata;
  if (size) *size = is_there ? file->metadata->size() : 0;
  return is_there ? file->metadata->c_str() : nullptr;
}

gpucodec_status gpucodec_decoded_size(const gpucodec_file* file, uint32_t index,
                                      const gpucodec_request* request, size_t* bytes,
                                      gpucodec_error* error) {
  return guarded(error, [&] {
    require(file && bytes);
    *bytes = 0;
    const CallBudget budget = budget_for(*file);
    *bytes = Decoding(*file, index, read_struct(request)).bytes();
  });
}

gpucodec_status gpucodec_decode(const gpucodec_file* file, uint32_t index,
                                const gpucodec_request* request, void* out, size_t capacity,
                                gpucodec_error* error) {
  return guarded(error, [&] {
    require(file);
    const CallBudget budget = budget_for(*file);
    const Decoding decoding(*file, index, read_struct(request));
    require(out || !decoding.bytes());
    require(capacity >= decoding.bytes(),
            "`out` is too small; gpucodec_decoded_size gives its size");
    require(reinterpret_cast<uintptr_t>(out) % size_t(decoding.shape.sample().bytes) == 0,
            "`out` is not aligned for the values' type");
    decoding.run(static_cast<u8*>(out));
  });
}

gpucodec_status gpucodec_preview_size(const gpucodec_file* file, size_t row_stride, size_t* bytes,
                                      gpucodec_error* error) {
  return guarded(error, [&] {
    require(file && bytes);
    *bytes = 0;
    Arena unused;
    *bytes = Preview(file->container, unused).rows(row_stride).bytes;
  });
}

gpucodec_status gpucodec_decode_preview(const gpucodec_file* file, size_t row_stride, void* out,
                                        size_t capacity, gpucodec_error* error) {
  return guarded(error, [&] {
    require(file && out);
    const CallBudget budget = budget_for(*file);
    Arena arena;
    Preview preview(file->container, arena);
    const Rows rows = preview.rows(row_stride);
    require(capacity >= rows.bytes, "`out` is too small; gpucodec_preview_size gives its size");
    arena.allocate();
    preview.show(static_cast<u8*>(out), rows.stride);
  });
}

gpucodec_status gpucodec_restore(const gpucodec_file* file, gpucodec_write write, void* context,
                                 int* is_exact, gpucodec_error* error) {
  return guarded(error, [&] {
    if (is_exact) *is_exact = 0;
    require(file && write);
    const CallBudget budget = budget_for(*file);
    const Restored restored = restore(*file);
    for (Cursor contents = restored.contents(); contents.left();) {
      const Bytes piece = contents.next_piece(kLongestWrite);
      if (!is_written(write, context, piece))
        fail(GPUCODEC_WRITE_FAILED, "the output could not be written");
    }
    if (is_exact) *is_exact = restored.is_exact;
  });
}
