// Numbers the frames in a list of blocks, and tells lost frames from cuts and joins.
//
// Reading every frame's label would read the whole video. So the labels at the ends of a range are
// read, and the range is halved only if they differ by other than its length. Each frame's label is
// then checked when the frame is asked for.

/** @typedef {import("./frames.mjs").Frame} Frame */
/** @typedef {{index: number, frame: Frame}} Sample a frame, and its index in the list */

/**
 * @typedef {object} BlockList
 * @property {number} length
 * @property {(index: number) => Promise<import("./blocks.mjs").Block | undefined>} at
 * @property {(index: number) => Promise<boolean>} [isComplete] whether no block is missing from the
 *   list after that one. Only a list that may have gaps has this function.
 * @property {number[]} faults the indices of the blocks that follow a fault in the framing
 * @property {boolean} [isShifted] whether bytes may be missing or added, anywhere. A block may then
 *   hold another block's frame, so no jump in the labels counts as an edit.
 */

/**
 * @typedef {object} Run consecutive blocks whose frames have consecutive numbers
 * @property {number} index of its first block
 * @property {number} number of its first frame. NaN if an unknown count of frames was lost before.
 */

// Without this limit, one wrong number could imply billions of lost frames.
export const MAX_LOST_FRAMES = 1 << 19;
const MAX_FOREIGN_FRAMES = 16;
const TIME_TOLERANCE = 0.003; // seconds; remuxing rounds the timestamps again

/**
 * For the error that a frame gave, reads its block again. The viewer takes a preview from it.
 * @type {WeakMap<Error, () => Promise<import("./library.mjs").Source>>}
 */
export const unverifiedSources = new WeakMap();

export class Numbering {
  /**
   * @param {import("./frames.mjs").FrameReader} frames
   * @param {BlockList} blocks
   */
  constructor(frames, blocks) {
    this.frames = frames;
    this.blocks = blocks;
    /** @type {Sample[]} the intact frames that were read, in order */
    this.samples = [];
    /** @type {Run[]} */
    this.runs = [];
    this.length = 0;
    this.isCounted = true; // false if an unknown count of frames is lost
    this.isComplete = true; // false once a block is found that the list lacks
  }

  /**
   * Samples the first intact frame from `start`, in a direction, and before `stop`.
   * @param {number} start
   * @param {number} stop
   * @param {number} step
   */
  async sample(start, stop, step) {
    for (let index = start; (stop - index) * step > 0; index += step) {
      if (!this.samples.length && this.frames.foreignFrames > MAX_FOREIGN_FRAMES) break;
      const frame = await this.frames.examine(await this.blocks.at(index));
      if (frame) return this.add({index, frame});
    }
    return null;
  }

  /** @param {Sample} sample */
  add(sample) {
    let at = this.samples.length; // few samples follow, since ranges are halved from the left
    while (at && this.samples[at - 1].index >= sample.index) at--;
    this.samples.splice(at, Number(this.samples[at]?.index === sample.index), sample);
    return sample;
  }

  /** Samples the frames that the numbering depends on, and numbers all frames. */
  async build() {
    const {length, faults} = this.blocks;
    if (await this.sample(0, length, 1)) {
      for (const index of [...faults, length]) {
        await this.sample(index - 1, -1, -1);
        await this.sample(index, length, 1);
      }
    }
    await this.refine();
    return this;
  }

  async refine() {
    for (let at = 1; at < this.samples.length && this.isComplete; at++) {
      const [before, after] = this.samples.slice(at - 1, at + 1);
      if (areConsecutive(before, after)) continue;
      const middle = (before.index + after.index + 1) >>> 1;
      const found = await this.sample(middle, after.index, 1) ||
        await this.sample(middle - 1, before.index, -1);
      for (let index = before.index; !found && index < after.index; index++) {
        if (await this.blocks.isComplete?.(index) === false) this.isComplete = false;
      }
      if (found) at--;
    }
    if (this.frames.segment.end === Infinity && this.frames.track.period) await this.findShift();
    let lost = 0;
    this.runs = [{index: 0, number: 0}];
    this.samples.forEach((sample, at) => {
      const before = this.samples[at - 1];
      const count = before ? this.lostBetween(before, sample) : this.lostBefore(sample);
      if (!count && !Number.isNaN(count)) return;
      lost += count <= MAX_LOST_FRAMES ? count : NaN;
      this.runs.push({index: sample.index, number: sample.index + lost});
    });
    const known = this.runs.filter(({number}) => !Number.isNaN(number));
    const {index, number} = known[known.length - 1];
    this.isCounted = known.length === this.runs.length;
    this.length = this.blocks.length + number - index + Number(!this.isCounted);
  }

  /** @returns {Frame | undefined} */
  last() {
    return this.samples[this.samples.length - 1]?.frame;
  }

  /**
   * Returns whether the framing is broken between two blocks.
   * @param {number} first
   * @param {number} last
   */
  hasFault(first, last) {
    return this.blocks.faults.some((index) => index > first && index <= last);
  }

  /**
   * Returns whether the segment's size suggests that a fault hides the start of an appended video,
   * whose labels would seem to continue. Another muxer's timestamps would show that.
   */
  mayHideJoin() {
    const {headers, segment: {end, declaredEnd}} = this.frames;
    return end > declaredEnd || (headers.isOurs && end < Infinity && this.blocks.isShifted);
  }

  /**
   * Returns how many frames were lost between two samples: 0 at a cut or a join, or NaN if unknown.
   * @param {Sample} before
   * @param {Sample} after
   */
  lostBetween(before, after) {
    const [first, second] = [before.frame, after.frame];
    const {headers} = this.frames;
    const hasFault = this.hasFault(before.index, after.index);
    if (!hasFault && areConsecutive(before, after)) return 0;
    const otherwise = hasFault || this.blocks.isShifted ? NaN : 0;
    if (first.label === null || second.label === null) return otherwise;
    const isJoined = first.metadataChecksum !== second.metadataChecksum;
    if ((isJoined && Number.isNaN(otherwise)) || (hasFault && this.mayHideJoin())) return NaN;
    const steps = second.label - first.label;
    const lost = steps - (after.index - before.index);
    if (lost < 0) return otherwise;
    if (headers.isOurs && !hasFault) return lost;
    return this.isGapOpen(first, second) ? lost : otherwise;
  }

  /**
   * Returns whether two labelled frames are as far apart in the video as they were when recorded.
   * An editor closes the gap in time that it cuts out, and a loss leaves it open.
   * @param {Frame} first
   * @param {Frame} second
   */
  isGapOpen(first, second) {
    const {headers, track} = this.frames;
    const seconds = second.seconds - first.seconds;
    const steps = Number(second.label) - Number(first.label);
    return first.timeNs === null || second.timeNs === null
      ? headers.isOurs || Math.abs(seconds / track.period - steps) <= 0.75
      : Math.abs(seconds - Number(second.timeNs - first.timeNs) / 1e9) < TIME_TOLERANCE;
  }

  /**
   * Looks for a later frame in an earlier block: its label jumps, and the time jumps only after it.
   * If frames have equal sizes and the segment states none, nothing else may show that loss.
   */
  async findShift() {
    for (const [at, sample] of this.samples.entries()) {
      const {index, frame} = sample;
      if (at ? areConsecutive(this.samples[at - 1], sample) : frame.label === index) continue;
      const next = await this.frames.examine(await this.blocks.at(index + 1));
      const isContinued = frame.label !== null && next?.label === frame.label + 1;
      // With no frame after it, a jump cannot be shown to be an edit.
      if (next ? isContinued && !this.isGapOpen(frame, next) : at > 0) this.blocks.isShifted = true;
    }
  }

  /**
   * Returns how many frames were lost before the first sample. A cut also starts at a later label.
   * @param {Sample} sample
   */
  lostBefore({index, frame: {label, seconds}}) {
    const {headers, track} = this.frames;
    const hasFault = this.hasFault(-1, index);
    if (hasFault && this.mayHideJoin()) return NaN;
    if (label !== null && headers.isOurs) return Math.max(label - index, 0);
    if (!hasFault)
      return this.blocks.isShifted && label !== null && label !== index ? NaN : 0;
    return label === index && Math.abs(seconds / track.period - label) < 0.5 ? 0 : NaN;
  }

  /**
   * Returns a frame and its bytes, or null if it is lost.
   * @param {number} number
   * @returns {Promise<Awaited<ReturnType<import("./frames.mjs").FrameReader["read"]>> | null>}
   */
  async read(number) {
    const at = this.runs.filter((run) => run.number <= number).length - 1;
    const index = this.runs[at].index + number - this.runs[at].number;
    const stop = at + 1 < this.runs.length ? this.runs[at + 1].index : this.blocks.length;
    const block = index < stop && this.isComplete && await this.blocks.at(index);
    if (!block) return null;
    const found = await this.frames.read(block).catch((error) => {
      if (!this.blocks.isShifted) unverifiedSources.set(error, () => this.frames.sourceOf(block));
      throw error;
    });
    const sample = {index, frame: found.frame};
    const before = this.samples.filter((each) => each.index <= index).pop();
    if (before && areConsecutive(before, sample)) return found;
    // The ends of a range can agree by chance, as when its middle comes from another video.
    if (before && before.index === index) return null;
    this.add(sample);
    await this.refine();
    return this.read(number);
  }
}

/**
 * Returns whether two samples are from one video with no gap in its labels, or neither has a label.
 * @param {Sample} before
 * @param {Sample} after
 */
function areConsecutive(before, after) {
  const [first, second] = [before.frame.label, after.frame.label];
  if (first === null || second === null) return first === second;
  return second - first === after.index - before.index &&
    before.frame.metadataChecksum === after.frame.metadataChecksum;
}
