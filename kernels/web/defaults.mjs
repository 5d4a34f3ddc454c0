// Chooses how an array is displayed until the user changes the controls.
import {channelNamesOf} from "./formatting.mjs";

/**
 * Returns the display mode that suits some channels of an array.
 * @param {import("./gpucodec.mjs").ArrayInfo} array
 * @param {number[]} shown the displayed channels
 * @param {import("./values.mjs").Statistics} statistics of those channels
 */
export function defaultMode(array, shown, {robustRange, isLabels}) {
  if (array.type === "bool" && shown.length === 1) return "labels";
  // Cryptomatte stores its IDs as floats, so only the name identifies them.
  if (/crypto/i.test(array.name) || (isLabels && !/depth/i.test(array.name))) return "labels";
  const isGrey = channelNamesOf(array)[0] === "Y" || array.type === "uint8";
  const isSigned = robustRange[0] < -robustRange[1] / 10;
  const isData = shown.length === 1 ? !isGrey : shown.length === 2 || isSigned;
  return isData ? "colourmap" : "tonemap";
}
