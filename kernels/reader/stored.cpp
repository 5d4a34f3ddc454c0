#include "stored.h"

#include "../common/values.h"

namespace gc::reader {
namespace {

constexpr int kFirstVersionWithIntegers = 4;

}  // namespace

Stored::Stored(const Container& container, Chunks its_chunks, Profile profile)
    : file(&container), chunks(std::move(its_chunks)), profile(profile) {
  Cursor picture = chunks.read("PICT");
  const u32 width = picture.field<u32>();
  const u32 height = picture.field<u32>();
  checksum = picture.field<u64>();
  if (!width || !height || width > kMaxSide || height > kMaxSide)
    damaged("it claims to be " + std::to_string(width) + " x " + std::to_string(height) +
            " pixels");
  shape = {width, height, 4, GPUCODEC_RGBE, true};
  if (profile != Profile::kFloat) return;

  Cursor form = chunks.read("FORM");
  const u8 code = form.field<u8>();
  const u8 channels = form.field<u8>();
  if (code > kInt64Code || channels > kMostChannels ||
      (sample_type(kByTypeCode[code]).is_integer() && file->version < kFirstVersionWithIntegers))
    damaged("its FORM chunk is malformed");
  shape = {width, height, channels ? channels : 1u, kByTypeCode[code], channels > 0};
}

Vector<Stored> all_pictures(const Container& file) {
  Vector<Stored> pictures = {Stored(file)};
  for (const bool is_old : {true, false}) {
    const char* const tag = is_old ? "MORE" : "REST";
    if (!file.chunks.has(tag)) continue;
    for (Cursor cursor = file.chunks.read(tag); cursor.left();) {
      const u64 size = is_old ? cursor.field<u64>() : cursor.number() / 2;
      pictures.emplace_back(file, Chunks(cursor.part(size), file.version), Profile::kFloat);
    }
  }
  return pictures;
}

}  // namespace gc::reader
