// gpucodec-decode: restores, describes or verifies a gpucodec file, through gpucodec.h.
#include <algorithm>
#include <cerrno>
#include <cstring>
#include <memory>
#include <vector>

#if defined(_WIN32)
#include <fcntl.h>
#include <io.h>
#endif

#include "../reader/text.h"
#include "../reader/types.h"
#include "arguments.h"
#include "output.h"

namespace gc::command {
namespace {

constexpr const char* kOtherBytes =
    "it has all the original's contents, but in other bytes; gpucodec's Python package may give "
    "the original's own (gpucodec decode FILE)";

// Names and metadata are untrusted, so terminal control characters are escaped.
std::string printable(std::string_view text) {
  std::string safe;
  for (size_t at = 0; at < text.size(); ++at) {
    const u8 byte = u8(text[at]);
    const bool is_wide_control = byte == 0xc2 && at + 1 < text.size() && u8(text[at + 1]) >> 5 == 4;
    if (is_wide_control || byte < ' ' || byte == 0x7f) {
      char escape[8];
      std::snprintf(escape, sizeof escape, "\\u%04x", is_wide_control ? u8(text[++at]) : byte);
      safe += escape;
    } else {
      safe += char(byte);
    }
  }
  return safe;
}

void print_message(const std::string& message) {
  std::fprintf(stderr, "gpucodec-decode: %s\n", printable(message).c_str());
}

reader::Axes axes_of(const gpucodec_array& array) {
  reader::Axes axes = {array.axes, {}};
  std::copy_n(array.shape, array.axes, axes.lengths);
  return axes;
}

std::string line_about(const gpucodec_array& array) {
  const std::string name = array.name, type = reader::sample_type(array.type).name;
  if (array.kind == GPUCODEC_KIND_BYTES)
    return "bytes " + name + ": " + std::to_string(array.width);
  if (array.kind == GPUCODEC_KIND_SMALL_ARRAY)
    return "small array " + name + ": shape " + axes_of(array).text() + ", " + type;
  std::string line = "array " + name + ": " + std::to_string(array.width) + " x " +
                     std::to_string(array.height) + ", " + std::to_string(array.channels) + " x " +
                     type;
  for (u32 channel = 0; array.channel_names && channel < array.channels; ++channel)
    line += (channel ? " " : ", channels ") + std::string(array.channel_names[channel]);
  return line;
}

// Only the start of a file that is not a JPEG is read, since it may be a video of any size.
std::vector<u8> read_input(const std::string& name) {
  constexpr size_t kFirstBytes = 1 << 16;
#if defined(_WIN32)
  _setmode(_fileno(stdin), _O_BINARY);
#endif
  std::FILE* const file = name == "-" ? stdin : std::fopen(name.c_str(), "rb");
  if (!file) throw Problem(std::strerror(errno));
  std::error_code is_unknown;
  const auto expected = std::filesystem::file_size(name, is_unknown);
  std::vector<u8> bytes(kFirstBytes);
  size_t size = 0;
  while ((size += std::fread(&bytes[size], 1, bytes.size() - size, file)) == bytes.size() &&
         bytes[0] == 0xff && bytes[1] == 0xd8) {
    const u64 wanted = !is_unknown && expected >= size ? u64(expected) + 1 : 2 * u64(size);
    if (wanted > bytes.max_size()) throw std::bad_alloc();
    bytes.resize(size_t(wanted));
  }
  const int failure = std::ferror(file) ? errno : 0;
  std::fclose(file);
  if (failure) throw Problem(std::strerror(failure));
  bytes.resize(size);
  return bytes;
}

class Command {
 public:
  explicit Command(const Arguments& arguments)
      : arguments(arguments), bytes(read_input(*arguments.input)) {
    gpucodec_file* opened;
    check(gpucodec_open(bytes.data(), bytes.size(), &arguments.options, &opened, &error));
    file.reset(opened);
    info.size = sizeof info;
    check(gpucodec_get_info(opened, &info, &error));
    if (info.is_followed)
      throw Problem("it is several JPEG files joined into one; give them one at a time");
  }

  void describe() {
    std::printf("format version: %u\nprofile: %s\n", unsigned(info.format_version), info.profile);
    if (info.original_size) {
      std::printf("original: a %s file of %llu bytes\n", info.suffix, u64(info.original_size));
    } else {
      std::printf("original: none; it is restored as a new %s file\n", info.suffix);
    }
    std::printf("preview: %u x %u\n", unsigned(info.preview_width), unsigned(info.preview_height));
    if (info.is_xyz) std::puts("colours: XYZ");
    if (info.has_time) std::printf("time: %lld ns\n", static_cast<long long>(info.time_ns));
    for (u32 index = 0; index < gpucodec_array_count(file.get()); ++index) {
      std::puts(printable(line_about(array_at(index))).c_str());
      describe_geometry(index);
    }
    describe_header();
    size_t size;
    if (const char* metadata = gpucodec_metadata(file.get(), &size))
      std::printf("metadata: %s\n", printable({metadata, size}).c_str());
  }

  void verify() {
    if (!restore([](void*, const void*, size_t) { return 0; }, nullptr)) throw Problem(kOtherBytes);
    std::printf("%s: intact\n", printable(*arguments.input).c_str());
  }

  void write_original(Output& output) {
    const auto write = [](void* to, const void* piece, size_t count) {
      return static_cast<Output*>(to)->write(piece, count) ? 0 : 1;
    };
    const bool is_exact = restore(write, &output);
    output.finish();
    note_other_suffix(info.suffix);
    if (!is_exact) print_message(*arguments.output + ": " + kOtherBytes);
    if (info.format_version == 2 && is_openexr())
      print_message(*arguments.output +
                    ": format version 2 holds an OpenEXR file's contents, and not its bytes");
  }

  void write_npy(Output& output) {
    const u32 index = chosen_index();
    const gpucodec_array array = array_at(index);
    gpucodec_request request = arguments.request;
    const bool is_bytes = array.kind == GPUCODEC_KIND_BYTES;
    if (is_bytes && (request.width || request.type))
      throw Problem(std::string("'") + array.name +
                    "' is bytes, which take neither --region nor --float32");
    reader::Shape shape = {request.width ? request.width : array.width,
                           request.height ? request.height : array.height, array.channels,
                           gpucodec_type(array.type), bool(array.has_channel_axis)};
    shape = request.type ? shape.as_float32() : shape.for_npy();
    request.type = shape.type;
    size_t size;
    check(gpucodec_decoded_size(file.get(), index, &request, &size, &error));
    const std::unique_ptr<u8[]> values(new u8[size]);
    check(gpucodec_decode(file.get(), index, &request, values.get(), size, &error));
    const bool keeps_axes = array.kind == GPUCODEC_KIND_SMALL_ARRAY && !request.width;
    const std::string header =
        is_bytes ? ""
                 : reader::npy_header(shape.sample(), keeps_axes ? axes_of(array) : shape.axes());
    output.write(header.data(), header.size());
    output.write(values.get(), size);
    output.finish();
    if (!is_bytes) note_other_suffix(".npy");
  }

 private:
  const Arguments& arguments;
  const std::vector<u8> bytes;
  std::unique_ptr<gpucodec_file, decltype(&gpucodec_close)> file{nullptr, gpucodec_close};
  gpucodec_info info = {};
  gpucodec_error error;

  void check(gpucodec_status status) const {
    if (status != GPUCODEC_OK) throw Problem(error.message);
  }

  void describe_geometry(u32 index) {
    gpucodec_geometry at = {};
    at.size = sizeof at;
    check(gpucodec_get_geometry(file.get(), index, &at, &error));
    if (is_openexr())
      std::printf("  origin: %d, %d\n  display window: %u x %u at %d, %d\n", int(at.origin_x),
                  int(at.origin_y), unsigned(at.display_width), unsigned(at.display_height),
                  int(at.display_x), int(at.display_y));
    if (at.tile_width)
      std::printf("  tiles: %u x %u\n", unsigned(at.tile_width), unsigned(at.tile_height));
  }

  // Radiance's header is text, and is shown. The others are not.
  void describe_header() {
    size_t size;
    check(gpucodec_get_header(file.get(), nullptr, 0, &size, &error));
    if (size) std::printf("header: %llu bytes\n", u64(size));
    if (info.suffix != std::string(".hdr")) return;
    std::string header(size, 0);
    check(gpucodec_get_header(file.get(), header.data(), size, &size, &error));
    for (reader::TextReader lines = {header}; !lines.text.empty(); lines.take_all("\r\n"))
      std::printf("  %s\n", printable(lines.take_until("\r\n")).c_str());
  }

  bool is_openexr() const { return info.suffix == std::string(".exr"); }

  u32 chosen_index() {
    const std::optional<std::string>& name = arguments.array ? arguments.array : arguments.layer;
    if (!name) return 0;
    const i32 listed = arguments.array ? gpucodec_find_array(file.get(), name->c_str()) : -1;
    u32 index = u32(listed);
    if (listed < 0 && gpucodec_find_layer(file.get(), name->c_str(), &index, &error))
      throw Problem(std::string(error.message) + "; --info lists the arrays");
    return index;
  }

  gpucodec_array array_at(u32 index) const {
    gpucodec_array array = {};
    array.size = sizeof array;
    gpucodec_get_array(file.get(), index, &array);
    return array;
  }

  // Returns whether the result is as exact as the file's format version promises. The Output
  // reports a failed write.
  bool restore(gpucodec_write write, void* context) {
    int is_exact;
    const gpucodec_status status = gpucodec_restore(file.get(), write, context, &is_exact, &error);
    if (status != GPUCODEC_WRITE_FAILED) check(status);
    return is_exact || info.format_version == 2;
  }

  void note_other_suffix(const std::string& suffix) const {
    const std::string given = std::filesystem::path(*arguments.output).extension().string();
    for (const char* known :
         {".hdr", ".exr", ".pfm", ".npy", ".npz", ".jpg", ".jpeg", ".png", ".tif", ".tiff"})
      if (given == known && given != suffix)
        print_message(*arguments.output + " is a " + suffix + " file, whatever its name says");
  }
};

void run(const Arguments& arguments) {
  if (arguments.shows_help) {
    std::fputs(kHelp, stdout);
  } else if (arguments.shows_version) {
    std::printf("gpucodec-decode %s\n", gpucodec_version());
  } else if (arguments.describes) {
    Command(arguments).describe();
  } else if (arguments.verifies) {
    Command(arguments).verify();
  } else {
    Output output(*arguments.output, *arguments.input, arguments.forces);
    Command command(arguments);
    arguments.writes_npy ? command.write_npy(output) : command.write_original(output);
  }
  if (std::fflush(stdout) || std::ferror(stdout))
    throw Problem("cannot write to the standard output");
}

}  // namespace
}  // namespace gc::command

int main(int count, char** words) {
  using namespace gc::command;
  std::string subject;
  try {
    const Arguments arguments(count, words);
    if (arguments.input) subject = *arguments.input + ": ";
    run(arguments);
    return 0;
  } catch (const UsageError& error) {
    print_message(std::string(error.what()) + "; see gpucodec-decode --help");
    return 2;
  } catch (const std::bad_alloc&) {
    print_message(subject + "there is not enough memory");
  } catch (const std::exception& error) {
    print_message(subject + error.what());
  }
  return 1;
}
