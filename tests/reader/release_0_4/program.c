/* A program that is written against the header beside it, which is that of release 0.4.0. It calls
 * every function, and prints what it finds. It fails if anything past a struct is written. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gpucodec.h"

#define CHECK(condition) \
  if (!(condition)) return __LINE__

/* Declares a struct, with bytes after it that a library must neither read nor write. */
#define GUARDED(type, name)                    \
  struct {                                     \
    type it;                                   \
    unsigned char guard[512];                  \
  } name;                                      \
  memset(&name.it, 0, sizeof name.it);         \
  memset(name.guard, 0xa5, sizeof name.guard); \
  name.it.size = sizeof name.it
#define IS_INTACT(name) \
  (name.guard[0] == 0xa5 && !memcmp(name.guard, name.guard + 1, sizeof name.guard - 1))

static int add_up(void* total, const void* bytes, size_t count) {
  for (size_t i = 0; i < count; ++i) *(unsigned long*)total += ((const unsigned char*)bytes)[i];
  return 0;
}

static int print_array(const gpucodec_file* file, uint32_t index) {
  GUARDED(gpucodec_array, array);
  GUARDED(gpucodec_request, request);
  gpucodec_error error;
  size_t bytes;
  unsigned long total = 0;
  CHECK(!gpucodec_get_array(file, index, &array.it) && IS_INTACT(array));
  CHECK(array.it.size == sizeof array.it && gpucodec_find_array(file, array.it.name) == (int)index);
  request.it.x = request.it.y = 1;
  CHECK(!gpucodec_decoded_size(file, index, &request.it, &bytes, &error));
  void* const values = malloc(bytes);
  CHECK(!gpucodec_decode(file, index, &request.it, values, bytes, &error));
  add_up(&total, values, bytes);
  free(values);
  printf("%s %u %u %u %lu\n", array.it.name, (unsigned)array.it.height, (unsigned)array.it.width,
         (unsigned)array.it.channels, total);
  return 0;
}

/* Returns 0, or the line of the check that failed. */
int print_file(const void* data, size_t size) {
  GUARDED(gpucodec_options, options);
  GUARDED(gpucodec_info, info);
  gpucodec_error error;
  gpucodec_file* file;
  unsigned long total = 0;
  int is_exact, line = 0;
  CHECK(gpucodec_abi() == GPUCODEC_ABI && *gpucodec_version());
  CHECK(gpucodec_open(data, size / 2, &options.it, &file, &error) == GPUCODEC_DAMAGED);
  CHECK(!gpucodec_open(data, size, &options.it, &file, &error));
  CHECK(!gpucodec_get_info(file, &info.it, &error) && IS_INTACT(info));
  CHECK(!gpucodec_restore(file, add_up, &total, &is_exact, &error) && is_exact);
  const char* const metadata = gpucodec_metadata(file, NULL);
  printf("%s %lu %s\n", info.it.suffix, total, metadata ? metadata : "-");
  for (uint32_t index = 0; !line && index < gpucodec_array_count(file); ++index)
    line = print_array(file, index);
  gpucodec_close(file);
  fflush(stdout);
  return line;
}
