// Loads gpucodec.wasm, and calls the C library in it.
import {
  BackendUnavailableError, DamagedError, GpucodecError, LimitError, NewerVersionError,
  NoHdrLayerError,
} from "./errors.mjs";
import {WEBASSEMBLY_URL} from "./location.mjs";
import {decodeText} from "./text.mjs";

/** @typedef {import("./gpucodec.mjs").ArrayInfo} ArrayInfo */
/** @typedef {import("./gpucodec.mjs").SampleType} SampleType */

export const NO_MEMORY = "the file is too large for the memory available to WebAssembly";

// ERRORS and ARRAY_CLASSES follow the order of the enums in gpucodec.h, which start at 1.
const ERRORS = [
  RangeError,
  NoHdrLayerError,
  DamagedError,
  NewerVersionError,
  LimitError,
  LimitError,
  GpucodecError,
  BackendUnavailableError,
];
export const ARRAY_CLASSES = {
  rgbe: Uint8Array,
  float16: Uint16Array,
  bfloat16: Uint16Array,
  float32: Float32Array,
  uint8: Uint8Array,
  uint16: Uint16Array,
  int16: Int16Array,
  uint32: Uint32Array,
  int32: Int32Array,
  int8: Int8Array,
  bool: Uint8Array,
  int64: BigInt64Array,
  uint64: BigUint64Array,
  float64: Float64Array,
  bytes: Uint8Array,
};
export const TYPES = /** @type {SampleType[]} */ (Object.keys(ARRAY_CLASSES));
const KINDS = /** @type {const} */ (["picture", "small array", "bytes"]);
const ARRAY_WORDS = 75; // of gpucodec_array, which is the largest struct
const STATUS_NO_MEMORY = 6;
const WASI_NOT_IMPLEMENTED = 52;

/** @type {Promise<WebAssembly.Module> | undefined} */
let compiled;

async function fetchWebAssembly() {
  if (WEBASSEMBLY_URL.protocol === "file:") {
    const nodeModule = "node:fs/promises"; // a variable, so that bundlers do not resolve it
    const files = await import(/* webpackIgnore: true */ /* @vite-ignore */ nodeModule);
    return files.readFile(WEBASSEMBLY_URL);
  }
  const response = await fetch(WEBASSEMBLY_URL);
  if (!response.ok) throw new Error(`${WEBASSEMBLY_URL} returned HTTP status ${response.status}`);
  return response.arrayBuffer();
}

async function compile() {
  try {
    return await WebAssembly.compile(await fetchWebAssembly());
  } catch (error) {
    compiled = undefined; // so that the next call tries again
    throw new BackendUnavailableError(`gpucodec.wasm, which needs SIMD, did not load (${error})`);
  }
}

export function loadWebAssembly() {
  return (compiled = compiled || compile());
}

/** @typedef {{module: WebAssembly.Module, bytes: Uint8Array, maxPixels: number}} Source */

/** @param {Uint8Array[]} pieces */
export function joinBytes(pieces) {
  const joined = new Uint8Array(pieces.reduce((size, piece) => size + piece.length, 0));
  let at = 0;
  for (const piece of pieces) {
    joined.set(piece, at);
    at += piece.length;
  }
  return joined;
}

/** One instance of the library, with at most one file open. */
class Library {
  /** @param {WebAssembly.Module} module */
  constructor(module) {
    /** @type {Uint8Array[]} */
    this.written = [];
    /** @type {Source | null} */
    this.source = null;
    this.handle = this.data = 0;
    const env = {
      fail: (/** @type {number} */ status, /** @type {number} */ message) => {
        const cause = this.text(message).replace("max_pixels (--max-pixels)", "maxPixels");
        throw new ERRORS[status - 1](status === STATUS_NO_MEMORY ? NO_MEMORY : cause);
      },
      write: (/** @type {number} */ _, /** @type {number} */ at, /** @type {number} */ count) => {
        this.written.push(this.bytes(at, count).slice());
        return 0;
      },
    };
    // The C runtime asks for a stack canary, which no code here uses.
    const system = {random_get: () => WASI_NOT_IMPLEMENTED};
    /** @type {any} */
    this.exports = new WebAssembly.Instance(module, {env, wasi_snapshot_preview1: system}).exports;
    this.exports._initialize();
    // Scratch space for one struct of gpucodec.h, followed by one output parameter.
    this.struct = this.exports.allocate(4 * ARRAY_WORDS + 12) >>> 0;
    this.result = this.struct + 4 * ARRAY_WORDS + 4;
  }

  /**
   * Returns a view of the library's memory, which is valid until that memory grows.
   * @param {number} at
   * @param {number} [count]
   */
  bytes(at, count) {
    return new Uint8Array(this.exports.memory.buffer, at >>> 0, count);
  }

  /**
   * @param {number} at
   * @param {number} count
   */
  words(at, count) {
    return new Uint32Array(this.exports.memory.buffer, at >>> 0, count);
  }

  /** @param {number} at */
  text(at, count = this.bytes(at).indexOf(0)) {
    return decodeText(this.bytes(at, count));
  }

  /**
   * Fills the struct with its size followed by `fields`, and returns its address.
   * @param {number[]} fields
   */
  structOf(fields) {
    this.words(this.struct, 1 + fields.length).set([4 + 4 * fields.length, ...fields]);
    return this.struct;
  }

  /** Returns a 64-bit integer, by default the output parameter. */
  long(at = this.result) {
    return new BigInt64Array(this.exports.memory.buffer, at, 1)[0];
  }

  /**
   * Copies bytes into the library's memory, and returns their address.
   * @param {Uint8Array} bytes
   */
  copyIn(bytes) {
    const at = this.exports.allocate(bytes.length);
    this.bytes(at).set(bytes);
    return at;
  }

  /** Returns the bytes that the library has passed to `write`. */
  takeWritten() {
    return joinBytes(this.written.splice(0));
  }

  /** @param {Source} source */
  load(source) {
    if (source === this.source) return this;
    this.exports.gpucodec_close(this.handle);
    this.exports.release(this.data);
    const {bytes, maxPixels} = source;
    this.data = this.copyIn(bytes);
    const options = this.structOf([1, maxPixels % 2 ** 32, Math.floor(maxPixels / 2 ** 32)]);
    this.exports.gpucodec_open(this.data, bytes.length, options, this.result, 0);
    [this.handle] = this.words(this.result, 1);
    this.source = source;
    return this;
  }

  /**
   * Returns the 64 bits that start a chunk, or null if the file has no such chunk.
   * @param {string} tag
   */
  firstField(tag) {
    this.bytes(this.struct).set(Array.from(tag, (letter) => letter.charCodeAt(0)));
    return this.exports.first_field(this.handle, this.struct, this.result) ? this.long() : null;
  }

  /**
   * Returns the XXH3-64 of some bytes. A file must be open.
   * @param {Uint8Array} bytes
   */
  checksum(bytes) {
    const at = this.copyIn(bytes);
    this.exports.checksum(this.handle, at, bytes.length, this.result);
    this.exports.release(at);
    return this.long();
  }

  /**
   * @param {Uint8Array} bytes a raw deflate stream
   * @param {number} limit the most bytes that it may give
   */
  inflate(bytes, limit) {
    const at = this.copyIn(bytes);
    this.exports.inflate_frame(at, bytes.length, limit);
    this.exports.release(at);
    return this.takeWritten();
  }

  describe() {
    this.exports.gpucodec_get_info(this.handle, this.structOf(Array(11)), 0);
    const [, formatVersion, profile, suffix, low, high, isFollowed, , , , hasTime, isXyz] =
      this.words(this.struct, 12);
    const timeNs = hasTime ? this.long(this.struct + 32) : null;
    const metadata = this.exports.gpucodec_metadata(this.handle, this.result);
    const metadataText = metadata ? this.text(metadata, this.words(this.result, 1)[0]) : "{}";
    const length = this.exports.gpucodec_array_count(this.handle);
    return {
      arrays: Object.freeze(Array.from({length}, (_, index) => this.arrayAt(index))),
      metadataText,
      formatVersion,
      profile: this.text(profile),
      suffix: this.text(suffix),
      originalSize: low + high * 2 ** 32 || null,
      isFollowed: Boolean(isFollowed),
      isXyz: Boolean(isXyz),
      timeNs,
    };
  }

  /**
   * @param {number} index
   * @returns {ArrayInfo}
   */
  arrayAt(index) {
    this.exports.gpucodec_get_array(this.handle, index, this.structOf(Array(ARRAY_WORDS - 1)));
    const [, type, width, height, channels, name, names, , , kind, axes, ...shape] =
      this.words(this.struct, ARRAY_WORDS);
    const channelNames =
      names ? Array.from(this.words(names, channels), (at) => this.text(at)) : null;
    return Object.freeze({
      name: this.text(name),
      type: TYPES[type - 1],
      width,
      height,
      channels,
      channelNames,
      kind: KINDS[kind],
      shape: shape.slice(0, axes),
    });
  }

  /** @param {number} index */
  geometry(index) {
    this.exports.gpucodec_get_geometry(this.handle, index, this.structOf(Array(9)), 0);
    const [, left, top, x, y, width, height, tileWidth, tileHeight, part] =
      this.words(this.struct, 10);
    const displayWindow = {x: x | 0, y: y | 0, width, height};
    return {origin: {x: left | 0, y: top | 0}, displayWindow, tileWidth, tileHeight, part};
  }

  header() {
    this.exports.gpucodec_get_header(this.handle, 0, 0, this.result, 0);
    return this.output((out, size) =>
      this.exports.gpucodec_get_header(this.handle, out, size, this.result, 0));
  }

  /**
   * Returns the bytes that `fill` writes. Their count is in the output parameter.
   * @param {(out: number, size: number) => void} fill
   */
  output(fill) {
    const [size] = this.words(this.result, 1);
    const out = this.exports.allocate(size);
    fill(out, size);
    const bytes = this.bytes(out, size).slice();
    this.exports.release(out);
    return bytes;
  }

  /**
   * @param {number} index
   * @param {number[]} request x, y, width, height and type
   */
  decode(index, request) {
    this.exports.gpucodec_decoded_size(this.handle, index, this.structOf(request), this.result, 0);
    return this.output((out, size) =>
      this.exports.gpucodec_decode(this.handle, index, this.struct, out, size, 0)).buffer;
  }

  restore() {
    const isExact = Boolean(this.exports.restore(this.handle));
    return /** @type {Uint8Array & {isExact: boolean}} */ (
      Object.defineProperty(this.takeWritten(), "isExact", {value: isExact}));
  }
}

// WebAssembly's memory never shrinks. The library is therefore held by a weak reference between
// calls, so that the garbage collector can free its memory.
/** @type {WeakRef<{library: Library | null}>} */
let idle = new WeakRef({library: null});

/**
 * @template Result
 * @param {WebAssembly.Module} module
 * @param {(library: Library) => Result} work
 */
export function withLibrary(module, work) {
  const holder = idle.deref() || {library: null};
  idle = new WeakRef(holder);
  const library = holder.library || new Library(module);
  holder.library = null; // an error skips the C++ destructors, so the instance must not be reused
  const result = work(library);
  holder.library = library;
  return result;
}
