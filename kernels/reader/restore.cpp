#include "restore.h"

#include "run.h"
#include "xxh3.h"

namespace gc::reader {

bool Restored::matches(const Settings& settings, u64 its_size, u64 checksum) const {
  return passes(size(), its_size) && passes(xxh3(*settings.kernels, contents()), checksum);
}

RawBytes decode_whole(const Stored& stored) {
  const Plan plan(stored, all_of(stored.shape));
  RawBytes pixels(size_t(stored.bytes()));
  ask_for_huge_pages(pixels.data(), size_t(stored.bytes()));
  run(plan, false, nullptr, pixels.data());
  return pixels;
}

Original describe_original(const File& file) {
  const Stored& stored = file.pictures[0];
  if (file.has_names()) return {".npz", 0};
  if (stored.chunks.has("FILE")) return describe_radiance(stored);
  if (file.exr) return {".exr", file.exr->size};
  if (stored.chunks.has("WRAP")) return describe_array_file(stored);
  if (stored.chunks.has("PNGF")) return describe_png(stored);
  return {stored.shape.type == GPUCODEC_RGBE ? ".hdr" : ".npy", 0};
}

Buffer original_header(const File& file) {
  const Stored& stored = file.pictures[0];
  if (!file.has_names() && stored.chunks.has("FILE")) return radiance_header(stored);
  Buffer header;
  if (file.exr) append(header, file.exr->head->data);
  if (!file.has_names() && !file.exr && stored.chunks.has("PNGF")) return png_header(stored);
  return header;
}

Restored restore(const File& file) {
  const Stored& stored = file.pictures[0];
  if (file.has_names()) return new_npz(file);
  if (stored.chunks.has("FILE")) return restore_radiance(stored);
  if (file.exr) return restore_exr(file);
  if (stored.chunks.has("WRAP")) return restore_array_file(file);
  if (stored.chunks.has("PNGF")) return restore_png(stored);
  if (stored.shape.type == GPUCODEC_RGBE) return new_radiance(stored);
  Restored npy;
  add_value(file, 0, npy);
  return npy;
}

}  // namespace gc::reader
