// Reads the chunks that precede a PNG original's pixels.

const PNG_SIGNATURE = "137,80,78,71";
const SIGNATURE_BYTES = 8;
const GREY = 0;
const INDEXED = 3;
export const PNG_COLOUR_TYPES = ["grey", "", "RGB", "palette", "grey and alpha", "", "RGBA"];

/**
 * Returns the chunks in a stored header, or none if it is not a PNG file's.
 * @param {Uint8Array} header
 */
export function pngChunks(header) {
  const chunks = [];
  const view = new DataView(header.buffer, header.byteOffset);
  const isPng = header.subarray(0, 4).join() === PNG_SIGNATURE;
  for (let at = SIGNATURE_BYTES; isPng && at + 8 <= header.length;) {
    const end = at + 8 + view.getUint32(at);
    const type = String.fromCharCode(...header.subarray(at + 4, at + 8));
    chunks.push({type, body: header.subarray(at + 8, end)});
    at = end + 4;
  }
  return chunks;
}

/**
 * Returns how a PNG file's samples become colours: its palette as RGBA, or the value of white if
 * that has fewer than eight bits.
 * @param {Uint8Array} header
 * @returns {{palette?: Uint32Array, white?: number}}
 */
export function pngColours(header) {
  const chunks = pngChunks(header);
  const [head, colours, alphas] = ["IHDR", "PLTE", "tRNS"]
    .map((wanted) => chunks.find(({type}) => type === wanted)?.body || new Uint8Array());
  const [depth, colourType] = head.subarray(8);
  if (colourType === GREY && depth < 8) return {white: 2 ** depth - 1};
  if (colourType !== INDEXED) return {};
  return {
    palette: Uint32Array.from({length: 256}, (_, index) => {
      const [red, green, blue] = colours.subarray(3 * index);
      return red | (green << 8) | (blue << 16) | ((alphas[index] ?? 255) << 24);
    }),
  };
}
