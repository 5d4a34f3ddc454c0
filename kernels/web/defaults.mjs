// Chooses how an array is displayed until the user changes the controls.

/** @typedef {import("./values.mjs").Statistics} Statistics */
/** @typedef {Omit<import("./settings.mjs").Decoded, "dataWindow">} Described */

const MIDDLE_GREY = 0.18;

/**
 * Returns the display mode that suits an array.
 * @param {Described} array
 * @param {Statistics} statistics of the displayed channels
 */
export function defaultMode(array, {robustRange, isLabels}) {
  const {name, type, names, alpha, palette, isDifference} = array;
  const colours = names.length - Number(Boolean(alpha));
  if (isDifference) return "tonemap";
  if (palette) return "palette";
  if (type === "bool" && colours === 1) return "labels";
  // Cryptomatte stores its IDs as floats, so only the name identifies them.
  if (/crypto/i.test(name) || (isLabels && !/depth/i.test(name))) return "labels";
  const isGrey = names[0] === "Y" || type === "uint8";
  const isSigned = robustRange[0] < -robustRange[1] / 10;
  const isData = colours === 1 ? !isGrey : colours === 2 || isSigned;
  return isData ? "colourmap" : "tonemap";
}

/**
 * Returns the exposure, in stops, that shows the median as a middle grey.
 * @param {Statistics} statistics
 * @param {{curve: string, white: number}} tone
 */
export function automaticStops({median}, {curve, white}) {
  const target = white * (curve === "none" ? 0.5 : MIDDLE_GREY);
  return median ? Math.round(2 * Math.log2(target / median)) / 2 : 0;
}

/**
 * Returns the curve, the exposure, the value that is white at exposure 0, and the map's range.
 * @param {Described} array
 * @param {Statistics} statistics
 */
export function defaultTone({type, white, isDifference}, statistics) {
  const {min, max, median, robustRange: range} = statistics;
  const largest = Math.max(-min, max) || 1;
  if (isDifference) return {curve: "srgb", stops: 0, white: largest, range: [-largest, largest]};
  if (/int|bool/.test(type))
    return {curve: "none", stops: 0, white: white || (type === "uint8" ? 255 : max || 1), range};
  const tone = {curve: max > 2 ? "filmic" : "srgb", white: 1, range};
  return {...tone, stops: median < 1 / 50 || median > 1 ? automaticStops(statistics, tone) : 0};
}
