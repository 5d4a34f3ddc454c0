// Turns the stored header of a Radiance, OpenEXR or PNG original into text.
import {formatExact, formatSize, printableName} from "./formatting.mjs";
import {PNG_COLOUR_TYPES, pngChunks} from "./png.mjs";
import {decodeText} from "./text.mjs";

/** @typedef {{title: string, text: string, attributes: string[][]}} HeaderSection */

const EXR_MAGIC = "118,47,49,1";
const EXR_MULTIPART = 0x10;
const MAX_TEXT_LENGTH = 4000;
const MAX_LISTED = 256;
/** @type {Record<string, string[]>} */
const ENUMS = {
  compression: [
    "none", "RLE", "ZIPS", "ZIP", "PIZ", "PXR24", "B44", "B44A", "DWAA", "DWAB",
    "HTJ2K256", "HTJ2K32",
  ],
  lineOrder: ["increasing y", "decreasing y", "random y"],
  envmap: ["latitude and longitude", "cube"],
  deepImageState: ["messy", "sorted", "non-overlapping", "tidy"],
};
const PIXEL_TYPES = ["uint32", "float16", "float32"];
const LEVEL_MODES = ["one level", "mipmap", "ripmap"];

/** @param {Uint8Array} bytes */
function textOf(bytes) {
  const text = printableName(decodeText(bytes.subarray(0, MAX_TEXT_LENGTH)));
  return bytes.length > MAX_TEXT_LENGTH ? `${text}…` : text;
}

/** Reads little-endian fields in order. Past the end, it throws a RangeError. */
class Fields {
  /** @param {Uint8Array} bytes */
  constructor(bytes, at = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  hasMore() {
    return this.at < this.bytes.length;
  }

  /** @param {number} count */
  take(count) {
    if (count < 0 || this.at + count > this.bytes.length) throw new RangeError();
    return this.bytes.slice(this.at, (this.at += count));
  }

  integer() {
    return new Int32Array(this.take(4).buffer)[0];
  }

  /** Reads a name that ends in a zero byte. */
  name() {
    return textOf(this.take(this.bytes.indexOf(0, this.at) + 1 - this.at || -1).subarray(0, -1));
  }
}

/** @param {Fields} fields */
function channelList(fields) {
  const lines = [];
  for (let name; (name = fields.name());) {
    const [type, , x, y] = new Int32Array(fields.take(16).buffer);
    lines.push(`${name}: ${PIXEL_TYPES[type]}${x * y > 1 ? `, sampled ${x} × ${y}` : ""}`);
  }
  return lines.slice(0, MAX_LISTED).join("\n") + (lines.length > MAX_LISTED ? "\n…" : "");
}

/**
 * Formats the attributes that are lists of numbers, and returns null for any other.
 * @param {string} type
 * @param {Uint8Array} bytes
 */
function numericValue(type, {buffer}) {
  const isDouble = /^(double|(v\d|m\d\d)d)$/.test(type);
  const isFloat = /^(float|floatvector|chromaticities|(v\d|m\d\d|box2)f)$/.test(type);
  if (!isDouble && !isFloat && !/^(int|rational|keycode|(v\d|box2)i)$/.test(type)) return null;
  const numbers = new (isDouble ? Float64Array : isFloat ? Float32Array : Int32Array)(buffer);
  const texts = [...numbers.subarray(0, MAX_LISTED)]
    .map((number) => formatExact(number, isFloat ? "float32" : "float64"));
  const rows = (/** @type {number} */ length) => texts.flatMap(
    (_, at) => (at % length ? [] : [texts.slice(at, at + length).join(", ")]));
  if (type === "rational") return texts.join(" / ");
  if (type.startsWith("box")) return `(${rows(2).join(") to (")})`;
  if (type === "chromaticities")
    return rows(2).map((row, at) => `${["red", "green", "blue", "white"][at]} ${row}`).join("\n");
  if (type[0] === "m") return rows(Number(type[1])).join("\n");
  return texts.join(", ") + (numbers.length > MAX_LISTED ? ", …" : "");
}

/**
 * @param {string} type
 * @param {Uint8Array} bytes
 */
function attributeValue(type, bytes) {
  const fields = new Fields(bytes);
  if (type === "string") return textOf(bytes);
  if (type === "chlist") return channelList(fields);
  if (Object.keys(ENUMS).includes(type)) return ENUMS[type][bytes[0]] || String(bytes[0]);
  if (type === "preview") return `${fields.integer()} × ${fields.integer()} pixels`;
  if (type === "tiledesc")
    return `${fields.integer()} × ${fields.integer()}, ${LEVEL_MODES[bytes[8] & 15]}`;
  if (type === "timecode") { // in binary-coded decimal, among flags
    const digits = (fields.integer() & 0x3f7f7f3f).toString(16).padStart(8, "0");
    return digits.replace(/..(?!$)/g, "$&:");
  }
  const strings = [];
  while (type === "stringvector" && fields.hasMore() && strings.length < MAX_LISTED)
    strings.push(textOf(fields.take(fields.integer())));
  return type === "stringvector" ? strings.join("\n") : numericValue(type, bytes);
}

/**
 * Reads one attribute's type and value. A value that is unknown or malformed shows as its size.
 * @param {Fields} fields
 */
function readValue(fields) {
  const type = fields.name();
  const bytes = fields.take(fields.integer());
  try {
    const text = attributeValue(type, bytes);
    if (text !== null) return text;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  return `${type}, ${formatSize(bytes.length)}`;
}

/** @param {{type: string, body: Uint8Array}} chunk */
function pngAttribute({type, body}) {
  if (type === "IHDR") {
    const interlacing = body[12] ? ", interlaced" : "";
    return ["Samples", `${body[8]}-bit ${PNG_COLOUR_TYPES[body[9]]}${interlacing}`];
  }
  if (type === "PLTE") return ["Palette", `${body.length / 3} colours`];
  if (type !== "tEXt") return [type, formatSize(body.length)];
  const [keyword, ...text] = String.fromCharCode(...body.subarray(0, MAX_TEXT_LENGTH)).split("\0");
  return [keyword, text.join(" ")];
}

/**
 * Returns a section for a Radiance or PNG header, or one for each part of an OpenEXR file.
 * @param {Uint8Array} header
 * @returns {HeaderSection[]}
 */
export function describeHeader(header) {
  if (!header.length) return [];
  const chunks = pngChunks(header).slice(0, MAX_LISTED);
  if (chunks.length) return [{title: "PNG header", text: "", attributes: chunks.map(pngAttribute)}];
  if (header.subarray(0, 4).join() !== EXR_MAGIC) {
    const text = printableName(decodeText(header.subarray(0, 50 * MAX_TEXT_LENGTH))).trimEnd();
    return [{title: "Radiance header", text, attributes: []}];
  }
  const fields = new Fields(header, 8);
  /** @type {HeaderSection[]} */
  const sections = [];
  while (fields.hasMore() && header[fields.at]) {
    const attributes = [];
    for (let name; (name = fields.name());) attributes.push([name, readValue(fields)]);
    const part = header[5] & EXR_MULTIPART ? `, part ${sections.length}` : "";
    sections.push({title: `OpenEXR attributes${part}`, text: "", attributes});
  }
  return sections;
}
