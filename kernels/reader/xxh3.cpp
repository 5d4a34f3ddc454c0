#include "xxh3.h"

namespace gc::reader {
namespace {

constexpr u8 kSecret[192] = {
    0xb8, 0xfe, 0x6c, 0x39, 0x23, 0xa4, 0x4b, 0xbe, 0x7c, 0x01, 0x81, 0x2c, 0xf7, 0x21, 0xad, 0x1c,
    0xde, 0xd4, 0x6d, 0xe9, 0x83, 0x90, 0x97, 0xdb, 0x72, 0x40, 0xa4, 0xa4, 0xb7, 0xb3, 0x67, 0x1f,
    0xcb, 0x79, 0xe6, 0x4e, 0xcc, 0xc0, 0xe5, 0x78, 0x82, 0x5a, 0xd0, 0x7d, 0xcc, 0xff, 0x72, 0x21,
    0xb8, 0x08, 0x46, 0x74, 0xf7, 0x43, 0x24, 0x8e, 0xe0, 0x35, 0x90, 0xe6, 0x81, 0x3a, 0x26, 0x4c,
    0x3c, 0x28, 0x52, 0xbb, 0x91, 0xc3, 0x00, 0xcb, 0x88, 0xd0, 0x65, 0x8b, 0x1b, 0x53, 0x2e, 0xa3,
    0x71, 0x64, 0x48, 0x97, 0xa2, 0x0d, 0xf9, 0x4e, 0x38, 0x19, 0xef, 0x46, 0xa9, 0xde, 0xac, 0xd8,
    0xa8, 0xfa, 0x76, 0x3f, 0xe3, 0x9c, 0x34, 0x3f, 0xf9, 0xdc, 0xbb, 0xc7, 0xc7, 0x0b, 0x4f, 0x1d,
    0x8a, 0x51, 0xe0, 0x4b, 0xcd, 0xb4, 0x59, 0x31, 0xc8, 0x9f, 0x7e, 0xc9, 0xd9, 0x78, 0x73, 0x64,
    0xea, 0xc5, 0xac, 0x83, 0x34, 0xd3, 0xeb, 0xc3, 0xc5, 0x81, 0xa0, 0xff, 0xfa, 0x13, 0x63, 0xeb,
    0x17, 0x0d, 0xdd, 0x51, 0xb7, 0xf0, 0xda, 0x49, 0xd3, 0x16, 0x55, 0x26, 0x29, 0xd4, 0x68, 0x9e,
    0x2b, 0x16, 0xbe, 0x58, 0x7d, 0x47, 0xa1, 0xfc, 0x8f, 0xf8, 0xb8, 0xd1, 0x7a, 0xd0, 0x31, 0xce,
    0x45, 0xcb, 0x3a, 0x8f, 0x95, 0x16, 0x04, 0x28, 0xaf, 0xd7, 0xfb, 0xca, 0xbb, 0x4b, 0x40, 0x7e};
constexpr u64 kSmallPrimes[3] = {0x9e3779b1, 0x85ebca77, 0xc2b2ae3d};
constexpr u64 kLargePrimes[5] = {0x9e3779b185ebca87, 0xc2b2ae3d27d4eb4f, 0x165667b19e3779f9,
                                 0x85ebca77c2b2ae63, 0x27d4eb2f165667c5};
constexpr size_t kLongestShort = 240, kStripeBytes = 64, kRoundBytes = 16 * kStripeBytes;

u64 secret_at(size_t place) { return load<u64>(kSecret + place); }
u64 rotated(u64 value, int count) { return value << count | value >> (64 - count); }

u64 with_bytes_reversed(u64 value) {
  u64 reversed = 0;
  for (int byte = 0; byte < 8; ++byte) reversed = reversed << 8 | (value >> 8 * byte & 255);
  return reversed;
}

// Returns the two halves of the 128-bit product, XORed.
u64 folded_product(u64 a, u64 b) {
  const u64 low = u64(u32(a)) * u32(b), first = (a >> 32) * u32(b), second = u32(a) * (b >> 32);
  const u64 carry = ((low >> 32) + u32(first) + u32(second)) >> 32;
  return a * b ^ ((a >> 32) * (b >> 32) + (first >> 32) + (second >> 32) + carry);
}

u64 avalanched(u64 hash) {
  hash = (hash ^ hash >> 37) * 0x165667919e3779f9;
  return hash ^ hash >> 32;
}

u64 mixed_pair(const void* pair, size_t place) {
  const u8* const bytes = static_cast<const u8*>(pair);
  return folded_product(load<u64>(bytes) ^ secret_at(place),
                        load<u64>(bytes + 8) ^ secret_at(place + 8));
}

u64 of_up_to_3(const u8* data, size_t size) {
  u64 hash = secret_at(56) ^ secret_at(64);
  if (size) {
    const u32 joined = data[size - 1] | u32(size) << 8 | data[0] << 16 | u32(data[size / 2]) << 24;
    hash = joined ^ u32(secret_at(0) ^ secret_at(4));
  }
  hash = (hash ^ hash >> 33) * kLargePrimes[1];
  hash = (hash ^ hash >> 29) * kLargePrimes[2];
  return hash ^ hash >> 32;
}

u64 of_up_to_8(const u8* data, size_t size) {
  constexpr u64 kFactor = 0x9fb21c651e98df25;
  u64 hash = u64(load<u32>(data)) << 32 | load<u32>(data + size - 4);
  hash ^= secret_at(8) ^ secret_at(16);
  hash = (hash ^ rotated(hash, 49) ^ rotated(hash, 24)) * kFactor;
  hash = (hash ^ ((hash >> 35) + size)) * kFactor;
  return hash ^ hash >> 28;
}

u64 of_up_to_16(const u8* data, size_t size) {
  const u64 first = load<u64>(data) ^ secret_at(24) ^ secret_at(32);
  const u64 last = load<u64>(data + size - 8) ^ secret_at(40) ^ secret_at(48);
  return avalanched(size + with_bytes_reversed(first) + last + folded_product(first, last));
}

u64 of_short(const u8* data, size_t size) {
  if (size <= 16)
    return (size <= 3 ? of_up_to_3 : size <= 8 ? of_up_to_8 : of_up_to_16)(data, size);
  u64 hash = size * kLargePrimes[0];
  if (size <= 128) {
    for (size_t at = 0; 2 * at < size; at += 16)
      hash += mixed_pair(data + at, 2 * at) + mixed_pair(data + size - 16 - at, 2 * at + 16);
    return avalanched(hash);
  }
  for (size_t at = 0; at < 128; at += 16) hash += mixed_pair(data + at, at);
  hash = avalanched(hash);
  for (size_t at = 128; at + 16 <= size; at += 16) hash += mixed_pair(data + at, at - 125);
  return avalanched(hash + mixed_pair(data + size - 16, 119));
}

// The eight sums of a long input.
struct StripeSums {
  const ReaderKernels& kernels;
  u64 sums[8] = {kSmallPrimes[2], kLargePrimes[0], kLargePrimes[1], kLargePrimes[2],
                 kLargePrimes[3], kSmallPrimes[1], kLargePrimes[4], kSmallPrimes[0]};

  void add(const u8* stripes, size_t count, size_t place) {
    u64 more[8];
    kernels.sum_stripes(stripes, int(count), kSecret + place, more);
    for (int i = 0; i < 8; ++i) sums[i] += more[i];
  }

  void add_round(const u8* stripes) {
    add(stripes, kRoundBytes / kStripeBytes, 0);
    for (size_t i = 0; i < 8; ++i)
      sums[i] = (sums[i] ^ sums[i] >> 47 ^ secret_at(128 + 8 * i)) * kSmallPrimes[0];
  }
};

}  // namespace

u64 xxh3(const ReaderKernels& kernels, Cursor input) {
  const u64 size = input.left();
  u8 room[kRoundBytes];
  if (size <= kLongestShort) return of_short(input.view(0, size_t(size), 0, room), size_t(size));

  StripeSums state = {kernels};
  const Cursor all = input;
  for (Cursor rounds = input.part((size - 1) / kRoundBytes * kRoundBytes); rounds.left();) {
    Bytes piece = rounds.next_piece();
    for (; piece.size >= kRoundBytes; piece.data += kRoundBytes, piece.size -= kRoundBytes)
      state.add_round(piece.data);
    if (piece.size) {
      std::memcpy(room, piece.data, piece.size);
      rounds.copy_to(room + piece.size, kRoundBytes - piece.size);
      state.add_round(room);
    }
  }
  const size_t left = size_t(input.left());
  state.add(input.view(0, left, 0, room), (left - 1) / kStripeBytes, 0);
  state.add(all.view(size - kStripeBytes, kStripeBytes, 0, room), 1, 121);
  u64 hash = size * kLargePrimes[0];
  for (size_t i = 0; i < 8; i += 2) hash += mixed_pair(state.sums + i, 11 + 8 * i);
  return avalanched(hash);
}

u64 xxh3(const ReaderKernels& kernels, Bytes bytes) {
  const auto pieces = make_charged<Pieces>();
  pieces->borrow(bytes);
  return xxh3(kernels, Cursor(pieces, ""));
}

}  // namespace gc::reader
