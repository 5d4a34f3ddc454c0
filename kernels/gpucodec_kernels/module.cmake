# The Python package's extension module.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
add_objects(batch_objects batch SOURCES kernels/batch/device_plan.cpp kernels/batch/file_batch.cpp
  kernels/batch/file_assembler.cpp kernels/batch/picture_coder.cpp)
nanobind_add_module(_core NB_SUPPRESS_WARNINGS kernels/cpu/bindings.cpp kernels/exr/bindings.cpp
  kernels/png/bindings.cpp kernels/reader/bindings.cpp kernels/batch/decoding_bindings.cpp
  kernels/batch/encoding_bindings.cpp
  ${batch_objects} ${encoder_objects} ${shared_objects} ${reader_objects})
target_compile_options(_core PRIVATE ${warnings})
target_link_libraries(_core PRIVATE Threads::Threads)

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
set_source_files_properties(kernels/cpu/bindings.cpp PROPERTIES COMPILE_DEFINITIONS GC_STAMP="${stamp}")

install(TARGETS _core LIBRARY DESTINATION gpucodec_kernels)
install(TARGETS gpucodec-decode RUNTIME DESTINATION "${SKBUILD_SCRIPTS_DIR}")
install(FILES kernels/gpucodec_kernels/__init__.py kernels/gpucodec_kernels/__init__.pyi
  DESTINATION gpucodec_kernels)
install(DIRECTORY kernels/common kernels/cuda DESTINATION gpucodec_kernels)
