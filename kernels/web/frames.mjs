// Reads the frames of one Matroska track, and verifies their checksums.
import {BlockReader} from "./blocks.mjs";
import {DamagedError, GpucodecError, LimitError, NoHdrLayerError} from "./errors.mjs";
import {joinBytes, withLibrary} from "./library.mjs";

/** @typedef {import("./blocks.mjs").Block} Block */

/**
 * @typedef {object} Frame A frame whose HDR layer passed its checksum.
 * @property {Block} block
 * @property {number} seconds its Matroska timestamp
 * @property {number | null} label the number in its `fram` chunk, if that can be read
 * @property {bigint | null} timeNs
 * @property {bigint | null} metadataChecksum of the video that it was recorded in
 */

const MAX_FRAME_BYTES = 2 ** 28;
const ZLIB_HEADER_BYTES = 2;

export class FrameReader {
  /**
   * @param {import("./matroska.mjs").Segment} segment
   * @param {import("./matroska.mjs").Headers} headers
   * @param {import("./matroska.mjs").Track} track
   * @param {{module: WebAssembly.Module, maxPixels: number}} settings
   */
  constructor(segment, headers, track, settings) {
    this.segment = segment;
    this.headers = headers;
    this.track = track;
    this.settings = settings;
    this.foreignFrames = 0; // how many frames were found to have no HDR layer
  }

  /** @param {number} [at] the offset of a cluster; by default the first */
  blocksFrom(at) {
    return new BlockReader(this.segment, [this.track.number], at);
  }

  /** @param {Block} block */
  secondsOf({ticks, lace}) {
    return ticks * this.headers.tick + lace * this.track.period;
  }

  /**
   * Returns a block's JPEG file, unverified.
   * @param {Block} block
   * @returns {Promise<import("./library.mjs").Source>}
   */
  async sourceOf({start, end}) {
    if (end - start > MAX_FRAME_BYTES) throw new LimitError("the frame is larger than 256 MiB");
    let bytes = await this.segment.file.read(start, end);
    for (const stripped of this.track.encodings) {
      bytes = stripped ? joinBytes([stripped, bytes]) : withLibrary(this.settings.module,
        (library) => library.inflate(bytes.subarray(ZLIB_HEADER_BYTES), MAX_FRAME_BYTES));
    }
    return {...this.settings, bytes};
  }

  /**
   * Reads and verifies a frame. One that needs a newer release or higher limits has no label.
   * @param {Block} block
   */
  async read(block) {
    const source = await this.sourceOf(block);
    /** @type {Frame} */
    const frame =
      {block, seconds: this.secondsOf(block), label: null, timeNs: null, metadataChecksum: null};
    try {
      withLibrary(source.module, (library) => {
        const label = library.load(source).firstField("fram");
        frame.label = label === null ? null : Number(label);
        frame.timeNs = library.firstField("TIME");
        frame.metadataChecksum = library.firstField("VMET");
      });
    } catch (error) {
      const isUnread = error instanceof GpucodecError && !(error instanceof DamagedError);
      if (!isUnread || error instanceof NoHdrLayerError) throw error;
    }
    return {frame, source};
  }

  /**
   * Returns a block's frame, or null if it is damaged or has no HDR layer.
   * @param {Block | undefined} block
   */
  async examine(block) {
    try {
      return block ? (await this.read(block)).frame : null;
    } catch (error) {
      if (!(error instanceof GpucodecError)) throw error;
      if (error instanceof NoHdrLayerError) this.foreignFrames++;
      return null;
    }
  }
}
