// The display settings. What the user sets stays, across frames, arrays and files.
//
// The rest is chosen once for each kind of picture, so that a video does not flicker, and two files
// are compared under the same exposure.
import {automaticStops, defaultMode, defaultTone} from "./defaults.mjs";
import {formatRange} from "./formatting.mjs";
import {byId} from "./panels.mjs";

/** @typedef {Awaited<ReturnType<import("./worker_client.mjs").Jobs["decode"]>>} Decoded */
/** @typedef {import("./values.mjs").Statistics} Statistics */

export class Settings {
  constructor() {
    /** @type {string | null} the name of the array that the user chose */
    this.array = null;
    /** @type {string | null} the name of the channel, or null for all */
    this.channel = null;
    /** @type {number | null} */
    this.stops = null;
    /** @type {string | null} */
    this.curve = null;
    // A mode and a range suit one quantity, so the user's are kept by the array's name.
    /** @type {Map<string, string>} */
    this.modes = new Map();
    /** @type {Map<string, string[]>} */
    this.ranges = new Map();
    /** @type {Map<string, any>} the automatic choices that were made */
    this.chosen = new Map();
    this.quantity = ""; // the key of the displayed array in `modes` and `ranges`
    this.white = 1; // the value that is displayed as white at exposure 0
  }

  /** Forgets the user's display settings, and the automatic ones. */
  reset() {
    this.stops = this.curve = null;
    for (const each of [this.modes, this.ranges, this.chosen]) each.clear();
  }

  /**
   * Records that the user has changed a control.
   * @param {string} id
   */
  record(id) {
    const {value} = byId(id);
    if (id === "exposure") this.stops = Number(value);
    if (id === "curve") this.curve = value;
    if (id === "mode") this.modes.set(this.quantity, value);
    if (id === "low" || id === "high")
      this.ranges.set(this.quantity, [byId("low").value, byId("high").value]);
  }

  /** @param {Statistics} statistics */
  exposeAutomatically(statistics) {
    this.stops = automaticStops(statistics, {curve: byId("curve").value, white: this.white});
  }

  /**
   * Returns the channels to display.
   * @param {string[]} names
   */
  shownOf(names) {
    const channel = names.indexOf(/** @type {string} */ (this.channel));
    return channel < 0 ? names.map((_, number) => number) : [channel];
  }

  /**
   * Returns the automatic settings. A constant picture, such as a black first frame, fixes none.
   * @param {string} source identifies the file, or the pair of files
   * @param {Decoded} array
   * @param {Statistics} statistics
   */
  automatic(source, array, statistics) {
    const {name, type, displayWindow: {width, height}, isDifference} = array;
    const kind = [name, type, array.white, width, height, isDifference && source];
    /**
     * @template Choice
     * @param {unknown[]} scope
     * @param {Choice} fresh
     * @returns {Choice}
     */
    const kept = (scope, fresh) => {
      const key = JSON.stringify([...kind, ...scope]);
      if (!this.chosen.has(key) && statistics.min < statistics.max) this.chosen.set(key, fresh);
      return this.chosen.get(key) ?? fresh;
    };
    const mode = kept(["mode", source], defaultMode(array, statistics));
    const {range, ...tone} = defaultTone(array, statistics);
    return {mode, ...kept(["tone", mode], tone), range: kept([mode, statistics.colours], range)};
  }

  /**
   * Sets the controls for an array, and returns the settings to render it with.
   * @param {string} source identifies the file, or the pair of files
   * @param {Decoded} array
   * @param {Statistics} statistics
   * @param {number[]} shown
   * @returns {import("./render.mjs").DisplaySettings}
   */
  apply(source, array, statistics, shown) {
    const automatic = this.automatic(source, array, statistics);
    this.quantity = JSON.stringify([array.name, array.isDifference]);
    this.white = automatic.white;
    const wanted = this.modes.get(this.quantity);
    const mode = wanted && (wanted !== "palette" || array.palette) ? wanted : automatic.mode;
    byId("palette-option").disabled = byId("palette-option").hidden = !array.palette;
    const curve = this.curve || automatic.curve;
    const stops = this.stops ?? automatic.stops;
    const range = this.ranges.get(this.quantity) || formatRange(automatic.range);
    const exposure = byId("exposure");
    exposure.min = String(Math.min(-16, Math.floor(stops), Math.floor(automatic.stops) - 8));
    exposure.max = String(Math.max(16, Math.ceil(stops), Math.ceil(automatic.stops) + 8));
    const texts = {mode, curve, exposure: String(stops), low: range[0], high: range[1]};
    for (const [id, text] of Object.entries(texts)) {
      // Writing to a field would move the caret of a user who is typing in it.
      if (byId(id).value !== text) byId(id).value = text;
    }
    byId("stops").textContent = `${stops > 0 ? "+" : ""}${stops.toFixed(1)}`;
    byId("tonemap-controls").hidden = mode !== "tonemap";
    byId("colourmap-controls").hidden = mode !== "colourmap";
    byId("colour-bar").hidden = statistics.colours.length > 1;
    byId("alpha-control").hidden = !array.alpha || shown.length < 2 || mode !== "tonemap";
    const showsAlpha = byId("alpha").checked && mode === "tonemap";
    const [low, high] = range.map(Number);
    return {shown, showsAlpha, mode, gain: 2 ** stops / this.white, curve, low, high};
  }
}
