// Finds the frames in a Matroska segment's clusters, by hopping from one header to the next.
import {unsigned, vintAt, vintWidth} from "./ebml.mjs";
import {HEADER_IDS, ID} from "./matroska.mjs";

/** @typedef {import("./matroska.mjs").Segment} Segment */

/**
 * @typedef {object} Block the place of one frame
 * @property {number} start
 * @property {number} end
 * @property {number} track
 * @property {number} cluster the offset of its cluster
 * @property {number} ticks its timestamp. The frames of a laced block share one.
 * @property {number} lace its index in a laced block, and otherwise 0
 * @property {boolean} followsFault whether the framing is broken just before it
 */

const XIPH_LACING = 1;
const FIXED_LACING = 2;
const MIN_FRAME_BYTES = 32;
const CLUSTER_ID_BYTES = [0x1f, 0x43, 0xb6, 0x75];
const SEARCH_BYTES = 1 << 16;
// A stored value may itself be a video. But its framing breaks within this distance, where the next
// segment of the JPEG starts.
const PROOF_BYTES = 1 << 16;

/**
 * Returns the offsets at which a laced block's frames start, and then its end; or none if the sizes
 * are invalid.
 * @param {import("./ebml.mjs").EbmlFile} file
 * @param {number} start the offset of the count of frames
 * @param {number} end
 * @param {number} lacing
 */
async function laceEdges(file, start, end, lacing) {
  const head = await file.read(start, Math.min(end, start + 2048 + ((end - start) >>> 7)));
  const sizes = [];
  let [at, size] = [1, 0];
  while (sizes.length < head[0]) {
    if (lacing === FIXED_LACING) {
      size = (end - start - 1) / (head[0] + 1);
    } else if (lacing === XIPH_LACING) {
      for (size = head[at]; head[at++] === 0xff;) size += head[at];
    } else { // the first size, and then signed differences
      const width = vintWidth(head[at]);
      size += vintAt(head, at) - (sizes.length ? 2 ** (7 * width - 1) - 1 : 0);
      at += width;
    }
    sizes.push(size);
  }
  at += start;
  const edges = [at, ...sizes.map((each) => (at += each))];
  const isValid = [...sizes, end - at].every((each) => each >= MIN_FRAME_BYTES && each % 1 === 0);
  return isValid ? [...edges, end] : [];
}

/** Reads the blocks of some tracks in order, and resumes at the next cluster after a fault. */
export class BlockReader {
  /**
   * @param {Segment} segment
   * @param {number[] | null} tracks the tracks' numbers, or null for all
   * @param {number} at the offset of a cluster
   */
  constructor(segment, tracks, at = segment.firstCluster) {
    this.segment = segment;
    this.tracks = tracks;
    this.at = at;
    this.limit = Math.min(segment.end, segment.file.size);
    this.cluster = this.clusterEnd = this.ticks = 0;
    this.lastStart = at; // the offset of the last element that was accepted
    /** @type {Block[]} */
    this.pending = [];
    this.hasFault = false; // whether the framing is broken after the last block
    this.isCut = false; // whether that fault is an element that runs past the end of the file
    this.hasPassedCues = false; // whether the cues follow the last block
    this.hasMetDeclaredEnd = false; // whether an element ended where the segment should
    this.isFollowed = false; // whether the reader has reached another file's EBML header
  }

  /** Returns the next block, or undefined at the end of the segment. */
  async next() {
    while (!this.pending.length && this.at < this.limit && !this.isFollowed) {
      if (await this.step()) continue;
      this.hasFault = true;
      this.clusterEnd = 0;
      // The fault may be in the size of the last element, which then hides the next cluster.
      this.at = await findCluster(this.segment, this.lastStart + 1, this.limit, !this.isCut);
      this.lastStart = this.at;
    }
    return this.pending.shift();
  }

  /**
   * Returns the block that a cue points to in the reader's cluster, or undefined if there is none.
   * @param {number} within
   */
  async cued(within) {
    const {id, start} = await this.segment.file.elementAt(this.at);
    let isValid = id === ID.CLUSTER;
    // The timestamp, perhaps after a CRC, comes before the blocks.
    while (isValid && !this.pending.length && (!this.cluster || this.at < this.clusterEnd)) {
      const next = await this.segment.file.elementAt(this.at);
      if (this.cluster && next.id !== ID.CRC && next.id !== ID.TIMESTAMP)
        this.at = Math.max(this.at, start + within);
      isValid = await this.step();
    }
    return this.pending.shift();
  }

  /** Reads one element, and returns whether it is valid. It enters clusters and block groups. */
  async step() {
    const {file, parts} = this.segment;
    const element = await file.elementAt(this.at);
    const {id, at, start, end, isOpen} = element;
    if (id === ID.EBML && (this.clusterEnd <= at || this.clusterEnd === Infinity))
      return (this.isFollowed = true);
    const isBlock = id === ID.SIMPLE_BLOCK || id === ID.BLOCK;
    const isEntered = id === ID.CLUSTER || id === ID.BLOCK_GROUP;
    if (id > 0xffffff && this.clusterEnd === Infinity) this.clusterEnd = 0; // a top-level element
    const isInCluster = at < this.clusterEnd;
    if (id === ID.CUES && !isInCluster && !this.hasFault) this.hasPassedCues = true;
    const fitsItsParent = !isInCluster || end <= this.clusterEnd;
    const isPastEnd = (isEntered ? start : end) > file.size;
    const isExpected =
      start > file.size || (isInCluster ? isBlock || end - start <= 8 : id === ID.CUES);
    this.isCut = isPastEnd && isExpected && (fitsItsParent || start > file.size);
    if (!id || isPastEnd || !fitsItsParent || (isOpen && !isEntered)) return false;
    const head = await file.peek(start);
    if (id === ID.CLUSTER) {
      [this.cluster, this.clusterEnd] = [at, isOpen ? Infinity : end];
    } else if (HEADER_IDS.includes(id)) {
      parts.set(at, element);
    } else if (isBlock) {
      if (!isInCluster || !(await this.readBlock(element, head))) return false;
    } else if (id === ID.TIMESTAMP && end - start <= 8) {
      this.ticks = unsigned(head.subarray(0, end - start));
    } else if (!isEntered && isSuspect(element, head, isInCluster)) {
      return false;
    }
    this.lastStart = at;
    this.at = isEntered ? start : end;
    if (this.at === this.segment.declaredEnd) this.hasMetDeclaredEnd = true;
    if (this.at === this.segment.cuesAt && !this.hasFault) this.hasPassedCues = true;
    return true;
  }

  /**
   * Queues a block's frames, and returns whether the block is valid.
   * @param {import("./ebml.mjs").EbmlElement} element
   * @param {Uint8Array} head the start of its body
   */
  async readBlock({start, end}, head) {
    const width = vintWidth(head[0]);
    const track = vintAt(head, 0);
    const first = start + width + 3;
    if (width > 8 || first > end) return false;
    if (this.tracks && !this.tracks.includes(track)) {
      // One wrong bit can move a frame to another track.
      const holdsJpeg = this.segment.holdsJpeg.get(track);
      const isJpeg = unsigned(head.subarray(width + 3, width + 6)) === 0xffd8ff;
      return holdsJpeg || (holdsJpeg === false && !isJpeg);
    }
    const lacing = (head[width + 2] >> 1) & 3;
    const edges = lacing ? await laceEdges(this.segment.file, first, end, lacing) : [first, end];
    const ticks = this.ticks + (((head[width] << 24) >> 16) | head[width + 1]);
    for (let lace = 0; lace + 1 < edges.length; lace++) {
      const {cluster, hasFault: followsFault} = this;
      const [start, end] = edges.slice(lace);
      this.pending.push({start, end, track, cluster, ticks, lace, followsFault});
      this.hasFault = this.hasPassedCues = false;
    }
    return edges.length > 0 || !this.tracks;
  }
}

/**
 * Returns whether an element that a reader would skip may be a block or a cluster with a wrong ID,
 * or is out of place.
 * @param {import("./ebml.mjs").EbmlElement} element
 * @param {Uint8Array} head the start of its body
 * @param {boolean} isInCluster
 */
function isSuspect({id, start, end}, head, isInCluster) {
  if (isInCluster) return end - start > MIN_FRAME_BYTES && id !== ID.BLOCK_ADDITIONS;
  if (id <= 0xffffff) return id !== ID.VOID && id !== ID.CRC;
  return head[head[0] === ID.CRC ? 6 : 0] === ID.TIMESTAMP;
}

/**
 * Returns the offset of the first cluster in a range of bytes, or the range's end.
 * @param {Segment} segment
 * @param {number} start
 * @param {number} end
 * @param {boolean} isEndWhole false if the segment may end in the middle of a frame
 */
export async function findCluster(segment, start, end, isEndWhole = false) {
  for (let from = start; from < end; from += SEARCH_BYTES) {
    const bytes = await segment.file.read(from, Math.min(from + SEARCH_BYTES, end) + 3);
    for (let at = -1; (at = bytes.indexOf(CLUSTER_ID_BYTES[0], at + 1)) >= 0;) {
      if (!CLUSTER_ID_BYTES.every((byte, index) => bytes[at + index] === byte)) continue;
      const reader = new BlockReader(segment, null, from + at);
      const isProven = () => reader.cluster >= from + at + PROOF_BYTES;
      while (!isProven() && reader.at < reader.limit && !reader.isFollowed && await reader.step());
      if (isProven() || (isEndWhole && reader.at === reader.limit)) return from + at;
    }
  }
  return end;
}
