// A video's timeline: which frame is wanted, and playback.
import {formatClock} from "./formatting.mjs";
import {byId} from "./panels.mjs";

const MAX_PAUSE = 2000; // milliseconds; a recording that was resumed may have a gap of days

export class Timeline {
  /** @param {() => void} onChange is called when another frame is wanted, or playback stops */
  constructor(onChange) {
    this.onChange = onChange;
    this.wanted = 0; // shared by all open videos, so that they are compared at the same frame
    this.length = 0;
    this.isPlaying = false;
    /** @type {{frame: number, seconds: number, due: number} | null} the last frame played */
    this.played = null;
    this.wake = () => {};
    byId("timeline-slider").oninput = () => this.goTo(Number(byId("timeline-slider").value));
    byId("frame").onchange = () => this.goTo(Math.round(Number(byId("frame").value)));
  }

  /** Returns the wanted frame, or the last one of a shorter video. */
  frame() {
    return Math.max(0, Math.min(this.wanted, this.length - 1));
  }

  /** @param {number} frame */
  goTo(frame) {
    if (!this.length) return;
    this.wanted = Math.max(0, Math.min(frame, this.length - 1));
    this.wake();
    this.showPosition();
    this.onChange();
  }

  /** @param {number} frames */
  step(frames) {
    this.setPlaying(false);
    this.goTo(this.frame() + frames);
  }

  /** @param {boolean} isPlaying */
  setPlaying(isPlaying) {
    const stops = this.isPlaying && !isPlaying;
    this.isPlaying = isPlaying && this.length > 1;
    this.played = null;
    this.wake();
    byId("play").textContent = this.isPlaying ? "Pause" : "Play";
    if (stops) this.onChange();
  }

  toggle() {
    this.setPlaying(!this.isPlaying);
    const isAtEnd = this.wanted >= this.length - 1;
    if (this.isPlaying) this.goTo(isAtEnd ? 0 : this.wanted);
  }

  /**
   * Shows the timeline of a video, or hides it.
   * @param {number} length 0 for a picture
   */
  setLength(length) {
    this.length = length;
    if (!length) this.setPlaying(false);
    byId("timeline").hidden = !length;
    byId("timeline-slider").max = byId("frame").max = String(length - 1);
    byId("frame").style.width = `${String(length).length + 6}ch`;
    byId("last-frame").textContent = `/ ${length - 1}`;
    this.showPosition();
  }

  showPosition() {
    const frame = String(this.frame());
    byId("timeline-slider").value = frame;
    if (document.activeElement !== byId("frame") || !this.isPlaying) byId("frame").value = frame;
  }

  /**
   * During playback, waits until a frame is due. A frame that is late is shown at once, so slow
   * decoding slows the video and drops no frame.
   * @param {number} frame
   * @param {number} seconds its timestamp
   */
  async waitUntilDue(frame, seconds) {
    const played = this.played?.frame === frame - 1 ? this.played : null;
    const now = performance.now();
    const pause = played ? Math.min(1000 * (seconds - played.seconds), MAX_PAUSE) : 0;
    const due = played ? Math.max(played.due + pause, now) : now;
    this.played = this.isPlaying ? {frame, seconds, due} : null;
    if (!this.isPlaying || due === now) return;
    await new Promise((resolve) => setTimeout((this.wake = () => resolve(null)), due - now));
  }

  /**
   * Records that a frame is on the screen, and during playback asks for the next one.
   * @param {number} frame
   * @param {number | null} seconds its timestamp, or null if it could not be read
   */
  onShown(frame, seconds) {
    byId("clock").textContent = seconds === null ? "" : formatClock(seconds);
    this.showPosition();
    if (!this.isPlaying || frame !== this.frame()) return;
    if (frame + 1 >= this.length) return this.setPlaying(false);
    this.wanted = frame + 1;
    this.onChange();
  }
}
