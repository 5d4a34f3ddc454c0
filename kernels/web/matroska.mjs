// Reads the headers of a Matroska segment (RFC 9559): its tracks, tags and cues.
import {ascii, child, children, unsigned} from "./ebml.mjs";
import {NewerVersionError, NoHdrLayerError, damaged} from "./errors.mjs";

/** @typedef {import("./ebml.mjs").EbmlFile} EbmlFile */

/**
 * @typedef {object} Track
 * @property {number} number
 * @property {number} period the nominal seconds per frame, or 0 if unknown
 * @property {(Uint8Array | null)[]} encodings the steps that restore a frame: bytes to put before
 *   it, or null to inflate it
 */

/**
 * @typedef {object} Segment
 * @property {EbmlFile} file
 * @property {number} start the offset of its body
 * @property {number} end Infinity if the size is unknown, as in an unfinished recording
 * @property {number} declaredEnd less than `end` if something unknown follows the declared size
 * @property {number} firstCluster the offset of the first element after the headers
 * @property {number} cuesAt where a SeekHead says that the cues are, or 0
 * @property {Map<number, boolean>} holdsJpeg for each track's number; `readHeaders` fills it
 * @property {Map<number, import("./ebml.mjs").EbmlElement>} parts the headers found, by offset
 */

/**
 * @typedef {object} Headers
 * @property {boolean} isOurs whether gpucodec muxed the segment
 * @property {number} tick the seconds in one unit of a timestamp
 * @property {number} seconds the segment's duration, or 0 if it is unknown or counts other tracks
 * @property {Track[]} tracks the tracks of JPEG frames
 */

export const ID = {
  EBML: 0x1a45dfa3,
  SEGMENT: 0x18538067,
  VOID: 0xec,
  CRC: 0xbf,
  SEEK_HEAD: 0x114d9b74,
  SEEK: 0x4dbb,
  SEEK_ID: 0x53ab,
  SEEK_POSITION: 0x53ac,
  INFO: 0x1549a966,
  TIMESTAMP_SCALE: 0x2ad7b1,
  DURATION: 0x4489,
  MUXING_APP: 0x4d80,
  TRACKS: 0x1654ae6b,
  TRACK: 0xae,
  TRACK_NUMBER: 0xd7,
  CODEC: 0x86,
  CODEC_PRIVATE: 0x63a2,
  DEFAULT_DURATION: 0x23e383,
  ENCODINGS: 0x6d80,
  ENCODING: 0x6240,
  ENCODING_ORDER: 0x5031,
  ENCODING_SCOPE: 0x5032,
  ENCODING_TYPE: 0x5033,
  COMPRESSION: 0x5034,
  ALGORITHM: 0x4254,
  COMPRESSION_SETTINGS: 0x4255,
  CLUSTER: 0x1f43b675,
  TIMESTAMP: 0xe7,
  SIMPLE_BLOCK: 0xa3,
  BLOCK_GROUP: 0xa0,
  BLOCK: 0xa1,
  BLOCK_ADDITIONS: 0x75a1,
  CUES: 0x1c53bb6b,
  CUE_POINT: 0xbb,
  CUE_TIME: 0xb3,
  CUE_TRACK_POSITIONS: 0xb7,
  CUE_TRACK: 0xf7,
  CUE_CLUSTER: 0xf1,
  CUE_RELATIVE_POSITION: 0xf0,
  CHAPTERS: 0x1043a770,
  ATTACHMENTS: 0x1941a469,
  TAGS: 0x1254c367,
  TAG: 0x7373,
  SIMPLE_TAG: 0x67c8,
  TAG_NAME: 0x45a3,
  TAG_STRING: 0x4487,
};
export const HEADER_IDS = [ID.SEEK_HEAD, ID.INFO, ID.TRACKS, ID.CUES, ID.TAGS];

const SKIPPED_IDS = [ID.VOID, ID.CRC, ID.CHAPTERS, ID.ATTACHMENTS];
const ZLIB = 0;
const STRIPPED_HEADER = 3;
const MAX_PART_BYTES = 2 ** 28;
const MAX_PARTS = 64;
const MAX_SEGMENT_END = 2 ** 50; // a larger size is an unknown size with a flipped bit

/**
 * Finds the segment that follows an EBML header, with the headers that come before its first
 * cluster or that a SeekHead lists.
 * @param {EbmlFile} file
 * @param {number} at
 * @returns {Promise<Segment>}
 */
export async function findSegment(file, at) {
  let element = await file.elementAt(at);
  while (element.id === ID.EBML || element.id === ID.VOID)
    element = await file.elementAt(element.end);
  if (element.id !== ID.SEGMENT) throw damaged("its Matroska header is broken or cut short");
  const {start} = element;
  const declaredEnd = element.isOpen || element.end > MAX_SEGMENT_END ? Infinity : element.end;
  let end = declaredEnd;
  // Only padding or another file may follow. A size that is too small must not hide frames.
  if (end < file.size && ![ID.EBML, ID.VOID].includes((await file.elementAt(end)).id))
    end = file.size;
  /** @type {Segment["parts"]} */
  const parts = new Map();
  for (at = start; at < end; at = element.end) {
    element = await file.elementAt(at);
    if (element.end > file.size) break;
    if (HEADER_IDS.includes(element.id)) parts.set(at, element);
    else if (!SKIPPED_IDS.includes(element.id)) break;
  }
  let cuesAt = 0;
  // This loop also visits the parts that it adds, since one SeekHead may list another.
  for (const part of parts.values()) {
    const body = part.id === ID.SEEK_HEAD ? await bodyOf(file, part) : undefined;
    for (const seek of children(body, ID.SEEK).slice(0, MAX_PARTS)) {
      const listed = await file.elementAt(start + unsigned(child(seek, ID.SEEK_POSITION)));
      if (unsigned(child(seek, ID.SEEK_ID)) === ID.CUES) cuesAt = listed.at;
      if (HEADER_IDS.includes(listed.id) && listed.end <= file.size && parts.size < MAX_PARTS)
        parts.set(listed.at, listed);
    }
  }
  return {file, start, end, declaredEnd, firstCluster: at, cuesAt, holdsJpeg: new Map(), parts};
}

/**
 * @param {EbmlFile} file
 * @param {import("./ebml.mjs").EbmlElement} element
 */
function bodyOf(file, {start, end}) {
  return file.read(start, Math.min(end, start + MAX_PART_BYTES));
}

/**
 * Returns the bodies of a segment's headers of one kind.
 * @param {Segment} segment
 * @param {number} id
 */
export function readParts({file, parts}, id) {
  const wanted = [...parts.values()].filter((part) => part.id === id);
  return Promise.all(wanted.map((part) => bodyOf(file, part)));
}

/** @param {Uint8Array} entry a TrackEntry */
function holdsJpeg(entry) {
  const codec = ascii(child(entry, ID.CODEC));
  // GStreamer uses AVI's name for the codec, and mkvmerge keeps QuickTime's.
  return codec === "V_MJPEG" ||
    (/^V_(MS|QUICKTIME)/.test(codec) && /MJPG|JPEG/i.test(ascii(child(entry, ID.CODEC_PRIVATE))));
}

/** @param {Uint8Array} entry a TrackEntry */
function encodingsOf(entry) {
  const order = (/** @type {Uint8Array} */ each) => unsigned(child(each, ID.ENCODING_ORDER));
  const encodings = children(child(entry, ID.ENCODINGS), ID.ENCODING)
    .filter((each) => unsigned(child(each, ID.ENCODING_SCOPE), 1) & 1);
  return encodings.sort((first, second) => order(second) - order(first)).map((each) => {
    const compression = child(each, ID.COMPRESSION);
    const algorithm = unsigned(child(compression, ID.ALGORITHM));
    const isKnown = algorithm === ZLIB || algorithm === STRIPPED_HEADER;
    if (!isKnown || unsigned(child(each, ID.ENCODING_TYPE)) || encodings.length > 2) {
      throw new NewerVersionError(
        "its frames are encrypted, or compressed in a way that gpucodec does not read; " +
        "make a plain copy with `ffmpeg -i IN -map 0 -c copy OUT`");
    }
    if (algorithm === ZLIB) return null;
    return child(compression, ID.COMPRESSION_SETTINGS) || new Uint8Array();
  });
}

/** @param {Uint8Array} [bytes] */
function floatOf(bytes = new Uint8Array()) {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  return bytes.length === 8 ? view.getFloat64(0) : bytes.length === 4 ? view.getFloat32(0) : 0;
}

/**
 * @param {Segment} segment
 * @returns {Promise<Headers>}
 */
export async function readHeaders(segment) {
  const [info] = await readParts(segment, ID.INFO);
  const entries = children((await readParts(segment, ID.TRACKS))[0], ID.TRACK);
  if (!info || !entries.length) throw damaged("its Matroska header is broken or cut short");
  for (const entry of entries)
    segment.holdsJpeg.set(unsigned(child(entry, ID.TRACK_NUMBER)), holdsJpeg(entry));
  const tracks = entries.filter(holdsJpeg).map((entry) => ({
    number: unsigned(child(entry, ID.TRACK_NUMBER)),
    period: unsigned(child(entry, ID.DEFAULT_DURATION)) / 1e9,
    encodings: encodingsOf(entry),
  }));
  if (!tracks.length)
    throw new NoHdrLayerError("no HDR layer: the video is not Motion JPEG, so it was re-encoded");
  const tick = (unsigned(child(info, ID.TIMESTAMP_SCALE)) || 1e6) / 1e9;
  return {
    isOurs: ascii(child(info, ID.MUXING_APP)).toLowerCase() === "gpucodec",
    tick,
    seconds: entries.length > 1 ? 0 : floatOf(child(info, ID.DURATION)) * tick,
    tracks,
  };
}

/**
 * Returns the text of each tag that is named GPUCODEC_METADATA.
 * @param {Segment} segment
 */
export async function readMetadataTags(segment) {
  return (await readParts(segment, ID.TAGS))
    .flatMap((tags) => children(tags, ID.TAG))
    .flatMap((tag) => children(tag, ID.SIMPLE_TAG))
    .filter((tag) => ascii(child(tag, ID.TAG_NAME)) === "GPUCODEC_METADATA")
    .map((tag) => child(tag, ID.TAG_STRING) || new Uint8Array())
    .map((text) => (text.includes(0) ? text.subarray(0, text.indexOf(0)) : text));
}

/**
 * @typedef {object} Cue
 * @property {number} ticks its timestamp
 * @property {number} cluster the cluster's offset in the file
 * @property {number} within the block's offset in the cluster's body, or 0 if it is not given
 */

/**
 * Returns a track's cues, or none unless each one lies after the one before it.
 * @param {Segment} segment
 * @param {Track} track
 */
export async function readCues(segment, track) {
  /** @type {Cue[]} */
  const cues = [];
  let last = {cluster: 0, within: 0};
  for (const point of children((await readParts(segment, ID.CUES))[0], ID.CUE_POINT)) {
    for (const place of children(point, ID.CUE_TRACK_POSITIONS)) {
      if (unsigned(child(place, ID.CUE_TRACK)) !== track.number) continue;
      const cluster = segment.start + unsigned(child(place, ID.CUE_CLUSTER));
      const within = unsigned(child(place, ID.CUE_RELATIVE_POSITION));
      if ((cluster - last.cluster || within - last.within) <= 0) return [];
      last = {cluster, within};
      cues.push({ticks: unsigned(child(point, ID.CUE_TIME)), cluster, within});
    }
  }
  return cues;
}
