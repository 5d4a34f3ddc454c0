// Indexes one track of a Matroska segment, with as few reads as the file allows.
import {unsigned} from "./ebml.mjs";
import {readCues} from "./matroska.mjs";
import {MAX_LOST_FRAMES, Numbering} from "./numbering.mjs";
import {Search} from "./searching.mjs";

/** @typedef {import("./frames.mjs").FrameReader} FrameReader */

/**
 * @typedef {object} TrackIndex
 * @property {Numbering | Search} numbered
 * @property {import("./frames.mjs").Frame | undefined} first the first intact frame
 * @property {number} lostAtEnd
 * @property {boolean} isCounted whether it is certain how many frames the segment had
 * @property {number} end the offset at which the segment ends
 */

const MIN_SEARCHED_FRAMES = 256; // hopping over fewer takes less time than a search
const MIN_SEARCHED_BYTES = 1 << 21;
const END_OF_IMAGE = 0xffd9;

/**
 * Returns the index of a finished segment whose cues list every frame, and otherwise null.
 * @param {FrameReader} frames
 * @returns {Promise<TrackIndex | null>}
 */
async function indexByCues(frames) {
  const {segment} = frames;
  const cues = segment.end <= segment.file.size ? await readCues(segment, frames.track) : [];
  const at = (/** @type {number} */ index) =>
    frames.blocksFrom(cues[index].cluster).cued(cues[index].within);
  /** Returns whether no block lies between a cue and the next one, or the edge of the segment. */
  const isComplete = async (/** @type {number} */ index) => {
    const reader = frames.blocksFrom(index < 0 ? undefined : cues[index].cluster);
    if (index >= 0 && !(await reader.cued(cues[index].within))) return false;
    const following = await reader.next();
    if (index + 1 === cues.length) return !following && !reader.hasFault;
    const cued = await at(index + 1);
    return Boolean(following && following.start === cued?.start && !following.followsFault);
  };
  if (!cues.length || !(await isComplete(-1)) || !(await isComplete(cues.length - 1))) return null;
  // If cues are missing, that is most likely in the longest pause.
  const pauses = cues.map(({ticks}, index) => (cues[index + 1] || {ticks}).ticks - ticks);
  if (!(await isComplete(pauses.indexOf(pauses.reduce((a, b) => Math.max(a, b)))))) return null;
  const blocks = {length: cues.length, at, isComplete, faults: []};
  const numbered = await new Numbering(frames, blocks).build();
  const {samples} = numbered;
  const hasLabels = samples.length && samples.every(({frame}) => frame.label !== null);
  if (!numbered.isComplete || !hasLabels) return null;
  return {numbered, first: samples[0].frame, lostAtEnd: 0, isCounted: true, end: segment.end};
}

/**
 * Returns the index of a long video that gpucodec muxed, and otherwise null.
 * @param {FrameReader} frames
 */
async function indexBySearch(frames) {
  const reader = frames.blocksFrom();
  const first = frames.headers.isOurs ? await frames.examine(await reader.next()) : null;
  if (!first || first.label === null) return null;
  const frameBytes = first.block.end - first.block.start;
  const bytes = reader.limit - first.block.start;
  if (bytes < Math.max(MIN_SEARCHED_FRAMES * frameBytes, MIN_SEARCHED_BYTES)) return null;
  const search = new Search(frames, {...first, label: first.label});
  const last = await search.build();
  return last && indexEndingWith(frames, last, search, first);
}

/**
 * Returns whether bytes may be missing from a segment, or added to it.
 * @param {import("./blocks.mjs").BlockReader} reader which has reached the end of the segment
 * @param {number[]} faults
 */
function isShifted({segment, at, hasFault, isCut, hasMetDeclaredEnd}, faults = []) {
  if (segment.end === Infinity) return faults.length > 0 || (hasFault && !isCut);
  return at !== segment.declaredEnd && !hasMetDeclaredEnd;
}

/**
 * Returns the index that a hop over all blocks gives.
 * @param {FrameReader} frames
 */
async function indexByHopping(frames) {
  const reader = frames.blocksFrom();
  /** @type {import("./blocks.mjs").Block[]} */
  const blocks = [];
  const faults = [];
  for (let block; (block = await reader.next()); blocks.push(block)) {
    if (block.followsFault) faults.push(blocks.length);
  }
  const {length} = blocks;
  // If bytes are missing from a block, it runs on into a later frame, whose layer may be intact.
  // Such a block comes before a fault, and does not end as a JPEG file does.
  const isCompressed = frames.track.encodings.includes(null); // then it does not inflate
  const suspects = new Set(isCompressed ? [] : faults);
  if (!isCompressed && reader.hasFault && !(reader.isCut && frames.headers.isOurs))
    suspects.add(length);
  const at = async (/** @type {number} */ index) => {
    const block = blocks[index];
    if (!suspects.has(index + 1)) return block;
    const tail = await frames.segment.file.read(block.end - 2, block.end);
    return unsigned(tail) === END_OF_IMAGE ? block : undefined;
  };
  const list = {length, at, faults, isShifted: isShifted(reader, faults)};
  const numbered = await new Numbering(frames, list).build();
  return indexEndingWith(frames, reader, numbered, numbered.samples[0]?.frame);
}

/**
 * Completes an index with the count of frames that are lost after the last block.
 * @param {FrameReader} frames
 * @param {import("./blocks.mjs").BlockReader} reader which has reached the end of the segment
 * @param {TrackIndex["numbered"]} numbered
 * @param {TrackIndex["first"]} first
 * @returns {TrackIndex}
 */
function indexEndingWith({segment, headers, track}, reader, numbered, first) {
  // An interrupted recording's last write never completed, so that frame does not count as lost.
  const isBroken = !reader.hasPassedCues && (segment.end === Infinity
    ? reader.hasFault && !reader.isCut : reader.hasFault || reader.at < segment.end);
  // The duration gives the count only at a constant frame rate.
  const last = numbered.last();
  const delay = last ? last.seconds / track.period - (numbered.length - 1) : 0;
  const isEven = (last?.timeNs ?? null) === null && delay < 0.5 && delay > -1.5;
  const byDuration = Math.round(headers.seconds / track.period) - numbered.length;
  const isPlausible =
    isEven && headers.seconds > 0 && byDuration >= 0 && byDuration <= MAX_LOST_FRAMES;
  const lostAtEnd = !isBroken ? 0 : isPlausible ? byDuration : 1;
  const isCounted = numbered.isCounted && !reader.hasFault && !isShifted(reader);
  return {numbered, first, lostAtEnd, isCounted, end: reader.at};
}

/** @param {FrameReader} frames */
export async function indexTrack(frames) {
  const {end, declaredEnd} = frames.segment;
  const quick = end === declaredEnd && (await indexByCues(frames) || await indexBySearch(frames));
  return quick || indexByHopping(frames);
}
