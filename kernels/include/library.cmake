# libgpucodec, and all that is installed with it.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

add_library(gpucodec ${shared_objects} ${reader_objects})
add_library(gpucodec::gpucodec ALIAS gpucodec)
file(STRINGS kernels/include/gpucodec.h abi_line REGEX "^#define GPUCODEC_ABI ")
string(REGEX MATCH "[0-9]+$" abi "${abi_line}")
set_target_properties(gpucodec PROPERTIES LINKER_LANGUAGE CXX SOVERSION ${abi}
  VERSION ${abi}.${PROJECT_VERSION_MINOR}.${PROJECT_VERSION_PATCH} PUBLIC_HEADER kernels/include/gpucodec.h)
target_include_directories(gpucodec INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/kernels/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(gpucodec PRIVATE ${CMAKE_THREAD_LIBS_INIT})

set(extra_libs "")
if(NOT BUILD_SHARED_LIBS)
  # A C program must link the C++ runtime itself.
  set(runtime ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})
  list(FILTER runtime INCLUDE REGEX "^(stdc\\+\\+|c\\+\\+|m)$")
  target_link_libraries(gpucodec INTERFACE ${runtime})
  list(TRANSFORM runtime PREPEND -l)
  list(APPEND runtime ${CMAKE_THREAD_LIBS_INIT})
  list(JOIN runtime " " extra_libs)
elseif(APPLE)  # hidden visibility would leave the standard library's templates exported
  target_link_options(gpucodec PRIVATE "LINKER:-exported_symbol,_gpucodec_*")
elseif(NOT WIN32)
  target_link_options(gpucodec PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/kernels/reader/exports.map")
endif()
if(BUILD_SHARED_LIBS AND NOT WIN32 AND NOT CMAKE_SKIP_RPATH AND NOT CMAKE_SKIP_INSTALL_RPATH)
  # Without a run path, a program does not start if the loader does not search the prefix.
  set(extra_libs "-Wl,-rpath,\${libdir}")
endif()

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/gpucodec)
install(TARGETS gpucodec EXPORT gpucodec)
install(TARGETS gpucodec-decode)
install(EXPORT gpucodec NAMESPACE gpucodec:: FILE gpucodecConfig.cmake DESTINATION ${package_folder})
write_basic_package_version_file(gpucodecConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/gpucodecConfigVersion.cmake DESTINATION ${package_folder})

# Its paths count from its own folder, so that `cmake --install --prefix` may put it anywhere.
file(RELATIVE_PATH include_from_lib ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(kernels/include/gpucodec.pc.in gpucodec.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/gpucodec.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
