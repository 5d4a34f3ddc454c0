// Decodes an array to numbers, and computes their statistics.
import {channelNamesOf} from "./formatting.mjs";
import {holdsLabels} from "./labels.mjs";
import {pngColours} from "./png.mjs";

/**
 * @typedef {object} Values
 * @property {Float64Array | Float32Array | Uint8Array | Int8Array | Uint16Array | Int16Array |
 * Uint32Array | Int32Array} data
 * @property {BigInt64Array | BigUint64Array | null} longs 64-bit integers, which `data` rounds
 * @property {Uint8Array | null} rgbe the stored bytes of an RGBE picture
 * @property {number} width
 * @property {number} height
 * @property {number} channels
 * @property {string[]} names of the channels
 * @property {string} type
 * @property {boolean} isInteger
 * @property {{x: number, y: number}} origin the position of the top left pixel
 * @property {import("./gpucodec.mjs").Region} displayWindow
 * @property {boolean} isXyz
 * @property {{channel: number, opaque: number, isPremultiplied: boolean} | null} alpha
 * @property {boolean} [isDifference]
 * @property {Uint32Array} [palette] the colours of a PNG file's indices
 * @property {number} [white] the largest value, if a PNG file's samples have few bits
 */

/**
 * @typedef {object} Statistics
 * @property {number} min Like `max` and `mean`, it covers the finite values but not alpha's, or
 *   else is NaN.
 * @property {number} max
 * @property {bigint[] | null} longRange `min` and `max` of 64-bit integers, not rounded
 * @property {number} mean
 * @property {number} nans
 * @property {number} infinities
 * @property {number[]} nonFinite the indices of the first pixels with a NaN or an infinity
 * @property {number} differing in a difference, how many pixels are not zero
 * @property {number[]} colours the channels of the histogram
 * @property {number} median the median of the positive values
 * @property {[number, number]} robustRange the range without outliers
 * @property {boolean} isLabels whether the array holds labels, such as a mask or object IDs
 * @property {{counts: Uint32Array[], low: number, high: number, isLog: boolean}} histogram
 */

export const MAX_PIXELS = 2 ** 26;
const SAMPLES = 1 << 16;
const BINS = 128;
const ALPHA_TOLERANCE = 0.01; // filtering overshoots a little
const MAX_NON_FINITE = 500;

/** @param {Uint8Array} rgbe */
function linearLightOf(rgbe) {
  const scales =
    Float64Array.from({length: 256}, (_, exponent) => exponent && 2 ** (exponent - 136));
  const data = new Float32Array((rgbe.length / 4) * 3);
  for (let from = 0, to = 0; from < rgbe.length; from += 4) {
    for (let colour = 0; colour < 3; colour++)
      data[to++] = (rgbe[from + colour] + 0.5) * scales[rgbe[from + 3]];
  }
  return data;
}

/**
 * @param {import("./gpucodec.mjs").ArrayInfo} array
 * @param {string[]} names
 * @returns {Values["alpha"]}
 */
function alphaOf({name, type, channelNames}, names) {
  const channel = names.findIndex((each) => /^(a|alpha)$/i.test(each));
  const opaque = type.includes("float") ? 1 : type === "uint8" ? 255 : type === "uint16" && 65535;
  // Cryptomatte's fourth channel is named A, but belongs to an ID.
  if (channel < 0 || names.length < 2 || !opaque || /crypto/i.test(name)) return null;
  return {channel, opaque, isPremultiplied: Boolean(channelNames)}; // as OpenEXR specifies
}

/**
 * Returns whether an unnamed channel's values suit alpha: they lie between 0 and opaque, and some
 * are well above 0. That excludes padding, and a sensor's values of up to 14 bits.
 * @param {Values} values
 * @param {NonNullable<Values["alpha"]>} alpha
 */
function suitsAlpha({data, channels}, {channel, opaque}) {
  let largest = 0;
  for (let at = channel; at < data.length; at += channels) {
    const value = data[at];
    if (value - value !== 0) continue; // NaN and infinity are marked anyway
    if (value < -ALPHA_TOLERANCE * opaque || value > (1 + ALPHA_TOLERANCE) * opaque) return false;
    if (value > largest) largest = value;
  }
  return largest >= opaque / 4;
}

/**
 * Decodes an array to numbers that hold its values exactly.
 * @param {import("./gpucodec.mjs").HdrFile} file
 * @param {import("./gpucodec.mjs").ArrayInfo} array
 * @returns {Values}
 */
export function valuesOf(file, array) {
  const values = namedValuesOf(file, array);
  const isGuessed = values.channels === 4 && !array.channelNames && file.suffix !== ".png";
  if (!isGuessed || (values.alpha && suitsAlpha(values, values.alpha))) return values;
  return {...values, names: [..."0123"], alpha: null};
}

/**
 * Decodes an array, and takes four unnamed channels for RGBA.
 * @param {import("./gpucodec.mjs").HdrFile} file
 * @param {import("./gpucodec.mjs").ArrayInfo} array
 * @returns {Values}
 */
function namedValuesOf(file, array) {
  const {name, type, width, height} = array;
  const picture = file.decode({name, float32: type.includes("float16")});
  const names = channelNamesOf(array, file);
  const {origin, displayWindow} = file.geometry(name);
  const values = {
    width, height, channels: names.length, names, type, origin, displayWindow, longs: null,
    rgbe: null, isInteger: /int|bool/.test(type), isXyz: file.isXyz, alpha: alphaOf(array, names),
    ...(file.suffix === ".png" && pngColours(file.header())),
  };
  if (picture.type === "int64" || picture.type === "uint64") {
    const longs = picture.data;
    const data = new Float64Array(longs.length).map((_, at) => Number(longs[at]));
    return {...values, longs, data};
  }
  if (picture.type !== "rgbe") return {...values, data: picture.data};
  return {...values, data: linearLightOf(picture.data), rgbe: picture.data};
}

/**
 * Returns the values of a picture that the browser decoded.
 * @param {ImageData} image
 * @returns {Values}
 */
export function valuesOfImage({data: rgba, width, height}) {
  const data = new Uint8Array((rgba.length / 4) * 3);
  for (let from = 0, to = 0; from < rgba.length; from++) {
    if (from % 4 < 3) data[to++] = rgba[from];
  }
  return {
    data, width, height, channels: 3, names: [..."RGB"], type: "uint8", isInteger: true,
    origin: {x: 0, y: 0}, displayWindow: {x: 0, y: 0, width, height},
    longs: null, rgbe: null, isXyz: false, alpha: null,
  };
}

/**
 * Returns the displayed channels that give the colour: all but alpha, unless that is shown alone.
 * @param {Values} values
 * @param {number[]} shown
 */
export function coloursOf({alpha}, shown) {
  return alpha && shown.length > 1 ? shown.filter((channel) => channel !== alpha.channel) : shown;
}

/**
 * Computes the statistics that need every value of the displayed channels.
 * @param {Values} values
 * @param {number[]} shown
 */
function totalsOf(values, shown) {
  const {data, channels} = values;
  const colours = coloursOf(values, shown);
  let [min, max, sum, finite, nans, infinities] = [Infinity, -Infinity, 0, 0, 0, 0];
  /** @type {Set<number>} */
  const nonFinite = new Set();
  for (const channel of shown) {
    const isColour = colours.includes(channel);
    for (let at = channel; at < data.length; at += channels) {
      const value = data[at];
      if (value - value === 0) {
        if (!isColour) continue;
        finite++;
        if (value < min) min = value;
        if (value > max) max = value;
        sum += value;
      } else {
        if (Number.isNaN(value))
          nans++;
        else
          infinities++;
        if (nonFinite.size < MAX_NON_FINITE) nonFinite.add(Math.floor(at / channels));
      }
    }
  }
  if (!finite) min = max = NaN;
  return {
    min,
    max,
    mean: sum / finite,
    nans,
    infinities,
    nonFinite: [...nonFinite].sort((a, b) => a - b)
  };
}

/**
 * @param {Values} values
 * @param {number[]} shown
 */
function longRangeOf({longs, channels}, shown) {
  if (!longs) return null;
  let [min, max] = [longs[shown[0]], longs[shown[0]]];
  for (const channel of shown) {
    for (let at = channel; at < longs.length; at += channels) {
      if (longs[at] < min) min = longs[at];
      if (longs[at] > max) max = longs[at];
    }
  }
  return [min, max];
}

/**
 * Counts the pixels that are not zero in any displayed channel.
 * @param {Values} values
 * @param {number[]} shown
 */
function countNonZero({data, channels}, shown) {
  let count = 0;
  for (let at = 0; at < data.length; at += channels) {
    let index = 0;
    while (index < shown.length && data[at + shown[index]] === 0) index++;
    if (index < shown.length) count++;
  }
  return count;
}

/**
 * Returns a sorted sample of the finite values, spread over the whole picture.
 * @param {Values} values
 * @param {number[]} shown
 */
function sampleOf({data, channels}, shown) {
  const pixels = data.length / channels;
  const count = Math.min(pixels, SAMPLES);
  const sample = new Float64Array(count * shown.length);
  let length = 0;
  for (let index = 0; index < count; index++) {
    // The golden ratio keeps the sample from falling on a few columns.
    const pixel =
      count === pixels ? index : Math.floor(((index * 0.6180339887498949) % 1) * pixels);
    for (const channel of shown) {
      const value = data[pixel * channels + channel];
      if (Number.isFinite(value)) sample[length++] = value;
    }
  }
  return sample.subarray(0, length).sort();
}

/**
 * Returns the range from the 1st to the 99th percentile, extended to the extremes if they are near.
 * Otherwise the extremes are ignored, because depth maps use them to mean "no data".
 * @param {Float64Array} sorted
 * @returns {[number, number]}
 */
function robustRangeOf(sorted) {
  const [min, max] = [sorted[0] || 0, sorted[sorted.length - 1] || 0];
  const inner = sorted.filter((value) => value > min && value < max);
  const [low, high] = [0.01, 0.99].map((quantile) => inner[Math.floor(quantile * inner.length)]);
  if (!(low < high)) return [min, max];
  const margin = (high - low) / 10;
  return [low - min < margin ? min : low, max - high < margin ? max : high];
}

/**
 * @param {Values} values
 * @param {number[]} shown
 * @param {number} low
 * @param {number} high
 * @param {boolean} isLog
 */
function histogramOf({data, channels}, shown, low, high, isLog) {
  const toAxis = (/** @type {number} */ value) => (isLog ? Math.log2(value) : value);
  const [start, scale] = [toAxis(low), BINS / (toAxis(high) - toAxis(low) || 1)];
  const step = channels * Math.ceil(data.length / channels / (16 * SAMPLES));
  const counts = shown.map((channel) => {
    const bins = new Uint32Array(BINS);
    for (let at = channel; at < data.length; at += step) {
      const value = data[at];
      const bin = Math.min(BINS - 1, Math.floor((toAxis(value) - start) * scale));
      if (value >= low && value <= high) bins[bin]++;
    }
    return bins;
  });
  return {counts, low, high, isLog};
}

/**
 * @param {Values} values
 * @param {number[]} shown the displayed channels
 * @returns {Statistics}
 */
export function statisticsOf(values, shown) {
  const colours = coloursOf(values, shown).slice(0, 3);
  const totals = totalsOf(values, shown);
  const sorted = sampleOf(values, colours);
  const positive = sorted.filter((value) => value > 0);
  const logStart = positive[Math.floor(positive.length / 1000)];
  const isUnsigned = sorted[Math.floor(sorted.length / 20)] >= 0;
  const isLog = !values.isInteger && isUnsigned && totals.max > 50 * logStart;
  return {
    ...totals,
    longRange: longRangeOf(values, shown),
    colours,
    differing: values.isDifference ? countNonZero(values, shown) : 0,
    median: positive[positive.length >> 1] || 0,
    robustRange: robustRangeOf(sorted),
    isLabels: holdsLabels(values),
    histogram: histogramOf(values, colours, isLog ? logStart : totals.min, totals.max, isLog),
  };
}
