// The web worker that does all the page's pixel processing. Each message calls one of the `jobs`.
//
// It asks the page for the bytes that it needs, because in WebKit the worker of a page that was
// loaded from a disk cannot read a File or a Blob.
import {listContents} from "./contents.mjs";
import {differenceOf} from "./difference.mjs";
import {isMatroska} from "./file.mjs";
import {formatExact} from "./formatting.mjs";
import {open, openVideo} from "./gpucodec.mjs";
import {callPeer, namedError, plainError, serve} from "./messages.mjs";
import {unverifiedSources} from "./numbering.mjs";
import {render} from "./render.mjs";
import {MAX_PIXELS, statisticsOf, valuesOf, valuesOfImage} from "./values.mjs";

/** @typedef {{id: number, frame: number}} Place an open file, and a frame if it is a video */
/** @typedef {Place & {name: string}} Subject */
/** @typedef {import("./gpucodec.mjs").VideoFrame} VideoFrame */

const OPTIONS = {maxPixels: MAX_PIXELS};
const MAX_JPEG_BYTES = 2 ** 30;
const TILE_SIZE = 2048; // browsers limit the width and height of a bitmap
const PAGE = /** @type {import("./messages.mjs").Peer} */ (/** @type {unknown} */ (self));

/**
 * Keeps the two latest results, so that flipping between two files decodes nothing.
 * @template Result
 */
class Recent {
  constructor() {
    /** @type {Map<string, Result>} */
    this.results = new Map();
  }

  /**
   * @param {unknown[]} parts which identify the result
   * @param {() => Promise<Result>} make
   */
  async get(parts, make) {
    const key = JSON.stringify(parts);
    const known = this.results.get(key);
    this.results.delete(key);
    for (const old of [...this.results.keys()].slice(0, -1)) this.results.delete(old);
    const result = known || await make();
    this.results.set(key, result);
    return result;
  }
}

/** @type {Map<number, {size: number, video: import("./gpucodec.mjs").Video | null}>} */
const opened = new Map();
/** @type {Recent<import("./gpucodec.mjs").HdrFile & Partial<VideoFrame>>} */
const recentFiles = new Recent();
/** @type {Recent<import("./values.mjs").Values>} */
const recentValues = new Recent();
/** @type {import("./values.mjs").Values | null} */
let displayed = null;

/**
 * @param {number} id
 * @param {number} start
 * @param {number} end
 * @returns {Promise<ArrayBuffer>}
 */
async function readFromPage(id, start, end) {
  return (await callPeer(PAGE, "read", {id, start, end})).buffer;
}

/** @param {Place} place */
async function jpegAt({id, frame}) {
  const {size = 0, video} = opened.get(id) || {};
  return video ? video.raw(frame) : new Uint8Array(await readFromPage(id, 0, size));
}

/**
 * Returns a JPEG file for its preview. A damaged frame's block is certainly that frame's only if it
 * lies between the intact frames before and after it.
 * @param {Place} place
 */
async function previewJpegAt(place) {
  try {
    return await jpegAt(place);
  } catch (error) {
    const video = opened.get(place.id)?.video;
    const readBlock = unverifiedSources.get(/** @type {Error} */ (error));
    if (!video || !readBlock) throw error;
    for (const number of [place.frame - 1, place.frame + 1]) {
      if (number >= 0 && number < video.length) await video.raw(number);
    }
    return (await readBlock()).bytes;
  }
}

/** @param {Place} place */
function fileAt(place) {
  const video = opened.get(place.id)?.video;
  return recentFiles.get([place.id, place.frame],
    async () => (video ? video.frame(place.frame) : open(await jpegAt(place), OPTIONS)));
}

/** @param {Subject} subject */
function valuesAt({id, frame, name}) {
  return recentValues.get([id, frame, name], async () => {
    const file = await fileAt({id, frame});
    const array = file.arrays.find((each) => each.name === name);
    if (array && array.kind !== "bytes") return valuesOf(file, array);
    return valuesOfImage(await callPeer(PAGE, "pixelsOfJpeg", file.decode({name}).data));
  });
}

function decoded() {
  if (!displayed) throw new Error("no array is decoded");
  return displayed;
}

/** @param {import("./gpucodec.mjs").Video} video */
function describeVideo(video) {
  const {length, fps} = video;
  try {
    return {length, fps, metadataText: video.metadataText, problem: ""};
  } catch (error) {
    return {length, fps, metadataText: "{}", problem: plainError(error).message};
  }
}

export const jobs = {
  /**
   * Opens a file, and describes it if it is a video.
   * @param {{id: number, size: number}} file
   */
  async open({id, size}) {
    const start = new Uint8Array(await readFromPage(id, 0, 4));
    if (isMatroska(start)) {
      const slice = (/** @type {number} */ from, /** @type {number} */ to) =>
        ({arrayBuffer: () => readFromPage(id, from, to)});
      const video = await openVideo({size, slice}, OPTIONS);
      opened.set(id, {size, video});
      return describeVideo(video);
    }
    // An empty file passes this test, so that the module reports it as damaged.
    if (!"255,216".startsWith(start.subarray(0, 2).join())) {
      throw namedError("NotJpegError",
        "this page opens only the JPEG files and Matroska videos that gpucodec writes");
    }
    if (size > MAX_JPEG_BYTES) throw namedError("LimitError", "the file is larger than 1 GiB");
    opened.set(id, {size, video: null});
    return null;
  },

  /** @param {number} id */
  close: (id) => void opened.delete(id),

  /** @param {Place} place */
  async describe(place) {
    const file = await fileAt(place);
    const {seconds = 0, matchesMetadata = true} = file;
    return {...listContents(file), seconds, matchesMetadata};
  },

  jpeg: previewJpegAt,

  /**
   * Decodes the picture to display, less another one if that is given.
   * @param {{subject: Subject, less: Subject & {title: string} | null}} request
   */
  async decode({subject, less}) {
    displayed = null;
    const first = await valuesAt(subject);
    const second = less && await valuesAt(less).catch((error) => {
      throw namedError(
        "MismatchError", `“${less.title}” cannot be decoded: ${plainError(error).message}`);
    });
    const values = second ? differenceOf(first, second) : first;
    const {width, height, names, type, origin, displayWindow} = values;
    const {alpha, palette, white, isDifference} = values;
    const dataWindow = {...origin, width, height};
    displayed = values;
    const {name} = subject;
    return {name, names, type, dataWindow, displayWindow, alpha, palette, white, isDifference};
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
        const bitmap = await createImageBitmap(render(array, settings, {x, y, width, height}));
        tiles.push({x: array.origin.x + x, y: array.origin.y + y, bitmap});
      }
    }
    return tiles;
  },

  /**
   * Returns the values of a rectangle's pixels as text, row by row.
   * @param {import("./gpucodec.mjs").Region & {shown: number[]}} request
   */
  probe({x, y, width, height, shown}) {
    const values = decoded();
    const {origin, channels, type, rgbe} = values;
    const samples = values.longs || values.data;
    return Array.from({length: width * height}, (_, index) => {
      const row = y - origin.y + Math.floor(index / width);
      const pixel = row * values.width + x - origin.x + (index % width);
      return {
        texts: shown.map((channel) => formatExact(samples[pixel * channels + channel], type)),
        rgbe: rgbe && rgbe.subarray(4 * pixel, 4 * pixel + 4).join(" "),
      };
    });
  },

  /** @param {Place} place */
  async restore(place) {
    const file = await fileAt(place);
    const bytes = file.restore();
    return {buffer: bytes.buffer, isExact: bytes.isExact, suffix: file.suffix};
  },
};

self.onmessage = serve(jobs);
