# With CMake alone this builds the C library and gpucodec-decode. Under pip it builds the Python
# package's kernels, which contain that library.
cmake_minimum_required(VERSION 3.18...3.31)
file(STRINGS gpucodec/__init__.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gpucodec VERSION ${version} LANGUAGES CXX)

# Under add_subdirectory, the parent project chooses the library type and the build type.
string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" is_top_level)
if(is_top_level)
  option(BUILD_SHARED_LIBS "Build libgpucodec as a shared library" ON)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "The build type" FORCE)
  endif()
endif()
option(GPUCODEC_WERROR "Treat warnings as errors" OFF)
option(GPUCODEC_FUZZ "Add sanitizers, coverage and the libFuzzer targets (needs Clang)" OFF)
option(GPUCODEC_THIS_MACHINE "Compile only the best instruction set of this processor" OFF)
option(GPUCODEC_ENGINE_CALL "Build the programs through which tests reach a cross build" OFF)

# A parent project's variables are visible here, and must not leak into these lists.
foreach(name warnings shared_objects encoder_objects reader_objects batch_objects only_set)
  set(${name} "")
endforeach()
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

# Compiles the sources, and adds their objects to the list that has that name. Target names are
# global, so each one has a prefix.
function(add_objects list name)
  cmake_parse_arguments(PARSE_ARGV 2 given "" "" "SOURCES;OPTIONS")
  add_library(gpucodec_${name} OBJECT EXCLUDE_FROM_ALL ${given_SOURCES})
  target_compile_options(gpucodec_${name} PRIVATE ${warnings} ${given_OPTIONS})
  set(${list} ${${list}} $<TARGET_OBJECTS:gpucodec_${name}> PARENT_SCOPE)
endfunction()

# ---- The kernels: the same sources, once for each instruction set ----

function(add_instruction_set name)
  if(GPUCODEC_THIS_MACHINE AND NOT name STREQUAL best_set)
    return()
  endif()
  set(options -DGC_TARGET=${name} ${ARGN})
  if(GPUCODEC_FUZZ)  # tracing each lane's comparisons would take most of the time
    list(APPEND options -fno-sanitize-coverage=trace-cmp)
  endif()
  add_objects(shared_objects ${name}_reading OPTIONS ${options}
    SOURCES kernels/cpu/tile_decoding.cpp kernels/cpu/reading.cpp)
  add_objects(encoder_objects ${name}_encoding OPTIONS ${options}
    SOURCES kernels/cpu/tile_encoding.cpp kernels/cpu/pixels.cpp kernels/cpu/slrme.cpp kernels/cpu/fit.cpp)
  set(shared_objects ${shared_objects} PARENT_SCOPE)
  set(encoder_objects ${encoder_objects} PARENT_SCOPE)
endfunction()

include(CheckCXXCompilerFlag)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !defined(__x86_64__) || defined(_MSC_VER)
  #error
  #endif
  int main() { return __builtin_cpu_supports(\"avx512bw\"); }" GPUCODEC_HAS_X86)
check_cxx_source_compiles("
  #if !defined(__aarch64__) || defined(_MSC_VER)
  #error
  #endif
  int main() {}" GPUCODEC_HAS_NEON)

set(best_set portable)
if(GPUCODEC_HAS_NEON)
  set(best_set neon)
elseif(GPUCODEC_HAS_X86 AND GPUCODEC_THIS_MACHINE)
  include(CheckCXXSourceRuns)
  foreach(name avx2 avx512)
    check_cxx_source_runs("
      #define GC_HAS_X86
      #include \"${PROJECT_SOURCE_DIR}/kernels/cpu/processor.h\"
      int main() { return !gc::has_${name}(); }" GPUCODEC_RUNS_${name})
    if(GPUCODEC_RUNS_${name})
      set(best_set ${name})
    endif()
  endforeach()
endif()
if(GPUCODEC_THIS_MACHINE)
  set(only_set -DGC_ONLY_SET=${best_set})  # for the sources that choose among the sets
endif()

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
  add_compile_definitions(GC_HAS_X86)
endif()

if(GPUCODEC_HAS_NEON)
  add_instruction_set(neon -DGC_NEON)
  add_compile_definitions(GC_HAS_NEON)
endif()

add_instruction_set(portable)

# ---- What is compiled once ----

add_objects(shared_objects originals SOURCES kernels/cpu/scanlines.cpp kernels/deflate/blocks.cpp
  kernels/deflate/as_zlib.cpp kernels/deflate/as_libdeflate.cpp kernels/exr/piz.cpp kernels/exr/recipes.cpp
  kernels/png/rows.cpp)
add_objects(encoder_objects engine OPTIONS ${only_set}
  SOURCES kernels/cpu/engine.cpp kernels/cpu/instruction_sets.cpp kernels/cpu/values.cpp)

file(GLOB reader_sources CONFIGURE_DEPENDS kernels/reader/*.cpp)
list(FILTER reader_sources EXCLUDE REGEX "/bindings\\.cpp$")
macro(add_reader list name)
  add_objects(${list} ${name} SOURCES ${reader_sources} OPTIONS ${only_set} ${ARGN})
  target_compile_definitions(gpucodec_${name} PRIVATE GC_VERSION="${PROJECT_VERSION}" GPUCODEC_BUILDING_DLL)
  # A unity build takes a third of the time.
  set_target_properties(gpucodec_${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endmacro()
add_reader(reader_objects reader)

# The kernels are linked before the reader, because moving them changes their speed by up to 3%.
add_executable(gpucodec-decode kernels/command/main.cpp kernels/command/arguments.cpp
  kernels/command/output.cpp ${shared_objects} ${reader_objects})
target_compile_options(gpucodec-decode PRIVATE ${warnings})
target_link_libraries(gpucodec-decode PRIVATE Threads::Threads)

if(GPUCODEC_ENGINE_CALL)
  add_executable(engine_call tests/emulation/engine_call.cpp ${encoder_objects} ${shared_objects})
  target_link_libraries(engine_call PRIVATE Threads::Threads -static)
  target_link_libraries(gpucodec-decode PRIVATE -static)
  return()
endif()

if(GPUCODEC_FUZZ)
  # In a 32-bit build, this finds each 64-bit size that is cut to a size_t without a cast.
  list(APPEND warnings -Werror=shorten-64-to-32)
  add_reader(trusting_objects trusting_reader -DGC_BYPASS_CHECKSUMS)
  add_executable(fuzz_reader tests/fuzz/reader.cpp kernels/batch/device_plan.cpp
    kernels/batch/file_batch.cpp ${trusting_objects} ${shared_objects})
  target_compile_definitions(fuzz_reader PRIVATE GC_BYPASS_CHECKSUMS)
  add_executable(fuzz_scanlines tests/fuzz/scanlines.cpp ${shared_objects})
  add_executable(fuzz_tiles tests/fuzz/tiles.cpp ${encoder_objects} ${shared_objects})
  foreach(target fuzz_reader fuzz_scanlines fuzz_tiles)
    target_link_libraries(${target} PRIVATE Threads::Threads -fsanitize=fuzzer,address,undefined)
  endforeach()
  target_link_libraries(gpucodec-decode PRIVATE -fsanitize=address,undefined)
endif()

if(SKBUILD AND is_top_level)
  include(kernels/gpucodec_kernels/module.cmake)
else()
  include(kernels/include/library.cmake)
endif()
