// The types of an array's values, and their names in .npy files.
#pragma once
#include <string>

#include "../common/types.h"
#include "../include/gpucodec.h"

namespace gc::reader {

struct SampleType {
  gpucodec_type type;
  int bytes;
  gpucodec_type coded;  // in which its values are coded
  const char* name;
  const char* npy_name;

  bool is_integer() const { return type >= GPUCODEC_UINT8; }
};

// In the order of gpucodec_type.
constexpr SampleType kSampleTypes[] = {
    {GPUCODEC_RGBE, 1, GPUCODEC_RGBE, "rgbe", "|u1"},
    {GPUCODEC_FLOAT16, 2, GPUCODEC_FLOAT16, "float16", "<f2"},
    {GPUCODEC_BFLOAT16, 2, GPUCODEC_BFLOAT16, "bfloat16", nullptr},  // which NumPy lacks
    {GPUCODEC_FLOAT32, 4, GPUCODEC_FLOAT32, "float32", "<f4"},
    {GPUCODEC_UINT8, 1, GPUCODEC_INT16, "uint8", "|u1"},
    {GPUCODEC_UINT16, 2, GPUCODEC_UINT16, "uint16", "<u2"},
    {GPUCODEC_INT16, 2, GPUCODEC_INT16, "int16", "<i2"},
    {GPUCODEC_UINT32, 4, GPUCODEC_UINT32, "uint32", "<u4"},
    {GPUCODEC_INT32, 4, GPUCODEC_INT32, "int32", "<i4"},
    {GPUCODEC_INT8, 1, GPUCODEC_INT16, "int8", "|i1"},
    {GPUCODEC_BOOL, 1, GPUCODEC_INT16, "bool", "|b1"},
    {GPUCODEC_INT64, 8, GPUCODEC_INT32, "int64", "<i8"}};

inline const SampleType& sample_type(u32 type) { return kSampleTypes[type - 1]; }

// The size and the type of an array.
struct Shape {
  u32 width, height, channels;
  gpucodec_type type;
  bool has_channel_axis;

  const SampleType& sample() const { return sample_type(type); }
  u64 pixels() const { return u64(width) * height; }
  u64 pixel_bytes() const { return u64(channels) * u64(sample().bytes); }

  // RGBE becomes three channels.
  Shape as_float32() const {
    return {width, height, type == GPUCODEC_RGBE ? 3 : channels, GPUCODEC_FLOAT32,
            has_channel_axis};
  }
  // Returns the shape in which a .npy file holds it.
  Shape for_npy() const { return sample().npy_name ? *this : as_float32(); }
};

// Returns the start of a .npy file, as numpy.save writes it.
inline std::string npy_header(const Shape& shape) {
  constexpr size_t kBytes = 128;
  std::string header("\x93NUMPY\1\0\x76\0", 10);
  header += std::string("{'descr': '") + shape.sample().npy_name + "', 'fortran_order': False, ";
  header += "'shape': (" + std::to_string(shape.height) + ", " + std::to_string(shape.width);
  if (shape.has_channel_axis) header += ", " + std::to_string(shape.channels);
  header += "), }";
  header.resize(kBytes - 1, ' ');
  return header + '\n';
}

}  // namespace gc::reader
