// Opens a Matroska video whose frames are gpucodec files.
import {BlockReader} from "./blocks.mjs";
import {EbmlFile} from "./ebml.mjs";
import {DamagedError, GpucodecError, NoHdrLayerError, damaged} from "./errors.mjs";
import {isMatroska, maxPixelsOf, openSource, viewOf} from "./file.mjs";
import {FrameReader} from "./frames.mjs";
import {indexTrack} from "./indexing.mjs";
import {loadWebAssembly, withLibrary} from "./library.mjs";
import {ID, findSegment, readHeaders, readMetadataTags} from "./matroska.mjs";
import {decodeText, parseMetadata} from "./text.mjs";

/** @typedef {import("./gpucodec.mjs").BlobLike} BlobLike */
/** @typedef {import("./indexing.mjs").TrackIndex & {frames: FrameReader}} Part one segment */

/**
 * @param {BlobLike | ArrayBuffer | ArrayBufferView} input
 * @returns {BlobLike}
 */
function blobOf(input) {
  const blob = /** @type {BlobLike} */ (input);
  if (Number.isInteger(blob?.size) && typeof blob.slice === "function") return blob;
  const bytes = viewOf(/** @type {ArrayBuffer} */ (input), "a video as a Blob");
  return {
    size: bytes.length,
    slice: (start, end) => ({arrayBuffer: async () => bytes.slice(start, end).buffer}),
  };
}

/**
 * Indexes the first track of HDR frames in the segment after an EBML header.
 * @param {EbmlFile} file
 * @param {number} at
 * @param {FrameReader["settings"]} settings
 * @returns {Promise<Part>}
 */
async function openPart(file, at, settings) {
  const segment = await findSegment(file, at);
  const found = [...segment.parts.values()].map(({id}) => id);
  if (!found.includes(ID.TRACKS) || !found.includes(ID.INFO)) {
    // Headers may follow the clusters. The reader records those that it passes.
    for (const reader = new BlockReader(segment, null); await reader.next(););
  }
  const headers = await readHeaders(segment);
  for (const track of headers.tracks) {
    const frames = new FrameReader(segment, headers, track, settings);
    const index = await indexTrack(frames);
    if (index.first || !frames.foreignFrames) return {...index, frames};
  }
  throw new NoHdrLayerError("no HDR layer: the video was re-encoded, or gpucodec did not write it");
}

/**
 * Returns the video's metadata as JSON text, or null if no tag matches the frames' checksum of it.
 * @param {Part} part
 */
async function metadataTextOf({frames, first, numbered}) {
  const tags = await readMetadataTags(frames.segment);
  // A recording with no frame yet has nothing to verify its metadata with.
  if (!first) return !tags.length ? "{}" : numbered.length ? null : decodeText(tags[0]);
  const source = await frames.sourceOf(first.block);
  try {
    return withLibrary(source.module, (library) => {
      const checksum = first.metadataChecksum;
      library.load(source);
      const tag = tags.find((each) => checksum === null || library.checksum(each) === checksum);
      return tag ? decodeText(tag) : checksum === null ? "{}" : null;
    });
  } catch (error) {
    if (!(error instanceof GpucodecError)) throw error;
    return tags.length ? null : "{}";
  }
}

/** @param {Part} part */
function lengthOf({numbered, lostAtEnd}) {
  return numbered.length + lostAtEnd;
}

/**
 * Returns a frame and its bytes. The frames of concatenated files follow one another.
 * @param {Part[]} parts
 * @param {number} number
 */
async function readFrame(parts, number) {
  if (typeof number !== "number")
    throw new TypeError(`a frame's number must be of type number, not ${typeof number}`);
  let rest = number;
  let length = 0;
  let isNumbered = true; // false after a part that may have lost frames uncounted
  for (const part of parts) {
    length += lengthOf(part);
    if (!Number.isInteger(number) || number < 0 || rest >= lengthOf(part)) {
      rest -= lengthOf(part);
      isNumbered = isNumbered && part.isCounted;
      continue;
    }
    const isListed = isNumbered && rest < part.numbered.length;
    const found = isListed && await part.numbered.read(rest).catch((error) => {
      throw error instanceof NoHdrLayerError && part.frames.headers.isOurs
        ? damaged("this frame has lost its HDR layer") : error;
    });
    // gpucodec's muxer numbers every frame by its place.
    const label = found && part.frames.headers.isOurs ? found.frame.label : null;
    if (found && (label === null || label === rest)) return found;
    throw damaged(`frame ${number} is missing or broken; \`gpucodec decode\` saves the rest`);
  }
  throw new RangeError(`there is no frame ${number} in a video of ${length}`);
}

/**
 * @param {BlobLike | ArrayBuffer | ArrayBufferView} input
 * @param {import("./gpucodec.mjs").OpenOptions} options
 * @returns {Promise<import("./gpucodec.mjs").Video>}
 */
export async function openVideo(input, options = {}) {
  const maxPixels = maxPixelsOf(options);
  const file = new EbmlFile(blobOf(input));
  const start = await file.peek(0);
  if (start.length < 4) throw new DamagedError("the video is empty or cut short");
  if (!isMatroska(start)) {
    const advice = start[0] === 0xff && start[1] === 0xd8 ? ", but a JPEG picture; call open" : "";
    throw new NoHdrLayerError(`this is not a Matroska video${advice}`);
  }
  const settings = {module: await loadWebAssembly(), maxPixels};
  const parts = [await openPart(file, 0, settings)];
  for (let at = parts[0].end; at < file.size;) {
    const {id, end} = await file.elementAt(at);
    if (id === ID.EBML) at = parts[parts.push(await openPart(file, at, settings)) - 1].end;
    else at = id === ID.VOID ? end : file.size;
  }
  const text = await metadataTextOf(parts[0]);
  const verifiedText = () => {
    if (text !== null) return text;
    throw damaged("the video's metadata was changed or removed, though its frames can be read");
  };
  const {period} = parts[0].frames.track;
  /** @type {Promise<unknown>} */
  let queue = Promise.resolve();
  // One read at a time, since a read may extend the index.
  const read = (/** @type {number} */ number) => {
    const result = queue.then(() => readFrame(parts, number));
    queue = result.then(() => {}, () => {});
    return result;
  };
  return {
    get length() {
      return parts.reduce((sum, part) => sum + lengthOf(part), 0);
    },
    fps: period && Number((1 / period).toPrecision(6)),
    get metadataText() {
      return verifiedText();
    },
    get metadata() {
      return parseMetadata(verifiedText());
    },
    async frame(number) {
      const {frame, source} = await read(number);
      const matchesMetadata = frame.metadataChecksum === parts[0].first?.metadataChecksum;
      return {...openSource(source), seconds: frame.seconds, matchesMetadata};
    },
    raw: async (number) => (await read(number)).source.bytes,
  };
}
