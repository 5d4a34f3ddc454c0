// Opens one gpucodec file.
import {LimitError, NoHdrLayerError} from "./errors.mjs";
import {ARRAY_CLASSES, NO_MEMORY, TYPES, loadWebAssembly, withLibrary} from "./library.mjs";
import {parseMetadata} from "./text.mjs";

/** @typedef {import("./library.mjs").Source} Source */

export const MAX_FILE_BYTES = 2 ** 31 - 1;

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
 * @param {readonly import("./gpucodec.mjs").ArrayInfo[]} arrays
 * @param {string} [name]
 */
function indexOf(arrays, name) {
  const index = name === undefined ? 0 : arrays.findIndex((array) => array.name === name);
  if (index < 0) throw new RangeError(`the file has no array "${name}"; \`arrays\` lists them`);
  return index;
}

/**
 * @param {Source} source
 * @param {readonly import("./gpucodec.mjs").ArrayInfo[]} arrays
 * @param {import("./gpucodec.mjs").DecodeOptions} options
 */
function decodeArray(source, arrays, options) {
  checkOptions(options, ["name", "region", "float32"]);
  const index = indexOf(arrays, options.name);
  const array = arrays[index];
  const {x, y, width, height} = options.region || {x: 0, y: 0, ...array};
  const isInside = x + width <= array.width && y + height <= array.height;
  const isValid =
    [x, y, width, height].every(Number.isInteger) && Math.min(x, y, width - 1, height - 1) >= 0;
  if (options.region && !(isValid && isInside)) {
    throw new RangeError(
      `the region must be integers x, y, width and height, inside ${array.width} x ${
        array.height}`,
    );
  }
  const type = options.float32 ? "float32" : array.type;
  const request = [x, y, width, height, TYPES.indexOf(type) + 1];
  const data = new ARRAY_CLASSES[type](
    withLibrary(source.module, (library) => library.load(source).decode(index, request)));
  return {data, width, height, channels: data.length / (width * height) || 1, type};
}

/**
 * Returns a view of the bytes that a caller passed.
 * @param {ArrayBuffer | ArrayBufferView} input
 * @param {string} accepted what the caller should have passed, for the error message
 */
export function viewOf(input, accepted) {
  if (ArrayBuffer.isView(input))
    return new Uint8Array(input.buffer, input.byteOffset, input.byteLength);
  if (/ArrayBuffer]$/.test(Object.prototype.toString.call(input))) return new Uint8Array(input);
  throw new TypeError(`pass ${accepted}, a Uint8Array or an ArrayBuffer`);
}

/** @param {import("./gpucodec.mjs").OpenOptions} options */
export function maxPixelsOf(options) {
  checkOptions(options, ["maxPixels"]);
  const {maxPixels = 2 ** 30} = options;
  if (Number.isSafeInteger(maxPixels) && maxPixels > 0) return maxPixels;
  throw new RangeError(`maxPixels is ${maxPixels}; use an integer of at least 1`);
}

/** @param {Uint8Array} bytes */
export function isMatroska(bytes) {
  return bytes.subarray(0, 4).join() === "26,69,223,163";
}

/**
 * @param {Source} source
 * @returns {import("./gpucodec.mjs").HdrFile}
 */
export function openSource(source) {
  const description = withLibrary(source.module, (library) => library.load(source).describe());
  return {
    ...description,
    metadata: parseMetadata(description.metadataText),
    decode: /** @type {any} */ ((request = {}) => decodeArray(source, description.arrays, request)),
    geometry: (name) => withLibrary(
      source.module, (library) => library.load(source).geometry(indexOf(description.arrays, name))),
    header: () => withLibrary(source.module, (library) => library.load(source).header()),
    restore: () => withLibrary(source.module, (library) => library.load(source).restore()),
  };
}

/**
 * @param {ArrayBuffer | ArrayBufferView} input
 * @param {import("./gpucodec.mjs").OpenOptions} options
 */
export async function open(input, options = {}) {
  const maxPixels = maxPixelsOf(options);
  const view = viewOf(input, "a file's bytes, as a Buffer");
  if (isMatroska(view))
    throw new NoHdrLayerError("this is not a JPEG, but a Matroska video; call openVideo");
  if (view.length > MAX_FILE_BYTES) throw new LimitError(NO_MEMORY);
  const bytes = view.slice();
  return openSource({module: await loadWebAssembly(), bytes, maxPixels});
}
