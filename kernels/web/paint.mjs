// Turns values into the colours that the page shows.

/**
 * @typedef {object} Look
 * @property {number[]} shown the channels; the first three give colours, and all are marked
 * @property {string} mode "light", "range" or "labels"
 * @property {number} gain in "light"
 * @property {string} curve "srgb", "filmic" or "none"
 * @property {number} low in "range"
 * @property {number} high
 */

const OPAQUE = 0xff000000;
const NAN_COLOUR = OPAQUE | 0xff00ff;
const INFINITY_COLOUR = OPAQUE | 0xffff00;
const ROOT_STEPS = 4095;

// The sRGB code of each square, which spends the table's entries where the curve is steep.
const SRGB_BY_ROOT = Uint8Array.from({length: ROOT_STEPS + 1}, (_, step) => {
  const light = (step / ROOT_STEPS) ** 2;
  return Math.round(255 * (light < 0.0031308 ? 12.92 * light : 1.055 * light ** (1 / 2.4) - 0.055));
});

// From dark blue through green to yellow. It only grows lighter, and has neither of the marks'
// colours.
export const RAMP_STOPS =
  [[24, 16, 72], [40, 76, 150], [24, 138, 146], [92, 190, 96], [250, 232, 80]];
const RAMP = Uint32Array.from({length: 256}, (_, code) => {
  const place = (code / 256) * (RAMP_STOPS.length - 1);
  const [before, after] = RAMP_STOPS.slice(Math.floor(place));
  const share = place % 1;
  const [red, green, blue] = before.map((start, at) => start + (after[at] - start) * share);
  return OPAQUE | red | (green << 8) | (blue << 16);
});

/**
 * Returns the function that gives a value's code, from 0 to 255.
 * @param {Look} look
 * @returns {(value: number) => number}
 */
function coderFor({mode, gain, curve, low, high}) {
  const srgb = (/** @type {number} */ light) =>
    light > 0 ? (light < 1 ? SRGB_BY_ROOT[(Math.sqrt(light) * ROOT_STEPS + 0.5) | 0] : 255) : 0;
  const plain = (/** @type {number} */ share) =>
    (share > 0 ? (share < 1 ? (255 * share + 0.5) | 0 : 255) : 0);
  if (mode === "range") return (value) => plain((value - low) / (high - low || 1));
  if (curve === "none") return (value) => plain(value * gain);
  if (curve === "srgb") return (value) => srgb(value * gain);
  return (value) => srgb((value * gain) / Math.sqrt(1 + (value * gain) ** 2));
}

const LABEL = new Float64Array(1);
const LABEL_WORDS = new Uint32Array(LABEL.buffer);

/**
 * Zero is black, and any other value has a colour of its own.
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
 * Paints one rectangle.
 * @param {import("./values.mjs").Values} values
 * @param {Look} look
 * @param {import("./gpucodec.mjs").Region} region
 */
export function paint({data, width, channels, isInteger}, look, region) {
  const colours = new Uint32Array(region.width * region.height);
  const code = coderFor(look);
  const {shown, mode} = look;
  const [first, second, third] = shown;
  for (let y = 0, to = 0; y < region.height; y++) {
    const start = ((region.y + y) * width + region.x) * channels;
    for (let at = start; at < start + region.width * channels; at += channels, to++) {
      const value = data[at + first];
      if (mode === "labels") {
        colours[to] = labelColour(value);
      } else if (shown.length === 1) {
        colours[to] = mode === "range" ? RAMP[code(value)] : OPAQUE | (code(value) * 0x010101);
      } else {
        const blue = shown.length > 2 ? code(data[at + third]) : 0;
        colours[to] = OPAQUE | code(value) | (code(data[at + second]) << 8) | (blue << 16);
      }
      for (let place = 0; !isInteger && place < shown.length; place++) {
        const each = data[at + shown[place]];
        if (each - each === 0) continue;
        colours[to] = Number.isNaN(each) ? NAN_COLOUR : INFINITY_COLOUR;
        if (Number.isNaN(each)) break;
      }
    }
  }
  return new ImageData(new Uint8ClampedArray(colours.buffer), region.width, region.height);
}
