// The web worker that does all the page's pixel processing. Each message calls one of the `jobs`.
//
// Files arrive and leave as buffers, because in WebKit the worker of a page that was loaded from a
// disk cannot read a File or a Blob.
import {open} from "./gpucodec.mjs";
import {render} from "./render.mjs";
import {statisticsOf, valuesOf} from "./values.mjs";

const MAX_PIXELS = 2 ** 26;
const TILE_SIZE = 2048; // browsers limit the width and height of a bitmap

/** @type {import("./gpucodec.mjs").HdrFile} */
let file;
/** @type {import("./values.mjs").Values | null} */
let values = null;

function decoded() {
  if (!values) throw new Error("no array is decoded");
  return values;
}

export const jobs = {
  /** @param {ArrayBuffer} bytes */
  async open(bytes) {
    file = await open(bytes, {maxPixels: MAX_PIXELS});
    const {arrays, metadataText, formatVersion, profile, suffix, originalSize, isFollowed} = file;
    return {arrays, metadataText, formatVersion, profile, suffix, originalSize, isFollowed};
  },

  /** @param {number} index */
  decode(index) {
    values = null;
    values = valuesOf(file, file.arrays[index]);
  },

  /** @param {number[]} shown */
  measure: (shown) => statisticsOf(decoded(), shown),

  /** @param {import("./render.mjs").DisplaySettings} settings */
  async render(settings) {
    const array = decoded();
    const tiles = [];
    for (let y = 0; y < array.height; y += TILE_SIZE) {
      for (let x = 0; x < array.width; x += TILE_SIZE) {
        const [width, height] =
          [array.width - x, array.height - y].map((remaining) => Math.min(remaining, TILE_SIZE));
        const image = render(array, settings, {x, y, width, height});
        tiles.push({x, y, bitmap: await createImageBitmap(image)});
      }
    }
    return tiles;
  },

  /** @param {{x: number, y: number}} pixel */
  probe({x, y}) {
    const {data, width, channels, rgbe} = decoded();
    const pixel = y * width + x;
    return {
      numbers: Array.from(data.subarray(pixel * channels, (pixel + 1) * channels)),
      rgbe: rgbe && Array.from(rgbe.subarray(4 * pixel, 4 * pixel + 4)),
    };
  },

  restore() {
    const bytes = file.restore();
    return {buffer: bytes.buffer, isExact: bytes.isExact};
  },
};

self.onmessage = async ({data: {job, argument}, ports: [port]}) => {
  try {
    const result = await /** @type {any} */ (jobs)[job](argument);
    /** @type {{bitmap: ImageBitmap}[]} */
    const tiles = job === "render" ? result : [];
    const transfer = job === "restore" ? [result.buffer] : tiles.map(({bitmap}) => bitmap);
    port.postMessage({result}, transfer);
  } catch (error) {
    // Firefox throws a plain string when it runs out of memory.
    const {name, message} = error instanceof Error ? error : new Error(String(error));
    port.postMessage({error: {name, message}});
  }
};
