// Decodes an array to numbers, and computes their statistics.
import {holdsLabels} from "./labels.mjs";

/**
 * @typedef {object} Values
 * @property {Float32Array | Uint8Array | Int8Array | Uint16Array | Int16Array | Uint32Array |
 * Int32Array} data
 * @property {number} width
 * @property {number} height
 * @property {number} channels
 * @property {boolean} isInteger
 * @property {Uint8Array | null} rgbe the stored bytes of an RGBE picture
 */

/**
 * @typedef {object} Statistics
 * @property {number} min Like `max` and `mean`, it covers the finite values, or else is NaN.
 * @property {number} max
 * @property {number} mean
 * @property {number} nans
 * @property {number} infinities
 * @property {number[]} nonFinite the indices of the first pixels with a NaN or an infinity
 * @property {number} median the median of the positive values
 * @property {[number, number]} robustRange the range without outliers
 * @property {boolean} isLabels whether the array holds labels, such as a mask or object IDs
 * @property {{counts: Uint32Array[], low: number, high: number, isLog: boolean}} histogram
 */

const SAMPLES = 1 << 16;
const BINS = 128;
const MAX_NON_FINITE = 500;

/**
 * Decodes an array to numbers that hold its values exactly.
 * @param {import("./gpucodec.mjs").HdrFile} file
 * @param {import("./gpucodec.mjs").ArrayInfo} array
 * @returns {Values}
 */
export function valuesOf(file, {name, type}) {
  const picture = file.decode({name, float32: type.includes("float")});
  const values = {...picture, isInteger: picture.type !== "float32", rgbe: null};
  if (picture.type === "int64") {
    // The format stores only int64 values that fit in the low 32 bits.
    const halves = new Int32Array(picture.data.buffer);
    return {...values, data: halves.filter((_, at) => at % 2 === 0)};
  }
  if (picture.type !== "rgbe") return {...values, data: picture.data};
  const rgbe = picture.data;
  const scales =
    Float64Array.from({length: 256}, (_, exponent) => exponent && 2 ** (exponent - 136));
  const data = new Float32Array((rgbe.length / 4) * 3);
  for (let from = 0, to = 0; from < rgbe.length; from += 4) {
    for (let colour = 0; colour < 3; colour++)
      data[to++] = (rgbe[from + colour] + 0.5) * scales[rgbe[from + 3]];
  }
  return {...values, data, channels: 3, isInteger: false, rgbe};
}

/**
 * Computes the statistics that need every value of the displayed channels.
 * @param {Values} values
 * @param {number[]} shown
 */
function totalsOf({data, channels}, shown) {
  let [min, max, sum, nans, infinities] = [Infinity, -Infinity, 0, 0, 0];
  /** @type {Set<number>} */
  const nonFinite = new Set();
  for (const channel of shown) {
    for (let at = channel; at < data.length; at += channels) {
      const value = data[at];
      if (value - value === 0) {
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
  const finite = (data.length / channels) * shown.length - nans - infinities;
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
 * Returns a sorted sample of the finite values, spread over the whole picture.
 * @param {Values} values
 * @param {number[]} shown
 */
function sampleOf({data, channels}, shown) {
  const pixels = data.length / channels;
  const count = Math.min(pixels, SAMPLES);
  const sample = [];
  for (let index = 0; index < count; index++) {
    // The golden ratio keeps the sample from falling on a few columns.
    const pixel =
      count === pixels ? index : Math.floor(((index * 0.6180339887498949) % 1) * pixels);
    for (const channel of shown) {
      const value = data[pixel * channels + channel];
      if (Number.isFinite(value)) sample.push(value);
    }
  }
  return Float64Array.from(sample).sort();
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
  const toAxis = isLog ? Math.log2 : Number;
  const [start, scale] = [toAxis(low), BINS / (toAxis(high) - toAxis(low) || 1)];
  const step = channels * Math.ceil(data.length / channels / (16 * SAMPLES));
  const counts = shown.slice(0, 3).map((channel) => {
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
  const totals = totalsOf(values, shown);
  const sorted = sampleOf(values, shown.slice(0, 3));
  const positive = sorted.filter((value) => value > 0);
  const logStart = positive[Math.floor(positive.length / 1000)];
  const isUnsigned = sorted[Math.floor(sorted.length / 20)] >= 0;
  const isLog = !values.isInteger && isUnsigned && totals.max > 50 * logStart;
  return {
    ...totals,
    median: positive[positive.length >> 1] || 0,
    robustRange: robustRangeOf(sorted),
    isLabels: holdsLabels(values),
    histogram: histogramOf(values, shown, isLog ? logStart : totals.min, totals.max, isLog),
  };
}
