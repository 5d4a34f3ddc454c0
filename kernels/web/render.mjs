// Maps an array's values to the colours on the screen.
import {COLOUR_MAP} from "./colour_map.mjs";
import {coloursOf} from "./values.mjs";

/**
 * @typedef {object} DisplaySettings
 * @property {number[]} shown the displayed channels. The first three give the colour, and a NaN or
 *   an infinity in any of them is highlighted.
 * @property {boolean} showsAlpha whether alpha makes the picture transparent
 * @property {string} mode "tonemap", "colourmap", "labels" or "palette"
 * @property {number} gain the exposure as a factor, for "tonemap"
 * @property {string} curve "srgb", "filmic" or "none"
 * @property {number} low the value at the lower end of the colour map
 * @property {number} high the value at its upper end
 */

const OPAQUE = 0xff000000;
const NAN_COLOUR = OPAQUE | 0xff00ff;
const INFINITY_COLOUR = OPAQUE | 0xffff00;
const ROOT_STEPS = 4095;

// sRGB codes, indexed by the square root of the linear value. That gives the table more entries
// where the curve is steep.
const SRGB_BY_ROOT = Uint8Array.from({length: ROOT_STEPS + 1}, (_, step) => {
  const linear = (step / ROOT_STEPS) ** 2;
  const encoded = linear < 0.0031308 ? 12.92 * linear : 1.055 * linear ** (1 / 2.4) - 0.055;
  return Math.round(255 * encoded);
});

/** @param {number} fraction */
function quantise(fraction) {
  return fraction > 0 ? (fraction < 1 ? (255 * fraction + 0.5) | 0 : 255) : 0;
}

/**
 * Returns the function that maps a value to a display code from 0 to 255.
 * @param {DisplaySettings} settings
 * @returns {(value: number) => number}
 */
function transferFunction({mode, gain, curve, low, high}) {
  const srgb = (/** @type {number} */ linear) =>
    linear > 0 ? (linear < 1 ? SRGB_BY_ROOT[(Math.sqrt(linear) * ROOT_STEPS + 0.5) | 0] : 255) : 0;
  if (mode === "colourmap") return (value) => quantise((value - low) / (high - low || 1));
  if (curve === "none") return (value) => quantise(value * gain);
  if (curve === "srgb") return (value) => srgb(value * gain);
  return (value) => srgb((value * gain) / Math.sqrt(1 + (value * gain) ** 2));
}

const LABEL_MODULUS = 2n ** 53n - 111n; // the largest prime that a Number holds exactly
const LABEL = new Float64Array(1);
const LABEL_WORDS = new Uint32Array(LABEL.buffer);

/**
 * Returns black for zero, and a colour hashed from the value otherwise.
 * @param {number} value
 */
function labelColour(value) {
  LABEL[0] = value;
  let hash = Math.imul(LABEL_WORDS[0], 0x2c1b3c6d) ^ LABEL_WORDS[1];
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return value ? OPAQUE | (((hash >>> 8) & 0xbfbfbf) + 0x303030) : OPAQUE;
}

/**
 * Returns a colour with an alpha, for drawing over the checkerboard.
 * @param {number} colour
 * @param {number} alpha from 0 to 255
 * @param {boolean} isPremultiplied
 */
function withAlpha(colour, alpha, isPremultiplied) {
  if (!isPremultiplied) return (colour & 0xffffff) | (alpha << 24);
  // A premultiplied colour can be brighter than its alpha, as a flame is, and must stay visible.
  const [red, green, blue] = [colour & 0xff, (colour >> 8) & 0xff, (colour >> 16) & 0xff];
  const cover = Math.max(alpha, red, green, blue);
  const scale = 255 / (cover || 1);
  return (red * scale) | ((green * scale) << 8) | ((blue * scale) << 16) | (cover << 24);
}

/**
 * Returns the function that gives the colour of the pixel whose values start at an index.
 * @param {import("./values.mjs").Values} values
 * @param {DisplaySettings} settings
 * @returns {(at: number) => number}
 */
function colouring(values, settings) {
  const {data, longs, palette, isXyz, isDifference} = values;
  const {shown, mode} = settings;
  const colours = coloursOf(values, shown);
  const [first, second, third] = colours;
  const transfer = transferFunction(settings);
  const showsSize = isDifference && mode === "tonemap";
  const code = showsSize ? (/** @type {number} */ value) => transfer(Math.abs(value)) : transfer;
  const pack = (/** @type {number} */ red, /** @type {number} */ green, blue = 0) =>
    OPAQUE | red | (green << 8) | (blue << 16);
  if (mode === "palette" && palette) return (at) => palette[data[at]];
  if (mode === "labels" && longs)
    return (at) => labelColour(Number(longs[at + first] % LABEL_MODULUS));
  if (mode === "labels") return (at) => labelColour(data[at + first]);
  if (colours.length === 1) {
    if (mode === "colourmap") return (at) => COLOUR_MAP[code(data[at + first])];
    return (at) => OPAQUE | (code(data[at + first]) * 0x010101);
  }
  if (colours.length === 2) return (at) => pack(code(data[at + first]), code(data[at + second]));
  if (isXyz && mode === "tonemap") { // to sRGB's primaries
    return (at) => pack(
      code(3.2406 * data[at] - 1.5372 * data[at + 1] - 0.4986 * data[at + 2]),
      code(-0.9689 * data[at] + 1.8758 * data[at + 1] + 0.0415 * data[at + 2]),
      code(0.0557 * data[at] - 0.204 * data[at + 1] + 1.057 * data[at + 2]));
  }
  if (!showsSize || colours.length === 3)
    return (at) => pack(code(data[at + first]), code(data[at + second]), code(data[at + third]));
  // A difference in a further channel, such as alpha, is shown in grey.
  const others = colours.slice(3);
  return (at) => {
    let grey = 0;
    for (const channel of others) grey = Math.max(grey, code(data[at + channel]));
    const level = (/** @type {number} */ channel) => Math.max(grey, code(data[at + channel]));
    return pack(level(first), level(second), level(third));
  };
}

/**
 * Renders one rectangle of the array.
 * @param {import("./values.mjs").Values} values
 * @param {DisplaySettings} settings
 * @param {import("./gpucodec.mjs").Region} region
 */
export function render(values, settings, region) {
  const {data, width, channels, isInteger} = values;
  const colours = new Uint32Array(region.width * region.height);
  const colourAt = colouring(values, settings);
  const {shown} = settings;
  const alpha = settings.showsAlpha && shown.length > 1 ? values.alpha : null;
  for (let y = 0, to = 0; y < region.height; y++) {
    const start = ((region.y + y) * width + region.x) * channels;
    for (let at = start; at < start + region.width * channels; at += channels, to++) {
      colours[to] = colourAt(at);
      if (alpha && data[at + alpha.channel] < alpha.opaque) {
        const cover = quantise(data[at + alpha.channel] / alpha.opaque);
        colours[to] = withAlpha(colours[to], cover, alpha.isPremultiplied);
      }
      for (let index = 0; !isInteger && index < shown.length; index++) {
        const sample = data[at + shown[index]];
        if (sample - sample === 0) continue; // the value is finite
        colours[to] = Number.isNaN(sample) ? NAN_COLOUR : INFINITY_COLOUR;
        if (Number.isNaN(sample)) break;
      }
    }
  }
  return new ImageData(new Uint8ClampedArray(colours.buffer), region.width, region.height);
}
