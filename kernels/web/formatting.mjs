// Formats numbers, names and metadata for the page.

const MAX_METADATA_LENGTH = 200000;

/**
 * Formats a number so that parsing the text gives the same number.
 * @param {number} number
 */
export function formatExact(number) {
  return Object.is(number, -0) ? "-0" : String(number);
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
  return bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

/**
 * Writes a name's invalid UTF-8 bytes as \xNN. A browser would draw them all as the same symbol.
 * @param {string} name
 */
export function printableName(name) {
  const escape = (/** @type {string} */ unit) => `\\x${(unit.charCodeAt(0) & 0xff).toString(16)}`;
  return name.replace(/[\udc80-\udcff]/gu, escape);
}

/** @param {import("./gpucodec.mjs").ArrayInfo} array */
export function channelNamesOf({type, channels, channelNames}) {
  if (channelNames)
    return channelNames.map((name) => printableName(name.slice(name.lastIndexOf(".") + 1)));
  if (type === "rgbe") return ["R", "G", "B"];
  return Array.from(
    {length: channels}, (_, n) => (channels === 3 || channels === 4 ? "RGBA"[n] : String(n))
  );
}

/**
 * Indents JSON text. It does not parse the text, because parsing would round large integers.
 * @param {string} text
 */
export function indentJson(text) {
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
  return `${lines}\n… The saved .npz file has the complete text, as metadata.json.`;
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
