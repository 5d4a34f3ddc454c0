// Formats numbers, names and metadata for the page.

const MAX_METADATA_LENGTH = 200000;
const LINE_LENGTH = 46; // what fits the side panel
const MAX_WRAPPED_COLUMNS = 8; // a wider matrix is easier to read by scrolling

/** @type {Record<string, number[]>} each type's bits of fraction, and its least exponent */
const FLOAT_LAYOUTS =
  {float16: [10, -14], bfloat16: [7, -126], float32: [23, -126], rgbe: [23, -126]};

/**
 * Rounds a number to the nearest value of a floating-point type, with ties to even.
 * @param {number} number
 * @param {number[]} layout
 */
function roundedTo(number, [fractionBits, leastExponent]) {
  const size = Math.abs(number);
  let exponent = Math.floor(Math.log2(size));
  if (2 ** exponent > size) exponent--;
  const step = 2 ** (Math.max(exponent, leastExponent) - fractionBits);
  const steps = size / step;
  const nearest = steps % 1 === 0.5 ? 2 * Math.round(steps / 2) : Math.round(steps);
  return Math.sign(number) * step * nearest;
}

/**
 * Formats a value with the fewest digits that tell it from the other values of its type.
 * @param {number | bigint} number
 * @param {string} type
 */
export function formatExact(number, type) {
  if (type === "bool") return number ? "true" : "false";
  if (Object.is(number, -0)) return "-0";
  const layout = FLOAT_LAYOUTS[type];
  // An integer is clearer in full: float16's largest value is 65504, though 65500 rounds to it.
  const isShortInteger = Number.isInteger(number) && Math.abs(Number(number)) < 1e7;
  if (typeof number === "bigint" || !layout || isShortInteger) return String(number);
  for (let digits = 1; digits < 10 && Number.isFinite(number); digits++) {
    const short = Number(number.toPrecision(digits));
    const isPlain = Math.abs(short) < 1e7 && Math.abs(short) >= 1e-4;
    if (roundedTo(short, layout) === number) return isPlain ? String(short) : short.toExponential();
  }
  return String(number);
}

/**
 * Formats the ends of a range briefly, but with enough digits to keep its width.
 * @param {number[]} range
 */
export function formatRange([low, high]) {
  const closeness = Math.log10(Math.max(Math.abs(low), Math.abs(high)) / (high - low));
  if (!(closeness > 1 && closeness < Infinity)) return [low, high].map(formatShort);
  const digits = Math.min(17, 3 + Math.ceil(closeness));
  return [low, high].map((end) => String(Number(end.toPrecision(digits))));
}

/**
 * Formats a small array with a line for each row, as far as its values are given. A row that is
 * too long for the side panel takes several lines, and an empty line then separates the rows.
 * @param {string[]} values
 * @param {readonly number[]} shape
 */
export function formatRows(values, shape) {
  const count = shape.reduce((product, length) => product * length, 1);
  const [columns = 1, rows = Infinity] = [...shape].reverse();
  const widths = Array(Math.min(columns, values.length)).fill(0);
  values.forEach(({length}, at) => (widths[at % columns] = Math.max(widths[at % columns], length)));
  const widest = Math.max(0, ...widths);
  const isWrapped = widths.reduce((sum, width) => sum + width + 2, -2) > LINE_LENGTH &&
    (columns <= MAX_WRAPPED_COLUMNS || columns === count);
  const lines = isWrapped ? Math.ceil(columns / Math.floor((LINE_LENGTH + 2) / (widest + 2))) : 1;
  const perLine = Math.ceil(columns / lines);
  const cells = values.map((value, at) => {
    const column = at % columns;
    const rowGap = "\n".repeat(1 + Number(isWrapped) + Number(at % (columns * rows) === 0));
    const gap = column % perLine ? "  " : column ? "\n" : rowGap;
    return (at ? gap : "") + value.padStart(isWrapped ? widest : widths[column]);
  });
  return cells.join("") + (count > values.length ? `\n… and ${count - values.length} more` : "");
}

/**
 * Formats a time since the start of a video as minutes, seconds and milliseconds.
 * @param {number} seconds
 */
export function formatClock(seconds) {
  const milliseconds = Math.round(1000 * Math.abs(seconds));
  const rest = ((milliseconds % 60000) / 1000).toFixed(3).padStart(6, "0");
  return `${seconds < 0 ? "-" : ""}${Math.floor(milliseconds / 60000)}:${rest}`;
}

/** @param {number} number */
export function formatShort(number) {
  if (Number.isNaN(number)) return "none";
  if (Math.abs(number) >= 1e10 || (number && Math.abs(number) < 1e-3))
    return number.toExponential(2);
  return String(Number.isInteger(number) ? number : Number(number.toPrecision(4)));
}

/** @param {number} bytes */
export function formatSize(bytes) {
  if (bytes < 1e3) return bytes === 1 ? "1 byte" : `${bytes} bytes`;
  if (bytes < 1e6) return `${Math.ceil(bytes / 1e3)} kB`;
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}

/**
 * Writes a name's invalid UTF-8 bytes as \xNN. A browser would draw them all as the same symbol.
 * @param {string} name
 */
export function printableName(name) {
  const escape = (/** @type {string} */ unit) => `\\x${(unit.charCodeAt(0) & 0xff).toString(16)}`;
  return name.replace(/[\udc80-\udcff]/gu, escape);
}

/**
 * @param {import("./gpucodec.mjs").ArrayInfo} array
 * @param {{isXyz: boolean, suffix: string}} file
 */
export function channelNamesOf({type, channels, channelNames}, {isXyz, suffix}) {
  if (channelNames)
    return channelNames.map((name) => printableName(name.slice(name.lastIndexOf(".") + 1)));
  if (type === "rgbe") return [...(isXyz ? "XYZ" : "RGB")];
  if (suffix === ".png" && channels === 2) return ["Y", "A"];
  return Array.from(
    {length: channels}, (_, n) => (channels === 3 || channels === 4 ? "RGBA"[n] : String(n))
  );
}

/**
 * Indents JSON text. It does not parse the text, because parsing would round large integers.
 * @param {string} text
 * @param {string} advice where to find a text that is too long to show
 */
export function indentJson(text, advice) {
  let depth = 0;
  const line = () => `\n${"  ".repeat(Math.min(depth, 20))}`;
  const tokens = /"(?:[^"\\]|\\.)*"?|\[[^"[{\]]*\]|\{\}|[[\]{},:]/g;
  const lines = text.slice(0, MAX_METADATA_LENGTH).replace(tokens, (token) => {
    if (token.length > 1) return token[0] === "[" ? token.replace(/,/g, ", ") : token;
    if (token === ":") return ": ";
    if ("[{".includes(token)) depth++;
    if (!"]}".includes(token)) return token + line();
    depth--;
    return line() + token;
  });
  if (text.length <= MAX_METADATA_LENGTH) return lines;
  return `${lines}\n… ${advice}`;
}

/**
 * Returns the name under which a JPEG file's original is saved.
 * @param {string} name
 * @param {string} suffix the usual suffix of the original's format
 */
export function restoredName(name, suffix) {
  const stem = name.replace(/\.jpe?g$/i, "");
  const suffixes = suffix === ".hdr" ? [suffix, ".pic", ".rgbe", ".xyze"] : [suffix];
  return suffixes.some((each) => stem.toLowerCase().endsWith(each)) ? stem : stem + suffix;
}
