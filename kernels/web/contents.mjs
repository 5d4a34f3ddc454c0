// Lists what a file holds, in the form in which the page shows it.
import {describeHeader} from "./attributes.mjs";
import {formatExact, formatRows, formatSize} from "./formatting.mjs";
import {plainError} from "./messages.mjs";

/** @typedef {import("./gpucodec.mjs").HdrFile} HdrFile */
/** @typedef {import("./gpucodec.mjs").ArrayInfo} ArrayInfo */
/** @typedef {{name: string, type: string, text: string}} SmallValue */

const MAX_SHOWN_VALUES = 256;
const MAX_SHOWN_BYTES = 2000;
const MAX_MATRIX_SIDE = 4; // a small array with longer sides is offered as a picture too
const MAX_WINDOW_AREA_RATIO = 16;
const ALWAYS_ALLOWED_PIXELS = 2 ** 24;
const UNREADABLE = "unreadable";

/**
 * @param {Uint8Array} bytes
 */
function describeBytes(bytes) {
  const start = bytes.subarray(0, MAX_SHOWN_BYTES);
  const text = new TextDecoder().decode(start, {stream: true});
  if (!/[^\P{Cc}\t\r\n]|\ufffd/u.test(text)) return text + (start.length < bytes.length ? "…" : "");
  const digits = Array.from(bytes.subarray(0, 12), (byte) => byte.toString(16).padStart(2, "0"));
  return digits.join(" ") + (digits.length < bytes.length ? " …" : "");
}

/**
 * Describes a small array or bytes. Returns null for a JPEG file, which is shown as a picture.
 * @param {HdrFile} file
 * @param {ArrayInfo} array
 * @returns {SmallValue | null}
 */
function describeValue(file, {name, kind, type, shape}) {
  try {
    const {data} = file.decode({name, float32: type.includes("float16")});
    if (kind === "bytes" && data instanceof Uint8Array) {
      if (data.subarray(0, 3).join() === "255,216,255") return null;
      return {name, type: formatSize(data.length), text: describeBytes(data)};
    }
    const values = [...data.subarray(0, MAX_SHOWN_VALUES)].map((each) => formatExact(each, type));
    return {name, type: `${type} ${shape.join(" × ")}`.trim(), text: formatRows(values, shape)};
  } catch (error) {
    return {name, type: UNREADABLE, text: plainError(error).message};
  }
}

/**
 * Returns the data window if the preview shows that, and null if it shows the display window. The
 * encoder prefers the display window, unless that misses the picture or is far larger.
 * @param {HdrFile} file
 */
function previewWindowOf(file) {
  const main = file.arrays.find(({kind}) => kind === "picture");
  if (!main || file.suffix !== ".exr") return null;
  const {width, height} = main;
  const {origin: {x, y}, displayWindow: frame} = file.geometry(main.name);
  const overlaps = x < frame.x + frame.width && frame.x < x + width &&
    y < frame.y + frame.height && frame.y < y + height;
  const maxArea = Math.max(MAX_WINDOW_AREA_RATIO * width * height, ALWAYS_ALLOWED_PIXELS);
  return overlaps && frame.width * frame.height <= maxArea ? null : {x, y, width, height};
}

/** @param {HdrFile} file */
export function listContents(file) {
  const {metadataText, formatVersion, profile, suffix, originalSize, isFollowed, timeNs} = file;
  const pictures = [];
  const smallValues = [];
  for (const array of file.arrays) {
    const {name, kind, type, width, height} = array;
    const value = kind === "picture" ? null : describeValue(file, array);
    if (value) smallValues.push(value);
    const isJpeg = kind === "bytes" && !value;
    // Unreadable bytes may be a camera's JPEG, and no other picture may take its place.
    if (kind === "bytes" && value?.type === UNREADABLE)
      pictures.push({name, type: UNREADABLE, isJpeg});
    else if (!value || Math.min(width, height) > MAX_MATRIX_SIDE)
      pictures.push({name, type: isJpeg ? "camera’s JPEG" : type, isJpeg});
  }
  const header = describeHeader(file.header());
  return {
    pictures, smallValues, header, metadataText, formatVersion, profile, suffix, originalSize,
    isFollowed, timeNs, previewWindow: previewWindowOf(file),
  };
}
