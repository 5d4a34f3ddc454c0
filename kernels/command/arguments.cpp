#include "arguments.h"

#include <charconv>
#include <thread>

namespace gc::command {

const char kHelp[] = R"(Reads the HDR layer of a JPEG file that gpucodec wrote.

Usage:
  gpucodec-decode FILE -o OUTPUT         Restore the original, byte for byte.
  gpucodec-decode FILE --npy -o OUTPUT   Write the main picture as a .npy file.
  gpucodec-decode FILE --info            Describe the file, and list its arrays.
  gpucodec-decode FILE --verify          Restore it in memory, and test every checksum.

Options:
  -o, --output OUTPUT   The file to write. It is written atomically.
  -f, --force           Replace OUTPUT if it exists.
  --array NAME          Write that array as a .npy file, or that value's bytes as they are.
  --layer NAME          As --array, but a name means what it does in Python where they differ.
  --region X,Y,W,H      Write only that part. Implies --npy.
  --float32             Convert the values; RGBE becomes linear RGB. Implies --npy.
  --threads N           By default, one for each core.
  --max-pixels N        Refuse a larger picture. By default 2^30.
  --max-memory BYTES    Limit the decoder's memory, apart from the input and the .npy output.
  --simd LEVEL          Use nothing above portable, neon, avx2 or avx512.
  -h, --help            Show this.
  --version             Show the version.

A FILE or an OUTPUT of - is the standard input or output.
The exit status is 0 if all was done, 1 if not, and 2 for a wrong command line.
)";

namespace {

uint64_t number_in(std::string_view text, const std::string& option, uint64_t least,
                   uint64_t most) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size() || number < least || number > most)
    throw UsageError(option + " has '" + std::string(text) + "' in place of a whole number from " +
                     std::to_string(least) + " to " + std::to_string(most));
  return number;
}

const char* simd_level_in(std::string_view text) {
  for (const char* level : {"portable", "neon", "avx2", "avx512"})
    if (text == level) return level;
  throw UsageError("--simd takes portable, neon, avx2 or avx512");
}

void read_region(std::string_view text, gpucodec_request& request) {
  for (uint32_t* field : {&request.x, &request.y, &request.width, &request.height}) {
    const size_t end = field == &request.height ? text.npos : text.find(',');
    const bool is_side = field == &request.width || field == &request.height;
    *field = uint32_t(number_in(text.substr(0, end), "--region", is_side, INT32_MAX));
    text = end == text.npos ? "" : text.substr(end + 1);
  }
}

}  // namespace

Arguments::Arguments(int count, char** words) {
  options.size = sizeof options;
  options.threads = std::thread::hardware_concurrency();
  request.size = sizeof request;
  bool takes_options = true;
  for (int next = 1; next < count;) {
    const char* const word = words[next++];
    if (!takes_options || word[0] != '-' || !word[1]) {
      if (input) throw UsageError("it takes one FILE; name the output with -o");
      input = word;
      continue;
    }
    const size_t equals = std::string_view(word).find('=');
    const std::string option = std::string(word).substr(0, equals);
    bool is_value_unused = equals != std::string::npos;
    const auto value = [&]() -> const char* {
      is_value_unused = false;
      if (equals != std::string::npos) return word + equals + 1;
      if (next == count) throw UsageError(option + " needs a value");
      return words[next++];
    };
    if (option == "--") {
      takes_options = false;
    } else if (option == "-h" || option == "--help") {
      shows_help = true;
    } else if (option == "--version") {
      shows_version = true;
    } else if (option == "--info") {
      describes = true;
    } else if (option == "--verify") {
      verifies = true;
    } else if (option == "-o" || option == "--output") {
      output = value();
    } else if (option == "-f" || option == "--force") {
      forces = true;
    } else if (option == "--npy") {
      writes_npy = true;
    } else if (option == "--array") {
      array = value();
    } else if (option == "--layer") {
      layer = value();
    } else if (option == "--region") {
      read_region(value(), request);
    } else if (option == "--float32") {
      request.type = GPUCODEC_FLOAT32;
    } else if (option == "--threads") {
      options.threads = uint32_t(number_in(value(), option, 1, 1024));
    } else if (option == "--max-pixels") {
      options.max_pixels = number_in(value(), option, 1, UINT64_MAX);
    } else if (option == "--max-memory") {
      options.max_memory = number_in(value(), option, 1, UINT64_MAX);
    } else if (option == "--simd") {
      options.simd_cap = simd_level_in(value());
    } else {
      throw UsageError("there is no option " + option);
    }
    if (is_value_unused) throw UsageError(option + " takes no value");
  }
  writes_npy |= array || layer || request.width || request.type;
  if (!shows_help && !shows_version) check();
}

void Arguments::check() const {
  if (!input) throw UsageError("name a FILE");
  if (describes + verifies + output.has_value() != 1)
    throw UsageError("give one of -o OUTPUT, --info and --verify");
  if (output && output->empty()) throw UsageError("the name of the OUTPUT is empty");
  if (array && layer) throw UsageError("give only one of --array and --layer");
  if (writes_npy && !output) throw UsageError("an array is written only with -o OUTPUT");
}

}  // namespace gc::command
