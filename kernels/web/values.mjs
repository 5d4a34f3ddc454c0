// A decoded array as numbers, and what the page tells of them.
import {holdsLabels} from "./labels.mjs";

/**
 * @typedef {object} Values
 * @property {Float32Array | Uint8Array | Int8Array | Uint16Array | Int16Array | Uint32Array |
 * Int32Array} data
 * @property {number} width
 * @property {number} height
 * @property {number} channels
 * @property {boolean} isInteger
 * @property {Uint8Array | null} rgbe the stored bytes, if it is RGBE
 */

/**
 * @typedef {object} Statistics
 * @property {number} least of the finite values, as are the next two; NaN if there is none
 * @property {number} most
 * @property {number} mean
 * @property {number} nans
 * @property {number} infinities
 * @property {number[]} marked the numbers of the first pixels that have either
 * @property {number} median of those above zero
 * @property {[number, number]} usual the range that leaves outliers out
 * @property {boolean} isLabels whether the array holds labels, such as a mask or object IDs
 * @property {{counts: Uint32Array[], low: number, high: number, isLog: boolean}} histogram
 */

const SAMPLES = 1 << 16;
const BINS = 128;
const MOST_MARKED = 500;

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
    const halves =
      new Int32Array(picture.data.buffer); // the format holds only what fits the low one
    return {...values, data: halves.filter((_, at) => at % 2 === 0)};
  }
  if (picture.type !== "rgbe") return {...values, data: picture.data};
  const rgbe = picture.data;
  const units =
    Float64Array.from({length: 256}, (_, exponent) => exponent && 2 ** (exponent - 136));
  const data = new Float32Array((rgbe.length / 4) * 3);
  for (let from = 0, to = 0; from < rgbe.length; from += 4) {
    for (let colour = 0; colour < 3; colour++)
      data[to++] = (rgbe[from + colour] + 0.5) * units[rgbe[from + 3]];
  }
  return {...values, data, channels: 3, isInteger: false, rgbe};
}

/**
 * Goes through every value of those channels.
 * @param {Values} values
 * @param {number[]} shown
 */
function totalsOf({data, channels}, shown) {
  let [least, most, sum, nans, infinities] = [Infinity, -Infinity, 0, 0, 0];
  /** @type {Set<number>} */
  const marked = new Set();
  for (const channel of shown) {
    for (let at = channel; at < data.length; at += channels) {
      const value = data[at];
      if (value - value === 0) {
        if (value < least) least = value;
        if (value > most) most = value;
        sum += value;
      } else {
        if (Number.isNaN(value))
          nans++;
        else
          infinities++;
        if (marked.size < MOST_MARKED) marked.add(Math.floor(at / channels));
      }
    }
  }
  const finite = (data.length / channels) * shown.length - nans - infinities;
  if (!finite) least = most = NaN;
  return {
    least,
    most,
    mean: sum / finite,
    nans,
    infinities,
    marked: [...marked].sort((a, b) => a - b)
  };
}

/**
 * Returns finite values from all over, in rising order.
 * @param {Values} values
 * @param {number[]} shown
 */
function sampleOf({data, channels}, shown) {
  const pixels = data.length / channels;
  const count = Math.min(pixels, SAMPLES);
  const taken = [];
  for (let turn = 0; turn < count; turn++) {
    // The golden ratio keeps the sample from falling on a few columns.
    const pixel = count === pixels ? turn : Math.floor(((turn * 0.6180339887498949) % 1) * pixels);
    for (const channel of shown) {
      const value = data[pixel * channels + channel];
      if (Number.isFinite(value)) taken.push(value);
    }
  }
  return Float64Array.from(taken).sort();
}

/**
 * Leaves out the outer hundredths, and a least or a most that stands for "nothing", as in depth.
 * @param {Float64Array} sorted
 * @returns {[number, number]}
 */
function usualRange(sorted) {
  const [least, most] = [sorted[0] || 0, sorted[sorted.length - 1] || 0];
  const inner = sorted.filter((value) => value > least && value < most);
  const [low, high] = [0.01, 0.99].map((share) => inner[Math.floor(share * inner.length)]);
  if (!(low < high)) return [least, most];
  const reach = (high - low) / 10;
  return [low - least < reach ? least : low, most - high < reach ? most : high];
}

/**
 * @param {Values} values
 * @param {number[]} shown
 * @param {number} low
 * @param {number} high
 * @param {boolean} isLog
 */
function histogramOf({data, channels}, shown, low, high, isLog) {
  const place = isLog ? Math.log2 : Number;
  const [start, scale] = [place(low), BINS / (place(high) - place(low) || 1)];
  const step = channels * Math.ceil(data.length / channels / (16 * SAMPLES));
  const counts = shown.slice(0, 3).map((channel) => {
    const bins = new Uint32Array(BINS);
    for (let at = channel; at < data.length; at += step) {
      const value = data[at];
      const bin = Math.min(BINS - 1, Math.floor((place(value) - start) * scale));
      if (value >= low && value <= high) bins[bin]++;
    }
    return bins;
  });
  return {counts, low, high, isLog};
}

/**
 * @param {Values} values
 * @param {number[]} shown the channels that count
 * @returns {Statistics}
 */
export function statisticsOf(values, shown) {
  const totals = totalsOf(values, shown);
  const sorted = sampleOf(values, shown.slice(0, 3));
  const lit = sorted.filter((value) => value > 0);
  const dimmest = lit[Math.floor(lit.length / 1000)];
  const isLog =
    !values.isInteger && sorted[Math.floor(sorted.length / 20)] >= 0 && totals.most > 50 * dimmest;
  return {
    ...totals,
    median: lit[lit.length >> 1] || 0,
    usual: usualRange(sorted),
    isLabels: holdsLabels(values),
    histogram: histogramOf(values, shown, isLog ? dimmest : totals.least, totals.most, isLog),
  };
}
