// Names shared by C++ and CUDA. NVRTC has no standard headers, so kernels/common includes none.
//
// The CPU kernels are compiled once for each instruction set. GC_TARGET gives each build a
// namespace of its own, so that the linker cannot hand an AVX-512 copy of an inline function to
// another instruction set.
#pragma once

#ifndef GC_TARGET
#define GC_TARGET generic
#endif

#if defined(__CUDACC__)
#define GC_INLINE __device__ __forceinline__
#define GC_UNROLL _Pragma("unroll")
#elif (defined(__AVX2__) || defined(GC_NEON) || defined(__wasm_simd128__)) && defined(__GNUC__) && \
    !defined(GC_SANITIZED)
#define GC_INLINE inline __attribute__((always_inline))
#define GC_UNROLL _Pragma("GCC unroll 32")
#else
#define GC_INLINE inline
#define GC_UNROLL
#endif

namespace gc {

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef short i16;
typedef int i32;
typedef long long i64;

constexpr int kLanes = 32;

struct Rect {
  i32 x, y, width, height;
};

template <int Value>
struct Constant {
  static constexpr int value = Value;
};

namespace GC_TARGET {

constexpr int kUnknown = -1;

// A number that is either a compile-time constant, which specialises the code, or a run-time value.
template <int Known>
struct Setting {
  int given;
  GC_INLINE operator int() const { return Known == kUnknown ? given : Known; }
};

template <class T>
GC_INLINE T smaller(T a, T b) {
  return a < b ? a : b;
}

template <class T>
GC_INLINE T larger(T a, T b) {
  return a > b ? a : b;
}

GC_INLINE i32 within(i32 value, i32 low, i32 high) { return smaller(larger(value, low), high); }

// Returns the source position of a tap of the filter in shrink.h.
GC_INLINE int tent_source(int cell, int tap, int scale, int size) {
  return within(cell * scale - scale / 2 + tap, 0, size - 1);
}

// Returns an integer's bits as an IEEE float. Under 2^24 nothing is rounded, so all devices agree.
GC_INLINE u32 float_bits(i32 value) {
#if defined(__CUDACC__)
  return __float_as_uint(float(value));
#else
  union {
    float number;
    u32 bits;
  } both = {float(value)};
  return both.bits;
#endif
}

}  // namespace GC_TARGET
}  // namespace gc
