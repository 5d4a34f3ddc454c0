#include "recipes.h"

namespace gc::exr {
namespace {

constexpr int kUsualDeflater = kLibdeflate + 4;
constexpr size_t kShortestRun = 3, kLongestRun = 128, kLongestLiteral = 127;

// An uncompressed block: in each row, the channels follow one another.
void lay_out(const Samples& samples, Vector<u8>& plain) {
  plain.resize(samples.bytes());
  u8* next = plain.data();
  const Rect area = samples.area;
  for (i64 y = area.y; y < area.y + area.height; ++y)
    for (const Plane& plane : samples.planes) {
      const auto copy = bytes_of(plane.type) == 2 ? gather<u16> : gather<u32>;
      next = copy(plane.at(area.x, y), plane.pixel_stride, area.width, next);
    }
}

// What ZIP and RLE compress: the even bytes and then the odd ones, each less the one before it.
void zip_steps(const Vector<u8>& plain, Vector<u8>& steps) {
  const size_t half = plain.size() / 2;
  steps.resize(plain.size());
  const u8* from = plain.data();
  u8* even = steps.data();
  u8* odd = even + half;
  even[0] = from[0];
  odd[0] = u8(from[1] - from[2 * half - 2] + 128);
  for (size_t i = 1; i < half; ++i) {
    even[i] = u8(from[2 * i] - from[2 * i - 2] + 128);
    odd[i] = u8(from[2 * i + 1] - from[2 * i - 1] + 128);
  }
}

// One channel's row as differences, with all their highest bytes first.
template <class Word>
u8* pxr24_row(const u8* row, i64 width, int bytes_kept, u8* to) {
  constexpr i64 kBytes = sizeof(Word);
  for (int byte = 0; byte < bytes_kept; ++byte, to += width) {
    const i64 shift = 8 * (kBytes - 1 - byte);
    to[0] = u8(deflate::load<Word>(row) >> shift);
    for (i64 x = 1; x < width; ++x) {
      const u8* sample = row + x * kBytes;
      to[x] = u8(Word(deflate::load<Word>(sample) - deflate::load<Word>(sample - kBytes)) >> shift);
    }
  }
  return to;
}

// What PXR24 deflates. It leaves out the lowest byte of a float32.
void pxr24_steps(const Samples& samples, const Vector<u8>& plain, Vector<u8>& steps) {
  steps.resize(plain.size());
  const i64 width = samples.area.width;
  const u8* row = plain.data();
  u8* next = steps.data();
  for (i64 y = 0; y < samples.area.height; ++y)
    for (const Plane& plane : samples.planes) {
      if (plane.type == SampleType::kFloat16)
        next = pxr24_row<u16>(row, width, 2, next);
      else
        next = pxr24_row<u32>(row, width, plane.type == SampleType::kFloat32 ? 3 : 4, next);
      row += width * bytes_of(plane.type);
    }
  steps.resize(size_t(next - steps.data()));
}

void run_length_code(const Vector<u8>& steps, Vector<u8>& output) {
  const size_t size = steps.size();
  const u8* bytes = steps.data();
  const auto starts_run = [&](size_t at) {
    return at + kShortestRun <= size && bytes[at] == bytes[at + 1] && bytes[at] == bytes[at + 2];
  };
  output.resize(size + size / 2 + 2);
  u8* next = output.data();
  for (size_t start = 0, end; start < size; start = end) {
    end = start + 1;
    if (starts_run(start)) {
      while (end < size && end - start < kLongestRun && bytes[end] == bytes[start]) ++end;
      *next++ = u8(end - start - 1);
      *next++ = bytes[start];
    } else {
      while (end < size && end - start < kLongestLiteral && !starts_run(end)) ++end;
      *next++ = u8(start - end);
      next = std::copy(bytes + start, bytes + end, next);
    }
  }
  output.resize(size_t(next - output.data()));
}

}  // namespace

bool is_our_recipe(int compression, int recipe) {
  if (recipe == kPlain) return true;
  if (compression == kRle) return recipe == kUsual;
  if (compression == kPiz) return recipe == kUsual || recipe == kListedPiz || recipe == kEarlyPiz;
  if (compression != kZips && compression != kZip && compression != kPxr24) return false;
  const int level = recipe - kZlib;
  return recipe == kUsual || recipe == kUsualDeflater ||
         (deflate::kLowestZlibLevel <= level && level <= deflate::kHighestZlibLevel);
}

const Vector<u8>* BlockMaker::make(const BlockToMake& block) {
  const Samples& samples = block.samples;
  const size_t plain_size = samples.bytes();
  if (!is_our_recipe(block.compression, block.recipe)) return nullptr;
  if (!plain_size || plain_size >= deflate::kMostInputBytes) return nullptr;

  if (block.compression == kPiz && block.recipe != kPlain) {
    piz.take(samples);
    if (block.recipe != kUsual) {  // with listed lengths, a block stays PIZ however large
      const bool is_early = block.recipe == kEarlyPiz;
      return piz.write(block.lengths, block.length_count, is_early, output) ? &output : nullptr;
    }
    const Vector<u8> lengths = piz.usual_lengths();
    if (!piz.write(lengths.data(), lengths.size(), false, output)) return nullptr;
    if (output.size() < plain_size) return &output;
    lay_out(samples, plain);
    return &plain;
  }
  lay_out(samples, plain);
  if (block.recipe == kPlain) return &plain;
  steps.reserve(plain_size + deflate::kInputPadding);  // so that padding does not reallocate
  if (block.compression == kPxr24)
    pxr24_steps(samples, plain, steps);
  else
    zip_steps(plain, steps);
  if (block.compression == kRle)
    run_length_code(steps, output);
  else
    deflate_steps(block.recipe);
  return output.size() < plain_size ? &output : &plain;
}

void BlockMaker::deflate_steps(int recipe) {
  const size_t size = steps.size();
  steps.resize(size + deflate::kInputPadding);
  if (recipe == kUsual || recipe == kUsualDeflater)
    deflater.as_libdeflate(steps.data(), size, output);
  else
    deflater.as_zlib(steps.data(), size, recipe - kZlib, output);
}

Vector<u8> BlockMaker::piz_lengths(const Samples& samples, const u8* block, size_t size) {
  if (!samples.bytes() || samples.bytes() >= deflate::kMostInputBytes) return {};
  piz.take(samples);
  return piz.lengths_in(block, size);
}

bool BlockMakers::make(const Vector<BlockToMake>& wanted, Vector<Vector<u8>>& blocks) {
  // A maker holds its tables, and up to this many buffers of a block's size.
  constexpr u64 kTableBytes = 4 << 20, kBuffers = 6;
  const i64 count = i64(wanted.size());
  u64 largest = 0, total = 0;
  for (const BlockToMake& block : wanted) {
    largest = std::max<u64>(largest, block.samples.bytes());
    total += block.samples.bytes();
  }
  const int workers =
      workers_for(affordable_threads(threads, kTableBytes + kBuffers * largest, total), count);
  if (makers.size() < size_t(workers)) makers.resize(size_t(workers));
  std::atomic<bool> all_fit{true};
  blocks.resize(wanted.size());
  charged_parallel_for(workers, count, [&](int worker, i64 number) {
    if (!all_fit) return;
    if (const Vector<u8>* block = makers[size_t(worker)].make(wanted[size_t(number)]))
      blocks[size_t(number)] = *block;
    else
      all_fit = false;
  });
  return all_fit;
}

}  // namespace gc::exr
