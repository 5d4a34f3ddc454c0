// Finds the frames of a long recording that has no cues, by searching for their labels.
//
// gpucodec's muxer writes the labels in order from 0. A few probes therefore find any frame, where
// hopping over the blocks would take one read for each frame of the video.
import {findCluster} from "./blocks.mjs";

/** @typedef {import("./frames.mjs").Frame & {label: number}} LabelledFrame */

const FIRST_PROBE_BYTES = 1 << 17;
const NEAR_FRAMES = 3;

export class Search {
  /**
   * @param {import("./frames.mjs").FrameReader} frames
   * @param {LabelledFrame} first
   */
  constructor(frames, first) {
    this.frames = frames;
    this.known = [first]; // in order
    this.length = 0;
    this.isCounted = true; // the labels count the lost frames too
  }

  /**
   * Returns the next labelled frame that starts before an offset, and remembers it.
   * @param {import("./blocks.mjs").BlockReader} reader
   * @param {number} stop
   */
  async next(reader, stop) {
    for (let block; (block = await reader.next()) && block.start < stop;) {
      const frame = /** @type {LabelledFrame | null} */ (await this.frames.examine(block));
      if (!frame || frame.label === null) continue;
      const at = this.known.filter((each) => each.block.start < frame.block.start).length;
      const isKnown = at < this.known.length && this.known[at].block.start === block.start;
      this.known.splice(at, Number(isKnown), frame);
      return frame;
    }
    return null;
  }

  /**
   * Returns the first labelled frame whose cluster starts in a range of bytes.
   * @param {number} start
   * @param {number} stop
   */
  async probe(start, stop) {
    const at = await findCluster(this.frames.segment, Math.floor(start), stop);
    return at < stop ? this.next(this.frames.blocksFrom(at), stop) : null;
  }

  /** Finds the last frame, and returns the reader that passed it; or null if labels repeat. */
  async build() {
    const {limit} = this.frames.blocksFrom();
    // If recordings were concatenated, the labels start again, which these probes would show.
    for (let at = FIRST_PROBE_BYTES; at < limit; at *= 2) await this.probe(at, limit);
    let distance = FIRST_PROBE_BYTES;
    while (distance < limit && !(await this.probe(limit - distance, limit))) distance *= 2;
    const reader = this.frames.blocksFrom(this.last().block.cluster);
    const blocks = [];
    for (let block; (block = await reader.next());) blocks.push(block);
    let index = blocks.length - 1;
    while (!(await this.next(this.frames.blocksFrom(blocks[index].cluster), blocks[index].end)))
      index--;
    this.length = this.last().label + blocks.length - index;
    const isInOrder = this.known.slice(1).every(({label, metadataChecksum}, at) =>
      label > this.known[at].label && metadataChecksum === this.known[at].metadataChecksum);
    return isInOrder && !reader.isFollowed ? reader : null;
  }

  last() {
    return this.known[this.known.length - 1];
  }

  /**
   * Returns a frame and its bytes, or null if it is lost or damaged.
   * @param {number} number
   */
  async read(number) {
    let low = this.known.filter(({label}) => label <= number).pop();
    let high = this.known.find(({label}) => label > number);
    if (!low) return null;
    let stop = high ? high.block.cluster : 0;
    for (let turn = 0; high && number - low.label > NEAR_FRAMES && stop > low.block.end; turn++) {
      // Interpolation is quick if the frames' sizes are alike, and bisection is sure.
      const share = turn % 3 === 2 ? 0.5 : (number - low.label - 2) / (high.label - low.label);
      const at = Math.floor(low.block.end + share * (stop - low.block.end));
      const found = await this.probe(at, stop);
      if (found && found.label <= number) low = found;
      else [high, stop] = [found || high, at];
    }
    const reader = this.frames.blocksFrom(low.block.cluster);
    if (low.label < number) await reader.next();
    while (low && low.label < number) low = await this.next(reader, Infinity) || undefined;
    return low && low.label === number ? this.frames.read(low.block) : null;
  }
}
