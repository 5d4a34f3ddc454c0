// All the page's work on pixels, on a thread of its own. Each message calls one of the `jobs`.
import {LimitError, open} from "./gpucodec.mjs";
import {paint} from "./paint.mjs";
import {statisticsOf, valuesOf} from "./values.mjs";

const MAX_PIXELS = 2 ** 26;
const MOST_FILE_BYTES = 2 ** 30;
const PATCH_SIDE = 2048; // browsers limit the sides of a bitmap

/** @type {import("./gpucodec.mjs").HdrFile} */
let file;
/** @type {import("./values.mjs").Values | null} */
let values = null;

function decoded() {
  if (!values) throw new Error("no array is decoded");
  return values;
}

export const jobs = {
  /** @param {Blob} blob */
  async open(blob) {
    // The start of what is no JPEG says enough, and it may be a video of any size.
    const start = await blob.slice(0, 64).arrayBuffer();
    const isJpeg = new Uint8Array(start.slice(0, 2)).join() === "255,216";
    if (isJpeg && blob.size > MOST_FILE_BYTES) throw new LimitError("the file has more than 1 GiB");
    file = await open(isJpeg ? await blob.arrayBuffer() : start, {maxPixels: MAX_PIXELS});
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

  /** @param {import("./paint.mjs").Look} look */
  async paint(look) {
    const painted = decoded();
    const patches = [];
    for (let y = 0; y < painted.height; y += PATCH_SIDE) {
      for (let x = 0; x < painted.width; x += PATCH_SIDE) {
        const [width, height] =
          [painted.width - x, painted.height - y].map((left) => Math.min(left, PATCH_SIDE));
        patches.push(
          {x, y, bitmap: await createImageBitmap(paint(painted, look, {x, y, width, height}))}
        );
      }
    }
    return patches;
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
    return {blob: new Blob([bytes], {type: "application/octet-stream"}), isExact: bytes.isExact};
  },
};

self.onmessage = async ({data: {job, argument}, ports: [port]}) => {
  try {
    const result = await /** @type {any} */ (jobs)[job](argument);
    /** @type {{bitmap: ImageBitmap}[]} */
    const patches = job === "paint" ? result : [];
    port.postMessage({result}, patches.map(({bitmap}) => bitmap));
  } catch (error) {
    const {name, message} = /** @type {Error} */ (error);
    port.postMessage({error: {name, message}});
  }
};
