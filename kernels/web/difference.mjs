// Subtracts one picture from another.
import {namedError} from "./messages.mjs";

/** @typedef {import("./values.mjs").Values} Values */

/** @param {Values} values */
function describeSize({width, height, names}) {
  return `${width} × ${height} with the channels ${names.join(", ")}`;
}

/**
 * Returns `first` less `second`, where their data windows overlap and for the channels that both
 * have. Equal values give 0, and so do two NaNs.
 * @param {Values} first
 * @param {Values} second
 * @returns {Values}
 */
export function differenceOf(first, second) {
  const pair = [first, second];
  const x = Math.max(...pair.map(({origin}) => origin.x));
  const y = Math.max(...pair.map(({origin}) => origin.y));
  const width = Math.min(...pair.map((each) => each.origin.x + each.width)) - x;
  const height = Math.min(...pair.map((each) => each.origin.y + each.height)) - y;
  const shared = first.names.map((name, channel) => [channel, second.names.indexOf(name)])
    .filter(([, other]) => other >= 0);
  const matched = first.channels === second.channels && shared.length < first.channels
    ? first.names.map((_, channel) => [channel, channel]) : shared;
  const [frame, otherFrame] = pair.map((each) => Object.values(each.displayWindow).join());
  const isSameSize = first.width === second.width && first.height === second.height;
  if ((frame !== otherFrame && !isSameSize) || width < 1 || height < 1 || !matched.length) {
    throw namedError("MismatchError", width < 1 || height < 1 ? "their data windows do not overlap"
      : `one is ${describeSize(first)}, and the other is ${describeSize(second)}`);
  }
  const isInteger = first.isInteger && second.isInteger;
  const type = isInteger ? "int64" : pair.some((each) => /32|64/.test(each.type) &&
    each.type !== "float32") ? "float64" : "float32";
  const channels = matched.length;
  const data = new (type === "float32" ? Float32Array : Float64Array)(width * height * channels);
  matched.forEach(([channel, other], to) => {
    for (let row = y; row < y + height; row++) {
      let [at, from] = pair.map((each) =>
        ((row - each.origin.y) * each.width + x - each.origin.x) * each.channels);
      for (let column = 0; column < width; column++, to += channels) {
        const [a, b] = [first.data[at + channel], second.data[from + other]];
        data[to] = first.longs && second.longs
          ? Number(first.longs[at + channel] - second.longs[from + other])
          : a === b || Object.is(a, b) ? 0 : a - b;
        at += first.channels;
        from += second.channels;
      }
    }
  });
  return {
    data, width, height, channels, type, isInteger, origin: {x, y}, isDifference: true,
    names: matched.map(([channel]) => first.names[channel]), displayWindow: first.displayWindow,
    longs: null, rgbe: null, isXyz: false, alpha: null,
  };
}
