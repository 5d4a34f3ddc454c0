// The CRC-32 of ZIP archives and PNG chunks.
#pragma once
#include "cursor.h"

namespace gc::reader {

class Crc32 {
 public:
  Crc32() {
    for (u32 byte = 0; byte < 256; ++byte) {
      u32 crc = byte;
      for (u32* table : tables) {
        for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
        table[byte] = crc;
      }
    }
  }

  u32 extended(u32 crc, Bytes bytes) const {
    crc = ~crc;
    size_t at = 0;
    for (; at + 8 <= bytes.size; at += 8) {
      const u64 word = load<u64>(bytes.data + at) ^ crc;
      crc = 0;
      for (int byte = 0; byte < 8; ++byte) crc ^= tables[7 - byte][word >> 8 * byte & 255];
    }
    for (; at < bytes.size; ++at) crc = crc >> 8 ^ tables[0][u8(crc ^ bytes.data[at])];
    return ~crc;
  }

 private:
  u32 tables[8][256];  // for a byte with 0 to 7 zeros behind it
};

}  // namespace gc::reader
