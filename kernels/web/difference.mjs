// Subtracts one picture from another.
import {namedError} from "./messages.mjs";
import {MAX_PIXELS} from "./values.mjs";

/** @typedef {import("./values.mjs").Values} Values */

/** @param {Values} values */
function describeSize({width, height, names}) {
  return `${width} × ${height} with the channels ${names.join(", ")}`;
}

/**
 * Returns the pairs of channels to subtract: by name, or else by position.
 * @param {Values} first
 * @param {Values} second
 */
function matchChannels({names}, second) {
  const byName = names.map((name, channel) => [channel, second.names.indexOf(name)])
    .filter(([, other]) => other >= 0);
  const isRenamed = names.length === second.channels && byName.length < names.length;
  return isRenamed ? names.map((_, channel) => [channel, channel]) : byName;
}

/**
 * Returns `first` less `second`, for the channels that both have. Outside its data window, a
 * picture is 0. Equal values give 0, and so do two NaNs.
 * @param {Values} first
 * @param {Values} other
 * @returns {Values}
 */
export function differenceOf(first, other) {
  const isSameFrame = JSON.stringify(first.displayWindow) === JSON.stringify(other.displayWindow);
  const second = isSameFrame ? other : {...other, origin: first.origin};
  const pair = [first, second];
  const x = Math.min(...pair.map(({origin}) => origin.x));
  const y = Math.min(...pair.map(({origin}) => origin.y));
  const width = Math.max(...pair.map((each) => each.origin.x + each.width)) - x;
  const height = Math.max(...pair.map((each) => each.origin.y + each.height)) - y;
  const matched = matchChannels(first, second);
  const isSameSize = first.width === second.width && first.height === second.height;
  if (!(isSameFrame || isSameSize) || !matched.length) {
    throw namedError(
      "MismatchError", `one is ${describeSize(first)}, and the other is ${describeSize(second)}`);
  }
  if (width * height > MAX_PIXELS)
    throw namedError("MismatchError", "their data windows are too far apart");
  const isInteger = first.isInteger && second.isInteger;
  const isWide = pair.some(({type}) => /int32|64/.test(type));
  const type = isInteger ? "int64" : isWide ? "float64" : "float32";
  const channels = matched.length;
  const data = new (isWide ? Float64Array : Float32Array)(width * height * channels);
  for (let row = 0, to = 0; row < height; row++) {
    for (let column = 0; column < width; column++) {
      const at = indexAt(first, x + column, y + row);
      const from = indexAt(second, x + column, y + row);
      for (let index = 0; index < channels; index++) {
        const [channel, otherChannel] = matched[index];
        const a = at < 0 ? 0 : first.data[at + channel];
        const b = from < 0 ? 0 : second.data[from + otherChannel];
        data[to++] = first.longs && second.longs && at >= 0 && from >= 0
          ? Number(first.longs[at + channel] - second.longs[from + otherChannel])
          : a === b || Object.is(a, b) ? 0 : a - b;
      }
    }
  }
  return {
    data, width, height, channels, type, isInteger, origin: {x, y}, isDifference: true,
    names: matched.map(([channel]) => first.names[channel]), displayWindow: first.displayWindow,
    longs: null, rgbe: null, isXyz: false, alpha: null,
  };
}

/**
 * Returns the index of a pixel's first value, or -1 if the pixel is outside the data window.
 * @param {Values} values
 * @param {number} x
 * @param {number} y
 */
function indexAt({origin, width, height, channels}, x, y) {
  const column = x - origin.x;
  const row = y - origin.y;
  const isInside = column >= 0 && row >= 0 && column < width && row < height;
  return isInside ? (row * width + column) * channels : -1;
}
