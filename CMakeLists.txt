cmake_minimum_required(VERSION 3.18...3.31)
project(gpucodec LANGUAGES CXX)

option(GPUCODEC_WERROR "Treat warnings as errors" OFF)
option(GPUCODEC_FUZZ "Add sanitizers, coverage and the libFuzzer targets (needs Clang)" OFF)
option(GPUCODEC_ENGINE_CALL "Build only the program through which tests reach a cross build" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_package(Threads REQUIRED)

if(NOT MSVC)
  set(warnings -Wall -Wextra $<$<BOOL:${GPUCODEC_WERROR}>:-Werror>)
endif()
if(GPUCODEC_FUZZ)
  add_compile_options(-O1 -gline-tables-only -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all
    -fno-sanitize=vptr,function)  # Atheris has no runtime for these two
  add_compile_definitions(GC_SANITIZED)  # with forced inlining, this build takes a quarter of an hour
endif()

add_library(kernels STATIC kernels/cpu/engine.cpp kernels/cpu/instruction_sets.cpp kernels/cpu/values.cpp
  kernels/cpu/scanlines.cpp kernels/deflate/blocks.cpp kernels/deflate/as_zlib.cpp
  kernels/deflate/as_libdeflate.cpp kernels/exr/piz.cpp kernels/exr/recipes.cpp)
target_compile_options(kernels PRIVATE ${warnings})
target_link_libraries(kernels PUBLIC Threads::Threads)

# The same sources, once for each instruction set. instruction_sets.cpp chooses among them at run time.
function(add_instruction_set name)
  add_library(${name} OBJECT
    kernels/cpu/pixels.cpp kernels/cpu/slrme.cpp kernels/cpu/fit.cpp kernels/cpu/tile_encoding.cpp
    kernels/cpu/tile_decoding.cpp)
  target_compile_definitions(${name} PRIVATE GC_TARGET=${name})
  target_compile_options(${name} PRIVATE ${warnings} ${ARGN})
  if(GPUCODEC_FUZZ)  # tracing each lane's comparisons would take most of the time
    target_compile_options(${name} PRIVATE -fno-sanitize-coverage=trace-cmp)
  endif()
  target_sources(kernels PRIVATE $<TARGET_OBJECTS:${name}>)
endfunction()

add_instruction_set(portable)

include(CheckCXXCompilerFlag)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !defined(__x86_64__) || defined(_MSC_VER)
  #error
  #endif
  int main() { return __builtin_cpu_supports(\"avx512bw\"); }" GPUCODEC_HAS_X86)
if(GPUCODEC_HAS_X86)
  # Keeps GCC's vector constants in memory: building them anew costs a tenth of the decoder's time.
  check_cxx_compiler_flag(-mtune-ctrl=^inter_unit_moves_to_vec GPUCODEC_TUNE_CONSTANTS)
  set(tuning -mtune=skylake)
  if(GPUCODEC_TUNE_CONSTANTS)  # the last two keep the source's order, which spills less
    list(APPEND tuning -mtune-ctrl=^inter_unit_moves_to_vec -fno-tree-ter -fno-tree-reassoc)
  endif()
  add_instruction_set(avx2 -mavx2 -mpopcnt ${tuning})
  add_instruction_set(avx512 -mavx512f -mavx512bw -mavx512dq -mavx512vl -mpopcnt
    -mprefer-vector-width=512 ${tuning})
  target_compile_definitions(kernels PRIVATE GC_HAS_X86)
endif()

check_cxx_source_compiles("
  #if !defined(__aarch64__) || defined(_MSC_VER)
  #error
  #endif
  int main() {}" GPUCODEC_HAS_NEON)
if(GPUCODEC_HAS_NEON)
  add_instruction_set(neon -DGC_NEON)
  target_compile_definitions(kernels PRIVATE GC_HAS_NEON)
endif()

if(GPUCODEC_ENGINE_CALL)
  add_executable(engine_call tests/emulation/engine_call.cpp)
  target_link_libraries(engine_call PRIVATE kernels -static)
  return()
endif()

if(GPUCODEC_FUZZ)
  foreach(target scanlines tiles)
    add_executable(fuzz_${target} tests/fuzz/${target}.cpp)
    target_link_libraries(fuzz_${target} PRIVATE kernels)
    target_link_options(fuzz_${target} PRIVATE -fsanitize=fuzzer,address,undefined)
  endforeach()
endif()

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
nanobind_add_module(_core NB_SUPPRESS_WARNINGS kernels/cpu/bindings.cpp kernels/exr/bindings.cpp)
target_compile_options(_core PRIVATE ${warnings})
target_link_libraries(_core PRIVATE kernels)

# gpucodec/system/kernels.py compares this with a clone's sources, to notice a stale build.
file(GLOB stamped CONFIGURE_DEPENDS kernels/*/*.h kernels/*/*.cpp kernels/*/*.cu)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${stamped})
foreach(path IN LISTS stamped)
  file(SHA256 "${path}" digest)
  list(APPEND digests ${digest})
endforeach()
list(SORT digests)
list(JOIN digests "" digests)
string(SHA256 stamp "${digests}")
target_compile_definitions(_core PRIVATE GC_STAMP="${stamp}")

install(TARGETS _core LIBRARY DESTINATION gpucodec_kernels)
install(FILES kernels/gpucodec_kernels/__init__.py kernels/gpucodec_kernels/__init__.pyi
  DESTINATION gpucodec_kernels)
install(DIRECTORY kernels/common kernels/cuda DESTINATION gpucodec_kernels)
