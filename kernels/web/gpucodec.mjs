// gpucodec's C library as a module for browsers and Node. gpucodec.d.mts documents it.
import {WEBASSEMBLY_URL} from "./location.mjs";

/** @typedef {import("./gpucodec.mjs").ArrayInfo} ArrayInfo */
/** @typedef {import("./gpucodec.mjs").SampleType} SampleType */

export class GpucodecError extends Error {
  get name() {
    return "GpucodecError";
  }
}
export class NoHdrLayerError extends GpucodecError {
  get name() {
    return "NoHdrLayerError";
  }
}
export class DamagedError extends GpucodecError {
  get name() {
    return "DamagedError";
  }
}
export class NewerVersionError extends GpucodecError {
  get name() {
    return "NewerVersionError";
  }
}
export class LimitError extends GpucodecError {
  get name() {
    return "LimitError";
  }
}
export class BackendUnavailableError extends GpucodecError {
  get name() {
    return "BackendUnavailableError";
  }
}

const NO_MEMORY = "the file is too large for the memory available to WebAssembly";
const MAX_FILE_BYTES = 2 ** 31 - 1;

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
const ARRAY_CLASSES = {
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
};
const TYPES = /** @type {SampleType[]} */ (Object.keys(ARRAY_CLASSES));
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

const UTF8 = new TextDecoder("utf-8", {ignoreBOM: true});

/**
 * Decodes UTF-8. An invalid byte becomes the code unit 0xDC00 plus that byte, as with Python's
 * "surrogateescape", so that different names stay different.
 * @param {Uint8Array} bytes
 */
function decodeText(bytes) {
  let text = UTF8.decode(bytes);
  if (!text.includes("\ufffd")) return text;
  text = "";
  for (let at = 0; at < bytes.length;) {
    const lead = bytes[at];
    const part = bytes.subarray(at, at + (lead < 0x80 ? 1 : Math.clz32(~lead << 24)));
    const character = UTF8.decode(part);
    const isValid = !character.includes("\ufffd") || part.join() === "239,191,189";
    text += isValid ? character : String.fromCharCode(0xdc00 + lead);
    at += isValid ? part.length : 1;
  }
  return text;
}

/** @typedef {{module: WebAssembly.Module, bytes: Uint8Array, maxPixels: number}} Source */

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
        const cause = this.text(message)
          .replace("max_pixels (--max-pixels)", "maxPixels")
          .replace(/^no HDR layer: (?=.*video)/, ""); // a video's frames can have HDR layers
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
    this.struct = this.exports.allocate(64) >>> 0;
    this.result = this.struct + 48;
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

  /** @param {Source} source */
  load(source) {
    if (source === this.source) return;
    this.exports.gpucodec_close(this.handle);
    this.exports.release(this.data);
    const {bytes, maxPixels} = source;
    this.data = this.exports.allocate(bytes.length);
    this.bytes(this.data).set(bytes);
    const options = this.structOf([1, maxPixels % 2 ** 32, Math.floor(maxPixels / 2 ** 32)]);
    this.exports.gpucodec_open(this.data, bytes.length, options, this.result, 0);
    [this.handle] = this.words(this.result, 1);
    this.source = source;
  }

  describe() {
    this.exports.gpucodec_get_info(this.handle, this.structOf(Array(6).fill(0)), 0);
    const [, formatVersion, profile, suffix, low, high, isFollowed] = this.words(this.struct, 7);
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
    };
  }

  /**
   * @param {number} index
   * @returns {ArrayInfo}
   */
  arrayAt(index) {
    this.exports.gpucodec_get_array(this.handle, index, this.structOf(Array(6).fill(0)));
    const [, type, width, height, channels, name, names] = this.words(this.struct, 7);
    const channelNames =
      names ? Array.from(this.words(names, channels), (at) => this.text(at)) : null;
    return Object.freeze({
      name: this.text(name),
      type: TYPES[type - 1],
      width,
      height,
      channels,
      channelNames,
    });
  }

  /**
   * @param {number} index
   * @param {number[]} request x, y, width, height and type
   */
  decode(index, request) {
    this.exports.gpucodec_decoded_size(this.handle, index, this.structOf(request), this.result, 0);
    const [size] = this.words(this.result, 1);
    const out = this.exports.allocate(size);
    this.exports.gpucodec_decode(this.handle, index, this.struct, out, size, 0);
    const {buffer} = this.bytes(out, size).slice();
    this.exports.release(out);
    return buffer;
  }

  restore() {
    const isExact = Boolean(this.exports.restore(this.handle));
    const pieces = this.written.splice(0);
    const file = new Uint8Array(pieces.reduce((size, piece) => size + piece.length, 0));
    let at = 0;
    for (const piece of pieces) {
      file.set(piece, at);
      at += piece.length;
    }
    return Object.defineProperty(file, "isExact", {value: isExact});
  }
}

// WebAssembly's memory never shrinks. The library is therefore held by a weak reference between
// calls, so that the garbage collector can free its memory.
/** @type {WeakRef<{library: Library | null}>} */
let idle = new WeakRef({library: null});

/**
 * @template Result
 * @param {Source} source
 * @param {(library: Library) => Result} work
 */
function withLibrary(source, work) {
  const holder = idle.deref() || {library: null};
  idle = new WeakRef(holder);
  const library = holder.library || new Library(source.module);
  holder.library = null; // an error skips the C++ destructors, so the instance must not be reused
  library.load(source);
  const result = work(library);
  holder.library = library;
  return result;
}

/**
 * @param {object} options
 * @param {string[]} known
 */
function checkOptions(options, known) {
  if (typeof options !== "object" || !options) {
    throw new TypeError(`the options are ${options}; pass an object with ${known.join(", ")}`);
  }
  for (const name of Object.keys(options)) {
    if (!known.includes(name))
      throw new TypeError(`there is no option ${name}; use ${known.join(", ")}`);
  }
}

/**
 * @param {Source} source
 * @param {readonly ArrayInfo[]} arrays
 * @param {import("./gpucodec.mjs").DecodeOptions} options
 */
function decodeArray(source, arrays, options) {
  checkOptions(options, ["name", "region", "float32"]);
  const index =
    options.name === undefined ? 0 : arrays.findIndex(({name}) => name === options.name);
  if (index < 0)
    throw new RangeError(`the file has no array "${options.name}"; \`arrays\` lists them`);
  const array = arrays[index];
  const {x, y, width, height} = options.region || {x: 0, y: 0, ...array};
  const isInside = x + width <= array.width && y + height <= array.height;
  if (
    ![x, y, width, height].every(Number.isInteger) || Math.min(x, y, width - 1, height - 1) < 0 ||
    !isInside
  ) {
    throw new RangeError(
      `the region must be integers x, y, width and height, inside ${array.width} x ${
        array.height}`,
    );
  }
  const type = options.float32 ? "float32" : array.type;
  const request = [x, y, width, height, TYPES.indexOf(type) + 1];
  const data =
    new ARRAY_CLASSES[type](withLibrary(source, (library) => library.decode(index, request)));
  return {data, width, height, channels: data.length / (width * height), type};
}

/** @param {string} text */
function parseMetadata(text) {
  let metadata = null;
  try {
    metadata = JSON.parse(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  if (metadata && typeof metadata === "object" && !Array.isArray(metadata)) return metadata;
  throw new DamagedError("the file is damaged: its metadata is not a JSON object");
}

/** @param {ArrayBuffer | ArrayBufferView} input */
function copyOf(input) {
  const isView = ArrayBuffer.isView(input);
  if (!isView && !/ArrayBuffer]$/.test(Object.prototype.toString.call(input))) {
    throw new TypeError("pass a file's bytes, as a Uint8Array or an ArrayBuffer");
  }
  if (input.byteLength > MAX_FILE_BYTES) throw new LimitError(NO_MEMORY);
  const view = isView ? new Uint8Array(input.buffer, input.byteOffset, input.byteLength)
                      : new Uint8Array(input);
  return view.slice();
}

/**
 * @param {ArrayBuffer | ArrayBufferView} input
 * @param {import("./gpucodec.mjs").OpenOptions} options
 */
export async function open(input, options = {}) {
  checkOptions(options, ["maxPixels"]);
  const {maxPixels = 2 ** 30} = options;
  if (!Number.isSafeInteger(maxPixels) || maxPixels < 1) {
    throw new RangeError(`maxPixels is ${maxPixels}; use an integer of at least 1`);
  }
  const bytes = copyOf(input);
  compiled = compiled || compile();
  const source = {module: await compiled, bytes, maxPixels};
  const description = withLibrary(source, (library) => library.describe());
  return {
    ...description,
    metadata: parseMetadata(description.metadataText),
    decode: (request = {}) => decodeArray(source, description.arrays, request),
    restore: () => withLibrary(source, (library) => library.restore()),
  };
}
