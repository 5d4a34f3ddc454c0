// The state of one open file: which array and channels are displayed, and with which settings.
import {defaultMode} from "./defaults.mjs";
import {byId, element, fillChoices, fillDefinitions, showStatistics} from "./panels.mjs";
import {namedError, showProblem} from "./problems.mjs";
import {WorkerClient, coalesced} from "./worker_client.mjs";
import {
  formatShort, channelNamesOf, formatExact, indentJson, printableName, restoredName, formatSize
} from "./formatting.mjs";

const MIDDLE_GREY = 0.18;
const MAX_RINGS = 50;
const MAX_FILE_BYTES = 2 ** 30;
const JPEG_SIGNATURE = "\xff\xd8";
const MATROSKA_SIGNATURE = "\x1a\x45\xdf\xa3";

/**
 * Returns a JPEG file's bytes. Any other file, which may be a huge video, is refused unread.
 * @param {File} file
 */
async function readJpeg(file) {
  const signature = String.fromCharCode(...new Uint8Array(await file.slice(0, 4).arrayBuffer()));
  if (signature === MATROSKA_SIGNATURE) {
    throw namedError(
      "VideoError",
      "if gpucodec wrote this video, each frame is a JPEG file with an HDR layer. Extract the " +
        "frames with `ffmpeg -i FILE -c copy %d.jpg` and open one of them here",
    );
  }
  // An empty file passes this test, so that the module reports it as damaged.
  if (!JPEG_SIGNATURE.startsWith(signature.slice(0, 2)))
    throw namedError("NotJpegError", "this page opens only the JPEG files that gpucodec writes");
  if (file.size > MAX_FILE_BYTES) throw namedError("LimitError", "the file is larger than 1 GiB");
  return file.arrayBuffer();
}

export class Viewer {
  /**
   * @param {File} file
   * @param {import("./viewport.mjs").Viewport} viewport
   */
  constructor(file, viewport) {
    this.file = file;
    this.viewport = viewport;
    this.worker = new WorkerClient(byId("worker").textContent || "");
    /** @type {Awaited<ReturnType<import("./worker_client.mjs").Jobs["open"]>> | null} */
    this.info = null;
    /** @type {import("./gpucodec.mjs").ArrayInfo | null} the array that the worker decoded */
    this.array = null;
    /** @type {import("./values.mjs").Statistics | null} of the displayed channels */
    this.statistics = null;
    /** @type {number[]} */
    this.shown = [];
    this.white = 1; // the value that is displayed as white at exposure 0
    this.pendingJobs = 0;
    this.refresh = coalesced(() => this.whileBusy(() => this.update()));
    this.probe = coalesced(() => this.showValue());
  }

  /** @param {() => Promise<void>} work */
  async whileBusy(work) {
    byId("stage").setAttribute("aria-busy", String(++this.pendingJobs > 0));
    await work().catch((error) => this.worker.isClosed || showProblem(error));
    if (this.worker.isClosed) return; // the page now belongs to another file
    byId("stage").setAttribute("aria-busy", String(--this.pendingJobs > 0));
  }

  open() {
    return this.whileBusy(async () => {
      const bytes = await readJpeg(this.file);
      const info = (this.info = await this.worker.call("open", bytes));
      const {arrays, metadataText, originalSize, suffix} = info;
      const labels =
        arrays.map(({name, type}) => [element("b", printableName(name)), element("small", type)]);
      fillChoices("arrays", labels);
      fillDefinitions("file-info", {
        Size: formatSize(this.file.size),
        Original: originalSize ? `${suffix}, ${formatSize(originalSize)}` : "none (arrays)",
        Profile: `${info.profile}, format ${info.formatVersion}`,
      });
      byId("metadata").textContent = metadataText === "{}" ? "None" : indentJson(metadataText);
      byId("save").textContent = originalSize ? "Save original" : `Save as ${suffix}`;
      if (info.isFollowed)
        byId("notice").textContent = "This is several JPEG files joined. Only the first is shown.";
      document.body.classList.add("is-open");
      await this.refresh();
    });
  }

  /**
   * Returns the index of the checked radio button in a group.
   * @param {string} id
   */
  checkedIndex(id) {
    return Number(/** @type {HTMLInputElement} */ (byId(id).querySelector(":checked")).value);
  }

  /** Decodes, measures and renders as far as needed for the picture to match the controls. */
  async update() {
    if (!this.info) return;
    const index = this.checkedIndex("arrays");
    const array = this.info.arrays[index];
    const names = channelNamesOf(array);
    const isNew = array !== this.array;
    if (isNew) {
      this.array = this.statistics = null;
      byId("problem").hidden = byId("controls").hidden = true;
      this.viewport.reset(array);
      await this.worker.call("decode", index);
      fillChoices(
        "channels", [["All"], ...names.map((name) => [name])], names.join() === "Y,A" ? 1 : 0
      );
      byId("channels").hidden = names.length === 1;
      byId("controls").hidden = false;
      this.array = array;
    }
    const channel = this.checkedIndex("channels") - 1;
    const shown = channel < 0 ? names.map((_, number) => number) : [channel];
    if (isNew || shown.join() !== this.shown.join()) {
      this.shown = shown;
      const statistics = (this.statistics = await this.worker.call("measure", shown));
      showStatistics(array, statistics);
      [byId("low").value, byId("high").value] = statistics.robustRange.map(formatShort);
      const {nonFinite} = statistics;
      this.viewport.rings =
        nonFinite.length > MAX_RINGS ? [] : nonFinite.map((n) => this.pixelAt(n));
      if (isNew) this.applyDefaults(array, statistics);
    }
    this.viewport.show(await this.worker.call("render", this.readSettings()));
  }

  /** @param {number} index */
  pixelAt(index) {
    const {width} = this.viewport.size;
    return {x: index % width, y: Math.floor(index / width)};
  }

  /**
   * Sets the controls to the defaults for an array.
   * @param {import("./gpucodec.mjs").ArrayInfo} array
   * @param {import("./values.mjs").Statistics} statistics
   */
  applyDefaults(array, statistics) {
    const {max, median} = statistics;
    const isInteger = /int|bool/.test(array.type);
    byId("mode").value = defaultMode(array, this.shown, statistics);
    byId("curve").value = isInteger ? "none" : max > 2 ? "filmic" : "srgb";
    this.white = !isInteger ? 1 : array.type === "uint8" ? 255 : max || 1;
    byId("exposure").value = "0";
    if (!isInteger && (median < 1 / 50 || median > 1)) this.exposeAutomatically();
  }

  exposeAutomatically() {
    const median = this.statistics ? this.statistics.median / this.white : 0;
    const stops = median
      ? Math.round(2 * Math.log2((byId("curve").value === "none" ? 0.5 : MIDDLE_GREY) / median)) / 2
      : 0;
    Object.assign(byId("exposure"), {min: Math.min(-16, stops - 8), max: Math.max(16, stops + 8)});
    byId("exposure").value = String(stops);
  }

  /** Reads the display settings from the controls, and hides the controls that do not apply. */
  readSettings() {
    const mode = byId("mode").value;
    const stops = Number(byId("exposure").value);
    byId("tonemap-controls").hidden = mode !== "tonemap";
    byId("colourmap-controls").hidden = mode !== "colourmap";
    byId("colour-bar").hidden = this.shown.length > 1;
    byId("stops").textContent = `${stops > 0 ? "+" : ""}${stops.toFixed(1)}`;
    const [low, high] = ["low", "high"].map((id) => Number(byId(id).value));
    return {
      shown: this.shown,
      mode,
      gain: 2 ** stops / this.white,
      curve: byId("curve").value,
      low,
      high
    };
  }

  async showValue() {
    const {array, viewport: {cursor}} = this;
    const probed = array && cursor && (await this.worker.call("probe", cursor).catch(() => null));
    if (!probed || array !== this.array) return byId("value").replaceChildren();
    const names = channelNamesOf(array);
    const fields = probed.numbers.map(
      (number, channel) => [names.length > 1 ? names[channel] : "=", formatExact(number)]
    );
    if (probed.rgbe) fields.push(["RGBE", probed.rgbe.join(" ")]);
    const spans = [["x", `${cursor.x}`], ["y", `${cursor.y}`], ...fields];
    byId("value").replaceChildren(
      ...spans.map(([name, text]) => element("span", element("i", name), ` ${text} `))
    );
  }

  /** Moves the cursor to the next pixel that is NaN or infinite. */
  goToNextNonFinite() {
    const {cursor, size} = this.viewport;
    const nonFinite = this.statistics ? this.statistics.nonFinite : [];
    const from = cursor ? cursor.y * size.width + cursor.x : -1;
    const later = nonFinite.filter((number) => number > from);
    if (nonFinite.length) this.viewport.pointAt(this.pixelAt([...later, ...nonFinite][0]));
  }

  save() {
    const {info} = this;
    return info && this.whileBusy(async () => {
      const {buffer, isExact} = await this.worker.call("restore");
      const blob = new Blob([buffer], {type: "application/octet-stream"});
      const link = Object.assign(document.createElement("a"), {
        href: URL.createObjectURL(blob), download: restoredName(this.file.name, info.suffix),
      });
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
      const caveat = isExact ? "" : " Its contents match the original’s, but its bytes differ.";
      byId("notice").textContent = `Restored and verified ${link.download}.${caveat}`;
    });
  }
}
