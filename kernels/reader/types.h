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

  bool is_integer() const { return type >= GPUCODEC_UINT8 && type <= GPUCODEC_UINT64; }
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
    {GPUCODEC_INT64, 8, GPUCODEC_INT32, "int64", "<i8"},
    // No stored picture has one of these types.
    {GPUCODEC_UINT64, 8, GPUCODEC_UINT64, "uint64", "<u8"},
    {GPUCODEC_FLOAT64, 8, GPUCODEC_FLOAT64, "float64", "<f8"},
    {GPUCODEC_BYTES, 1, GPUCODEC_BYTES, "bytes", "|u1"}};

// In the order of the format's type codes.
constexpr gpucodec_type kByTypeCode[] = {
    GPUCODEC_FLOAT16, GPUCODEC_BFLOAT16, GPUCODEC_FLOAT32, GPUCODEC_UINT8, GPUCODEC_INT8,
    GPUCODEC_UINT16,  GPUCODEC_INT16,    GPUCODEC_UINT32,  GPUCODEC_INT32, GPUCODEC_BOOL,
    GPUCODEC_INT64,   GPUCODEC_UINT64,   GPUCODEC_FLOAT64};
constexpr u8 kInt64Code = 10;  // the last that a stored picture may have

inline const SampleType& sample_type(u32 type) { return kSampleTypes[type - 1]; }

// The lengths of an array's axes, with the slowest first.
struct Axes {
  u32 count;
  u32 lengths[GPUCODEC_MAX_AXES];

  // Returns them as a Python tuple.
  std::string text() const {
    std::string text = "(";
    for (u32 axis = 0; axis < count; ++axis)
      text += (axis ? ", " : "") + std::to_string(lengths[axis]);
    return text + (count == 1 ? ",)" : ")");
  }
};

// The size and the type of an array.
struct Shape {
  u32 width, height, channels;
  gpucodec_type type;
  bool has_channel_axis;

  const SampleType& sample() const { return sample_type(type); }
  u64 pixels() const { return u64(width) * height; }
  u64 pixel_bytes() const { return u64(channels) * u64(sample().bytes); }
  Axes axes() const {
    return {2u + has_channel_axis, {height, width, has_channel_axis ? channels : 0}};
  }

  // RGBE becomes three channels.
  Shape as_float32() const {
    return {width, height, type == GPUCODEC_RGBE ? 3 : channels, GPUCODEC_FLOAT32,
            has_channel_axis};
  }
  // Returns the shape in which a .npy file holds it.
  Shape for_npy() const { return sample().npy_name ? *this : as_float32(); }
};

// Returns the start of a .npy file.
inline std::string npy_header(const SampleType& sample, const Axes& axes) {
  constexpr size_t kPrefixBytes = 10, kAlignment = 64;
  std::string header("\x93NUMPY\1\0\0\0", kPrefixBytes);
  header += std::string("{'descr': '") + sample.npy_name + "', 'fortran_order': False, ";
  header += "'shape': " + axes.text() + ", }";
  header.resize(header.size() | (kAlignment - 1), ' ');  // it is always longer than 64 bytes
  header += '\n';
  header[8] = char(header.size() - kPrefixBytes);
  header[9] = char((header.size() - kPrefixBytes) >> 8);
  return header;
}

}  // namespace gc::reader
