// Wraps a payload in a JPEG file, so that the fuzzer need not invent the segments around it.
#pragma once
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string_view>
#include <vector>

using Buffer = std::vector<uint8_t>;

inline void add_big_endian(Buffer& bytes, size_t value, int count) {
  while (count--) bytes.push_back(uint8_t(value >> 8 * count));
}

inline void add_segment(Buffer& file, uint8_t marker, const Buffer& body) {
  file.insert(file.end(), {0xff, marker});
  add_big_endian(file, body.size() + 2, 2);
  file.insert(file.end(), body.begin(), body.end());
}

// The preview is grey, and has the size that the PICT chunk claims, so "compact" decodes too.
inline Buffer wrapped(const uint8_t* payload, size_t size) {
  constexpr size_t kSegmentRoom = 1000;  // so that fields and tiles straddle segments
  uint32_t sides[2] = {1, 1};
  const size_t tag = std::string_view(reinterpret_cast<const char*>(payload), size).find("PICT");
  if (tag < size && size - tag >= 20)
    std::memcpy(sides, payload + tag + (payload[0] == 1 ? 12 : 5), sizeof sides);
  if (std::max(sides[0], sides[1]) > 4096) sides[0] = sides[1] = 1;

  Buffer file = {0xff, 0xd8}, quantiser(65, 1), frame = {8};
  quantiser[0] = 0;
  add_segment(file, 0xdb, quantiser);
  add_big_endian(frame, sides[1], 2);
  add_big_endian(frame, sides[0], 2);
  frame.insert(frame.end(), {3, 1, 0x22, 0, 2, 0x11, 0, 3, 0x11, 0});
  add_segment(file, 0xc0, frame);
  for (const uint8_t table_class : {0x00, 0x10}) {
    Buffer table = {table_class, 1};  // one code of one bit, for the symbol 0
    table.resize(18);
    add_segment(file, 0xc4, table);
  }
  const size_t count = size / kSegmentRoom + 1;
  for (size_t number = 0; number < count; ++number) {
    Buffer body = {'g', 'p', 'u', 'c', 'o', 'd', 'e', 'c', 0};
    add_big_endian(body, number, 4);
    add_big_endian(body, count, 4);
    body.insert(body.end(), payload + number * kSegmentRoom,
                payload + std::min(size, (number + 1) * kSegmentRoom));
    add_segment(file, 0xeb, body);
  }
  add_segment(file, 0xda, {3, 1, 0, 2, 0, 3, 0, 0, 63, 0});
  file.resize(file.size() +
              2 * ((sides[0] + 15) / 16) * ((sides[1] + 15) / 16));  // two bits a block
  file.insert(file.end(), {0xff, 0xd9});
  return Buffer(file);  // with no spare capacity, where a read would go unseen
}
