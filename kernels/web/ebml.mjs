// Reads EBML (RFC 8794), whose elements each have an ID, a size and a body.

/**
 * @typedef {object} EbmlElement
 * @property {number} id 0 if the bytes are no element's header
 * @property {number} at the offset of the ID
 * @property {number} start the offset of the body
 * @property {number} end equal to `start` if the size is unknown
 * @property {boolean} isOpen whether the size is unknown
 */

const HEADER_BYTES = 32; // an element's header, and the start of its body
const MIN_READ = 256;
const LONG_READ = 1 << 16;
const SHORT_HOP = 1 << 12;

/**
 * Returns the width of a variable-length integer, which is 9 if it is invalid.
 * @param {number} firstByte
 */
export function vintWidth(firstByte) {
  return Math.clz32(firstByte) - 23;
}

/**
 * Returns the value of a variable-length integer.
 * @param {Uint8Array} bytes
 * @param {number} at
 */
export function vintAt(bytes, at) {
  const width = vintWidth(bytes[at]);
  let value = bytes[at] & (0xff >> width);
  for (let next = 1; next < width; next++) value = value * 256 + bytes[at + next];
  return value;
}

/**
 * Returns the value of an unsigned big-endian integer.
 * @param {Uint8Array | undefined} bytes
 */
export function unsigned(bytes, absent = 0) {
  return bytes && bytes.length ? bytes.reduce((value, byte) => value * 256 + byte, 0) : absent;
}

/**
 * Parses the header that starts `bytes`, which are from the offset `at`.
 * @param {Uint8Array} bytes
 * @param {number} at
 * @returns {EbmlElement}
 */
function parseHeader(bytes, at) {
  const idWidth = vintWidth(bytes[0]);
  const width = idWidth < bytes.length ? vintWidth(bytes[idWidth]) : 1;
  const start = at + idWidth + width;
  const isOpen = bytes.subarray(idWidth, idWidth + width)
    .every((byte, index) => byte === (index ? 0xff : 0x1ff >> width));
  const id = idWidth > 4 || width > 8 ? 0 : unsigned(bytes.subarray(0, idWidth));
  return {id, at, start, end: start + ((!isOpen && vintAt(bytes, idWidth)) || 0), isOpen};
}

/**
 * Returns the bodies of the elements with one ID in a parent's body, up to the first fault.
 * @param {Uint8Array | undefined} body
 * @param {number} wanted
 */
export function children(body, wanted) {
  const found = [];
  for (let at = 0; body && at < body.length;) {
    const idWidth = vintWidth(body[at]);
    const start = at + idWidth + vintWidth(body[at + idWidth]);
    const end = start + vintAt(body, at + idWidth);
    if (idWidth > 4 || !(end <= body.length)) break;
    let id = 0;
    for (let next = 0; next < idWidth; next++) id = id * 256 + body[at + next];
    if (id === wanted) found.push(body.subarray(start, end));
    at = end;
  }
  return found;
}

/**
 * Returns the body of the first element with an ID.
 * @param {Uint8Array | undefined} body
 * @param {number} id
 * @returns {Uint8Array | undefined}
 */
export function child(body, id) {
  return children(body, id)[0];
}

/**
 * Returns an ASCII string without its padding.
 * @param {Uint8Array} [bytes]
 */
export function ascii(bytes = new Uint8Array()) {
  return String.fromCharCode(...bytes.subarray(0, 64)).replace(/\0+$/, "");
}

/** Reads parts of a Blob. Where headers are close together, one read serves many of them. */
export class EbmlFile {
  /** @param {import("./gpucodec.mjs").BlobLike} blob */
  constructor(blob) {
    this.blob = blob;
    this.size = blob.size;
    this.cached = {at: 0, bytes: new Uint8Array()};
    this.shortHops = 0;
  }

  /**
   * Returns a range of bytes, which ends early if the file does.
   * @param {number} start
   * @param {number} end
   */
  async read(start, end) {
    const [from, to] = [start, end].map((offset) => Math.min(offset, this.size));
    return new Uint8Array(from < to ? await this.blob.slice(from, to).arrayBuffer() : []);
  }

  /**
   * Returns the few bytes at an offset.
   * @param {number} start
   */
  async peek(start) {
    let {at, bytes} = this.cached;
    const hop = start - at - bytes.length;
    if (start < at || Math.min(start + HEADER_BYTES, this.size) > at + bytes.length) {
      this.shortHops = start > at && hop < SHORT_HOP ? this.shortHops + 1 : 0;
      at = start;
      bytes = await this.read(at, at + (this.shortHops > 8 ? LONG_READ : MIN_READ));
      this.cached = {at, bytes};
    }
    return bytes.subarray(start - at, start - at + HEADER_BYTES);
  }

  /** @param {number} at */
  async elementAt(at) {
    return parseHeader(await this.peek(at), at);
  }
}
