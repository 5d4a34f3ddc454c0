#include "output.h"

#include <cerrno>
#include <csignal>
#include <cstring>
#include <random>

#if defined(_WIN32)
#include <fcntl.h>
#include <io.h>
#else
#include <fcntl.h>
#include <unistd.h>
#endif

namespace gc::command {
namespace {

namespace fs = std::filesystem;

constexpr const char* kTaken = "it exists; --force replaces it";

#if defined(_WIN32)
bool sync_file(std::FILE* file) { return !_commit(_fileno(file)); }
void sync_folder(const fs::path&) {}
void remove_if_stopped(const fs::path*) {}
#else
bool sync_file(std::FILE* file) {
  return !fsync(fileno(file)) || errno == EINVAL || errno == ENOTSUP;
}

// Errors are ignored: not every file system can sync a folder, and the file is already synced.
void sync_folder(const fs::path& folder) {
  const int descriptor = ::open(folder.c_str(), O_RDONLY);
  if (descriptor < 0) return;
  fsync(descriptor);
  close(descriptor);
}

const char* volatile unfinished = nullptr;

void stop(int signal) {
  if (unfinished) unlink(unfinished);
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

void remove_if_stopped(const fs::path* path) {
  unfinished = path ? path->c_str() : nullptr;
  for (const int signal : {SIGINT, SIGTERM, SIGHUP})
    if (std::signal(signal, stop) == SIG_IGN) std::signal(signal, SIG_IGN);  // as under nohup
  std::signal(SIGXFSZ, SIG_IGN);  // so that it is an error of the write
}
#endif

}  // namespace

Output::Output(const std::string& name, const std::string& input, bool may_replace)
    : name(name), may_replace(may_replace) {
  if (name == "-") {
#if defined(_WIN32)
    _setmode(_fileno(stdout), _O_BINARY);
#else
    if (isatty(STDOUT_FILENO)) refuse("it is a terminal");
#endif
    file = stdout;
    return;
  }
  std::error_code ignored;
  target = fs::absolute(name);
  if (!fs::exists(fs::symlink_status(target, ignored))) return;
  if (fs::equivalent(target, input == "-" ? "/dev/stdin" : input, ignored))
    refuse("it is the input");
  if (!fs::is_regular_file(target, ignored))
    refuse("it is not a regular file; name a file, or - for the standard output");
  if (!may_replace) refuse(kTaken);
  target = fs::canonical(target);  // a link goes on pointing at it
}

Output::~Output() {
  if (temporary.empty()) return;
  if (file) std::fclose(file);
  std::error_code ignored;
  fs::remove(temporary, ignored);
  remove_if_stopped(nullptr);
}

void Output::refuse(const std::string& why) const {
  throw Problem("cannot write " + name + ": " + why);
}

void Output::open() {
  std::random_device random;
  const fs::path path = target.parent_path() / (".gpucodec-" + std::to_string(random()) +
                                                std::to_string(random()) + ".part");
  file = std::fopen(path.string().c_str(), "wbx");
  if (!file) {
    failure = errno;
    return;
  }
  temporary = path;
  remove_if_stopped(&temporary);
  std::error_code error;
  const fs::file_status replaced = fs::status(target, error);
  if (fs::exists(replaced))
    fs::permissions(temporary, replaced.permissions() & fs::perms::all, error);
}

bool Output::write(const void* bytes, size_t count) {
  if (!file && !failure) open();
  if (!failure && std::fwrite(bytes, 1, count, file) != count) failure = errno ? errno : EIO;
  return !failure;
}

void Output::finish() {
  if (write("", 0) && (std::fflush(file) || (file != stdout && !sync_file(file)))) failure = errno;
  if (file && file != stdout && std::fclose(file) && !failure) failure = errno;
  file = nullptr;
  if (failure) refuse(std::strerror(failure));
  if (temporary.empty()) return;
  take_name();
  sync_folder(target.parent_path());
}

void Output::take_name() {
  std::error_code error;
  if (!may_replace) {
    // Unlike a rename, a link fails if the name was taken meanwhile.
    fs::create_hard_link(temporary, target, error);
    if (!error) return;
    // Some disks have no links. There an empty file claims the name, and is then replaced.
    std::FILE* const claim = std::fopen(target.string().c_str(), "wbx");
    if (!claim) refuse(errno == EEXIST ? kTaken : std::strerror(errno));
    std::fclose(claim);
  }
  fs::rename(temporary, target, error);
  if (!error) return;
  std::error_code ignored;
  if (!may_replace) fs::remove(target, ignored);
  refuse(error.message());
}

}  // namespace gc::command
