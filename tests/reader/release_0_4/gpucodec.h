/* gpucodec: reads the exact HDR pictures and arrays that gpucodec stores inside JPEG files.
 *
 * This is the library's only header. It is C99, and also compiles as C++. The library reads format
 * versions 1 to 4. It writes no such files: the Python package does that.
 *
 * A program takes three steps:
 *
 *   1. gpucodec_open() checks a file's bytes, and lists its arrays.
 *   2. gpucodec_decode() gives an array or a region of it, and gpucodec_restore() gives the file
 *      that was stored, byte for byte.
 *   3. gpucodec_close() frees what step 1 made.
 *
 * docs/library.md has a whole example.
 *
 * Errors. A function that can fail returns a gpucodec_status, and words the cause in the
 * gpucodec_error that it is given. That may be NULL.
 *
 * Untrusted files. Every size is checked before it is used, and the limits in gpucodec_options
 * hold before memory is spent on pixels. Success means that the checksums passed: that of the HDR
 * layer always, and that of the pixels whenever all of them were decoded.
 *
 * Threads. An open file never changes, so any number of threads may use it at once. The library has
 * no global state, reads no environment and prints nothing. Its own threads last for one call.
 *
 * Compatibility. Structs and enums grow only at the end. Each struct that may grow starts with a
 * field `size`, which the caller sets to its sizeof. Zero in any other field means the default:
 *
 *   gpucodec_options options = {.size = sizeof options, .threads = 8};
 */
#ifndef GPUCODEC_H
#define GPUCODEC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(_WIN32) && defined(GPUCODEC_BUILDING_DLL)
#define GPUCODEC_API __declspec(dllexport)
#elif defined(__GNUC__)
#define GPUCODEC_API __attribute__((visibility("default")))
#else
#define GPUCODEC_API
#endif

/* ---- Versions ---- */

/* The version of this interface, and of the shared library's name. */
#define GPUCODEC_ABI 1

/* Returns the GPUCODEC_ABI that the library was built with. */
GPUCODEC_API uint32_t gpucodec_abi(void);

/* Returns the library's release, such as "1.2.3". The string is never freed. */
GPUCODEC_API const char* gpucodec_version(void);

/* ---- Errors ---- */

typedef enum gpucodec_status {
  GPUCODEC_OK = 0,
  GPUCODEC_BAD_ARGUMENT = 1,  /* The call is wrong, whatever the file holds. */
  GPUCODEC_NO_HDR_LAYER = 2,  /* It is no JPEG file, or one that was re-saved or is not ours. */
  GPUCODEC_DAMAGED = 3,       /* It is cut short or altered. */
  GPUCODEC_NEWER_VERSION = 4, /* It needs a later release. */
  GPUCODEC_LIMIT = 5,         /* It is past a limit, such as `max_pixels`. */
  GPUCODEC_NO_MEMORY = 6,
  GPUCODEC_WRITE_FAILED = 7, /* The caller's gpucodec_write said so. */
  GPUCODEC_UNSUPPORTED = 8   /* It may well be valid, but only the Python package reads it. */
} gpucodec_status;

/* The cause of a failure, in English. It ends in a zero byte, and is empty after a success. */
typedef struct gpucodec_error {
  char message[256];
} gpucodec_error;

/* ---- Opening a file ---- */

typedef struct gpucodec_file gpucodec_file;

typedef struct gpucodec_options {
  uint32_t size;
  /* How many threads one call may use. The default is 1. No result depends on it. */
  uint32_t threads;
  /* An array with more pixels is refused. The default is 2^30. */
  uint64_t max_pixels;
  /* The most bytes of pixels that one call may decode. The default is 16 times `max_pixels`, and
   * at least 64 MiB. */
  uint64_t max_bytes;
  /* The best instruction set to use: "portable", "neon", "avx2" or "avx512". The default is the
   * best that the processor has. No result depends on it. */
  const char* simd_cap;
} gpucodec_options;

/* Opens the file whose `size` bytes are at `data`, and tests the HDR layer's checksum. It decodes
 * no pixel. `options` may be NULL.
 *
 * The bytes are borrowed: they must stay where they are, unchanged, until gpucodec_close().
 * On failure, *file is set to NULL. */
GPUCODEC_API gpucodec_status gpucodec_open(const void* data, size_t size,
                                           const gpucodec_options* options, gpucodec_file** file,
                                           gpucodec_error* error);

/* Frees the file, and every string that came from it. NULL is allowed. */
GPUCODEC_API void gpucodec_close(gpucodec_file* file);

/* ---- What a file holds ---- */

typedef struct gpucodec_info {
  uint32_t size;
  uint32_t format_version;
  /* "compact", "fast", "float", "exact" or "paper". */
  const char* profile;
  /* The usual suffix of what gpucodec_restore() gives: ".hdr", ".exr", ".pfm", ".npy" or ".npz". */
  const char* suffix;
  /* The size of the file that was stored, or 0 if arrays were. */
  uint64_t original_size;
  /* 1 if another file of ours follows in the same bytes, as `cat` leaves it. That is not read. */
  uint32_t is_followed;
} gpucodec_info;

/* Fills *info, whose `size` must be set. */
GPUCODEC_API gpucodec_status gpucodec_get_info(const gpucodec_file* file, gpucodec_info* info,
                                               gpucodec_error* error);

/* The type of an array's values. They are in the machine's byte order. */
typedef enum gpucodec_type {
  /* Radiance's four bytes R, G, B and E, as four channels. A colour with the byte M stands for
   * (M + 0.5) * 2^(E - 136), or for 0 if E is 0. */
  GPUCODEC_RGBE = 1,
  GPUCODEC_FLOAT16 = 2,
  GPUCODEC_BFLOAT16 = 3,
  GPUCODEC_FLOAT32 = 4,
  GPUCODEC_UINT8 = 5,
  GPUCODEC_UINT16 = 6,
  GPUCODEC_INT16 = 7,
  GPUCODEC_UINT32 = 8,
  GPUCODEC_INT32 = 9,
  GPUCODEC_INT8 = 10,
  GPUCODEC_BOOL = 11, /* a byte each */
  GPUCODEC_INT64 = 12
} gpucodec_type;

typedef struct gpucodec_array {
  uint32_t size;
  uint32_t type; /* a gpucodec_type */
  uint32_t width, height, channels;
  /* No two arrays of a file share a name. A lone picture is called "image". Names are UTF-8, except
   * that an OpenEXR file's may be any bytes. */
  const char* name;
  /* One for each channel of an array from an OpenEXR file, and otherwise NULL. */
  const char* const* channel_names;
  /* 0 if the array was saved with the shape H x W, and not H x W x 1. */
  uint32_t has_channel_axis;
} gpucodec_array;

/* Returns how many arrays the file has, which is at least 1. Array 0 is the main picture. */
GPUCODEC_API uint32_t gpucodec_array_count(const gpucodec_file* file);

/* Returns the index of the array with that name, or -1. */
GPUCODEC_API int32_t gpucodec_find_array(const gpucodec_file* file, const char* name);

/* Fills *array, whose `size` must be set. It fails only with GPUCODEC_BAD_ARGUMENT. */
GPUCODEC_API gpucodec_status gpucodec_get_array(const gpucodec_file* file, uint32_t index,
                                                gpucodec_array* array);

/* Returns the metadata as JSON text, or NULL if there is none. The text is not parsed here. A zero
 * byte follows it. Its length without that goes to *size, unless `size` is NULL. */
GPUCODEC_API const char* gpucodec_metadata(const gpucodec_file* file, size_t* size);

/* ---- Decoding ---- */

typedef struct gpucodec_request {
  uint32_t size;
  /* The region, which must lie inside the array. Only the tiles that it touches are decoded. By
   * default it reaches the right and the bottom edge. */
  uint32_t x, y, width, height;
  /* 0 or the array's own type, for the values as they are stored; or GPUCODEC_FLOAT32. RGBE then
   * becomes three channels of linear light, and integers past 2^24 are rounded. */
  uint32_t type;
  /* The profile "compact" predicts its pixels from the JPEG's own picture, which the library
   * decodes. A caller who has that already may lend it: all its rows, of three bytes a pixel, as
   * libjpeg-turbo gives them by default. It is checked. This also reads a JPEG that was recoded
   * arithmetically. */
  const uint8_t* preview;
} gpucodec_request;

/* Works out how many bytes gpucodec_decode() will give. It also holds the array against the limits
 * and against the file's size, so call it before you allocate. `request` may be NULL. */
GPUCODEC_API gpucodec_status gpucodec_decoded_size(const gpucodec_file* file, uint32_t index,
                                                   const gpucodec_request* request, size_t* bytes,
                                                   gpucodec_error* error);

/* Decodes an array or a region into `out`: the top row first, each row from the left, the channels
 * of a pixel side by side, and with no padding. `request` may be NULL.
 *
 * `out` has room for `capacity` bytes, and is aligned for the values' type. After a failure, what
 * it holds means nothing. */
GPUCODEC_API gpucodec_status gpucodec_decode(const gpucodec_file* file, uint32_t index,
                                             const gpucodec_request* request, void* out,
                                             size_t capacity, gpucodec_error* error);

/* ---- Restoring the original ---- */

/* Takes the next `count` bytes. Returns 0 if it took them all; anything else ends the call. */
typedef int (*gpucodec_write)(void* context, const void* bytes, size_t count);

/* Gives the Radiance, OpenEXR, PFM or .npy file that was stored. If arrays were stored, it gives a
 * new file that holds them exactly: .hdr for RGBE, .npz for named arrays, and else .npy.
 *
 * The file is made and checked in memory before `write` is first called, on the calling thread.
 *
 * Some OpenEXR files that older releases stored come back with all their contents, but with
 * uncompressed blocks in place of the original's. Then *is_exact is 0, and otherwise 1. It may be
 * NULL, but test it before you delete anything. */
GPUCODEC_API gpucodec_status gpucodec_restore(const gpucodec_file* file, gpucodec_write write,
                                              void* context, int* is_exact, gpucodec_error* error);

#ifdef __cplusplus
}
#endif

#endif /* GPUCODEC_H */
