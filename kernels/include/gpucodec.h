/* gpucodec: reads the exact HDR pictures and arrays that gpucodec stores inside JPEG files.
 *
 * This is the library's only header. It is C99, and also compiles as C++. The library reads format
 * versions 1 to 5. It does not write these files; the Python package does.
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
 * Errors. A function that can fail returns a gpucodec_status, and describes the cause in its
 * gpucodec_error argument, which may be NULL.
 *
 * Untrusted files. Every size is checked before it is used, and every allocation is checked
 * against `max_memory` before it is made. Success means that the checksums passed: always the HDR
 * layer's, and the pixels' whenever all pixels were decoded.
 *
 * Threads. Any number of threads may use an open file at once. The library has
 * no global state, reads no environment and prints nothing. Its own threads last for one call.
 *
 * Compatibility. Structs and enums grow only at the end. Each struct that may grow starts with a
 * field `size`, which the caller sets to its sizeof. Zero in any other field means the default:
 *
 *   gpucodec_options options = {.size = sizeof options, .threads = 8};
 *
 * If a caller's struct is longer than the library's, the extra bytes of an input struct must be
 * zero, or the call fails with GPUCODEC_BAD_ARGUMENT. In an output struct, the library sets `size`
 * to the number of bytes that it filled, and leaves the rest alone.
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

/* The release that this header belongs to. Releases before 0.5.0 do not define these. */
#define GPUCODEC_VERSION_MAJOR 0
#define GPUCODEC_VERSION_MINOR 5
#define GPUCODEC_VERSION_PATCH 0
/* The release as one number for comparisons: 1.2.3 is 10203. */
#define GPUCODEC_VERSION_NUMBER \
  (GPUCODEC_VERSION_MAJOR * 10000 + GPUCODEC_VERSION_MINOR * 100 + GPUCODEC_VERSION_PATCH)

/* Returns the GPUCODEC_ABI that the library was built with. */
GPUCODEC_API uint32_t gpucodec_abi(void);

/* Returns the library's release, such as "1.2.3". The string is never freed. */
GPUCODEC_API const char* gpucodec_version(void);

/* ---- Errors ---- */

typedef enum gpucodec_status {
  GPUCODEC_OK = 0,
  GPUCODEC_BAD_ARGUMENT = 1,  /* The call is wrong, whatever the file holds. */
  GPUCODEC_NO_HDR_LAYER = 2,  /* Not a JPEG file, or re-saved, or not from gpucodec. */
  GPUCODEC_DAMAGED = 3,       /* The file is truncated or altered. */
  GPUCODEC_NEWER_VERSION = 4, /* The file needs a later release. */
  GPUCODEC_LIMIT = 5,         /* The file is past a limit, such as `max_pixels`. */
  GPUCODEC_NO_MEMORY = 6,
  GPUCODEC_WRITE_FAILED = 7, /* The caller's gpucodec_write failed. */
  GPUCODEC_UNSUPPORTED = 8   /* The file may be valid, but needs the Python package. */
} gpucodec_status;

/* Returns a gpucodec_status's name as it is spelled above, such as "GPUCODEC_DAMAGED", or "unknown"
 * for any other number. The string is never freed. */
GPUCODEC_API const char* gpucodec_status_name(int status);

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
  /* A picture with more pixels is refused. The default is 2^30. */
  uint64_t max_pixels;
  /* The most bytes of pixels that one call may decode; for a region, only the region counts. The
   * default is 16 times `max_pixels`, and at least 64 MiB. */
  uint64_t max_bytes;
  /* The best instruction set to use: "portable", "neon", "avx2" or "avx512". The default is the
   * best that the processor has. No result depends on it. */
  const char* simd_cap;
  /* The most bytes that the library may hold on the heap during one call, with all its threads and
   * the open file's own lists. The caller's buffers and the threads' stacks do not count. A call
   * uses fewer threads if their scratch memory would not fit.
   *
   * The default is 6 times `max_bytes` if that is set, and otherwise 96 times `max_pixels`, but at
   * least 160 MiB. gpucodec_open() gets a quarter of that. Both also get 8 times the file's size.
   */
  uint64_t max_memory;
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
  /* The usual suffix of what gpucodec_restore() gives: ".hdr", ".exr", ".pfm", ".npy", ".npz" or
   * ".png". */
  const char* suffix;
  /* The size of the file that was stored, or 0 if arrays were. */
  uint64_t original_size;
  /* 1 if another gpucodec file follows in the same bytes, as after `cat`. That file is not read. */
  uint32_t is_followed;
  uint32_t reserved; /* always 0 */
  /* The time of a video's frame in nanoseconds, if `has_time` is 1. */
  int64_t time_ns;
  uint32_t has_time;
  /* 1 if the RGBE pixels hold X, Y and Z, as the Radiance original's header declares. */
  uint32_t is_xyz;
  /* The size of the JPEG's own picture, which may differ from the main picture's. Both are 0 if a
   * camera's JPEG is too damaged to tell. */
  uint32_t preview_width, preview_height;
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
  GPUCODEC_BOOL = 11, /* one byte each, as stored; any value but 0 is true */
  GPUCODEC_INT64 = 12,
  GPUCODEC_UINT64 = 13,
  GPUCODEC_FLOAT64 = 14,
  GPUCODEC_BYTES = 15 /* a string of bytes, such as a camera's JPEG file */
} gpucodec_type;

/* How a value is stored. Every kind is listed as an array, and read by gpucodec_decode(). */
typedef enum gpucodec_kind {
  GPUCODEC_KIND_PICTURE = 0,
  GPUCODEC_KIND_SMALL_ARRAY = 1, /* of any shape, such as a pose */
  GPUCODEC_KIND_BYTES = 2
} gpucodec_kind;

#define GPUCODEC_MAX_AXES 64

typedef struct gpucodec_array {
  uint32_t size;
  uint32_t type; /* a gpucodec_type */
  /* A small array has a picture's size if it has a picture's shape: H x W or H x W x C, not empty,
   * and with at most 64 channels. Other small arrays, and bytes, are one row of all their
   * elements, with one channel. That row's width may be 0. */
  uint32_t width, height, channels;
  /* No two listed arrays share a name. A lone picture is called "image". Names are UTF-8, except
   * that an OpenEXR file's may be any bytes. */
  const char* name;
  /* One for each channel of an array from an OpenEXR file, and otherwise NULL. */
  const char* const* channel_names;
  /* 0 if the array was saved with the shape H x W, and not H x W x 1. */
  uint32_t has_channel_axis;
  uint32_t reserved; /* always 0 */
  uint32_t kind;     /* a gpucodec_kind */
  /* The lengths of the array's axes, with the slowest first. A single number has no axis, and
   * bytes have one. */
  uint32_t axes;
  uint32_t shape[GPUCODEC_MAX_AXES];
} gpucodec_array;

/* Returns how many arrays the file lists, which is at least 1. Array 0 is the main picture, if the
 * file has a picture. Other named values follow in the order in which they were saved. */
GPUCODEC_API uint32_t gpucodec_array_count(const gpucodec_file* file);

/* Returns the index of the array with that name, or -1. If no array has the name, but the Python
 * package uses it for a listed array, that array's index is returned.
 *
 * The index is below gpucodec_array_count(), with one exception: a name such as "ABGRZ", which
 * spells out OpenEXR channels in the file's order where the list has them in another. */
GPUCODEC_API int32_t gpucodec_find_array(const gpucodec_file* file, const char* name);

/* Finds what the Python package's `layer=name` gives: an OpenEXR pass or a single channel, by its
 * full or shortened name, in any letter case. Failing that, it does as gpucodec_find_array(). An
 * unknown or ambiguous name gives GPUCODEC_BAD_ARGUMENT.
 *
 * *index may be past the listed arrays. Every function that takes an index accepts it for this open
 * file. */
GPUCODEC_API gpucodec_status gpucodec_find_layer(const gpucodec_file* file, const char* name,
                                                 uint32_t* index, gpucodec_error* error);

/* Fills *array, whose `size` must be set. It fails only with GPUCODEC_BAD_ARGUMENT. */
GPUCODEC_API gpucodec_status gpucodec_get_array(const gpucodec_file* file, uint32_t index,
                                                gpucodec_array* array);

/* Where an array lies, and how it is cut into tiles. x counts to the right, and y downward. */
typedef struct gpucodec_geometry {
  uint32_t size;
  /* The position of the array's top left pixel: the corner of OpenEXR's data window, and else 0. */
  int32_t origin_x, origin_y;
  /* The frame that is meant to be shown, in the same coordinates: OpenEXR's display window, and
   * else the whole array. A smaller level has the origin and the window of its full-size level. */
  int32_t display_x, display_y;
  uint32_t display_width, display_height;
  /* A region costs as much as all the tiles that it touches. They start at the array's top left
   * pixel, and are cropped at its edges. Both sides are 0 if the array has no tiles. */
  uint32_t tile_width, tile_height;
  /* Which of an OpenEXR file's headers describes the array, from 0. */
  uint32_t part;
} gpucodec_geometry;

/* Fills *geometry, whose `size` must be set. */
GPUCODEC_API gpucodec_status gpucodec_get_geometry(const gpucodec_file* file, uint32_t index,
                                                   gpucodec_geometry* geometry,
                                                   gpucodec_error* error);

/* Gives the header of a Radiance, OpenEXR or PNG original, which holds facts such as the primaries,
 * the exposure and the palette. It is the start of that file: up to the end of Radiance's
 * resolution line or of OpenEXR's last header, or up to PNG's first IDAT chunk. No pixel is
 * decoded.
 *
 * *size gets the header's length, or 0 for any other file. Unless `out` is NULL, the header is
 * copied there, and `capacity` must be at least that length. No zero byte is added. */
GPUCODEC_API gpucodec_status gpucodec_get_header(const gpucodec_file* file, void* out,
                                                 size_t capacity, size_t* size,
                                                 gpucodec_error* error);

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
   * becomes three channels of linear light, true becomes 1, and float64 and integers past 2^24 are
   * rounded. */
  uint32_t type;
  /* The profile "compact" predicts its pixels from the JPEG's own picture, which the library
   * decodes. A caller who already has that picture may supply it: all its rows, of three bytes a
   * pixel, as libjpeg-turbo gives them by default. The library verifies its checksum. A JPEG that
   * was transcoded to arithmetic coding can only be read this way. */
  const uint8_t* preview;
  /* The bytes from the start of one row of the output to the start of the next: at least a row's
   * own bytes, which is the default, and a multiple of one value's. Bytes between the rows are left
   * alone, and none are needed after the last row. */
  size_t row_stride;
} gpucodec_request;

/* Computes how many bytes gpucodec_decode() needs in `out`. It also checks the request against the
 * limits and the file's size, so call it before you allocate. `request` may be NULL. */
GPUCODEC_API gpucodec_status gpucodec_decoded_size(const gpucodec_file* file, uint32_t index,
                                                   const gpucodec_request* request, size_t* bytes,
                                                   gpucodec_error* error);

/* Decodes an array or a region into `out`: the top row first, each row from the left, and the
 * channels of a pixel interleaved. `request` may be NULL.
 *
 * `out` has room for `capacity` bytes, and is aligned for the values' type. It may be NULL if the
 * array is empty. After a failure, its contents are unspecified.
 *
 * A camera's JPEG file that was changed is GPUCODEC_DAMAGED. The file's other values still decode.
 */
GPUCODEC_API gpucodec_status gpucodec_decode(const gpucodec_file* file, uint32_t index,
                                             const gpucodec_request* request, void* out,
                                             size_t capacity, gpucodec_error* error);

/* ---- The preview ---- */

/* The preview is the JPEG's own picture, for ordinary displays. It is not the stored data, and no
 * checksum is tested for it. Its pixels are three bytes R, G and B, also if the JPEG is grey, as
 * libjpeg-turbo gives them by default. No colour profile or EXIF orientation is applied.
 *
 * A JPEG with arithmetic coding, 12 bits or four components is GPUCODEC_UNSUPPORTED.
 *
 * These two calls are like gpucodec_decoded_size() and gpucodec_decode(), and gpucodec_info has the
 * width and the height. `row_stride` is as in gpucodec_request. */
GPUCODEC_API gpucodec_status gpucodec_preview_size(const gpucodec_file* file, size_t row_stride,
                                                   size_t* bytes, gpucodec_error* error);
GPUCODEC_API gpucodec_status gpucodec_decode_preview(const gpucodec_file* file, size_t row_stride,
                                                     void* out, size_t capacity,
                                                     gpucodec_error* error);

/* ---- Restoring the original ---- */

/* Takes the next `count` bytes. Returns 0 if it took them all; any other value, or a C++ exception,
 * ends the call with GPUCODEC_WRITE_FAILED. */
typedef int (*gpucodec_write)(void* context, const void* bytes, size_t count);

/* Gives the Radiance, OpenEXR, PNG, PFM or .npy file that was stored. If arrays were stored, it
 * gives a new file that holds them exactly: .hdr for RGBE, .npz for named arrays, and else .npy.
 *
 * The file is made and checked in memory before `write` is first called, on the calling thread.
 *
 * Some OpenEXR files need a compressor that this library lacks, and come back with all their
 * contents, but with uncompressed blocks in place of the original's. Then *is_exact is 0, and
 * otherwise 1. `is_exact` may be NULL, but test it before you delete anything. */
GPUCODEC_API gpucodec_status gpucodec_restore(const gpucodec_file* file, gpucodec_write write,
                                              void* context, int* is_exact, gpucodec_error* error);

#ifdef __cplusplus
}
#endif

#endif /* GPUCODEC_H */
