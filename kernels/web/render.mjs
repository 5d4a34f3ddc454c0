// Maps an array's values to the colours on the screen.

/**
 * @typedef {object} DisplaySettings
 * @property {number[]} shown the displayed channels. The first three give the colour, and a NaN or
 *   an infinity in any of them is highlighted.
 * @property {string} mode "tonemap", "colourmap" or "labels"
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

// The colour map runs from dark blue through green to yellow. Its lightness rises monotonically,
// and it avoids the colours of NaN and infinity.
export const COLOUR_MAP_STOPS =
  [[24, 16, 72], [40, 76, 150], [24, 138, 146], [92, 190, 96], [250, 232, 80]];
const COLOUR_MAP = Uint32Array.from({length: 256}, (_, code) => {
  const position = (code / 256) * (COLOUR_MAP_STOPS.length - 1);
  const [before, after] = COLOUR_MAP_STOPS.slice(Math.floor(position));
  const fraction = position % 1;
  const [red, green, blue] = before.map((start, at) => start + (after[at] - start) * fraction);
  return OPAQUE | red | (green << 8) | (blue << 16);
});

/**
 * Returns the function that maps a value to a display code from 0 to 255.
 * @param {DisplaySettings} settings
 * @returns {(value: number) => number}
 */
function transferFunction({mode, gain, curve, low, high}) {
  const srgb = (/** @type {number} */ linear) =>
    linear > 0 ? (linear < 1 ? SRGB_BY_ROOT[(Math.sqrt(linear) * ROOT_STEPS + 0.5) | 0] : 255) : 0;
  const quantise = (/** @type {number} */ fraction) =>
    (fraction > 0 ? (fraction < 1 ? (255 * fraction + 0.5) | 0 : 255) : 0);
  if (mode === "colourmap") return (value) => quantise((value - low) / (high - low || 1));
  if (curve === "none") return (value) => quantise(value * gain);
  if (curve === "srgb") return (value) => srgb(value * gain);
  return (value) => srgb((value * gain) / Math.sqrt(1 + (value * gain) ** 2));
}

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
 * Renders one rectangle of the array.
 * @param {import("./values.mjs").Values} values
 * @param {DisplaySettings} settings
 * @param {import("./gpucodec.mjs").Region} region
 */
export function render({data, width, channels, isInteger}, settings, region) {
  const colours = new Uint32Array(region.width * region.height);
  const code = transferFunction(settings);
  const {shown, mode} = settings;
  const [first, second, third] = shown;
  for (let y = 0, to = 0; y < region.height; y++) {
    const start = ((region.y + y) * width + region.x) * channels;
    for (let at = start; at < start + region.width * channels; at += channels, to++) {
      const value = data[at + first];
      if (mode === "labels") {
        colours[to] = labelColour(value);
      } else if (shown.length === 1) {
        colours[to] =
          mode === "colourmap" ? COLOUR_MAP[code(value)] : OPAQUE | (code(value) * 0x010101);
      } else {
        const blue = shown.length > 2 ? code(data[at + third]) : 0;
        colours[to] = OPAQUE | code(value) | (code(data[at + second]) << 8) | (blue << 16);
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
