// One file that is being viewed: which array and channels are shown, and how.
import {defaultMode} from "./defaults.mjs";
import {byId, element, fillChoices, fillFacts, showStatistics} from "./panels.mjs";
import {namedError, showProblem} from "./problems.mjs";
import {Remote, coalesced} from "./remote.mjs";
import {
  briefly, channelNamesOf, exactly, indented, printableName, restoredName, sizeText
} from "./texts.mjs";

const MIDDLE_GREY = 0.18;
const MOST_RINGS = 50;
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

export class Viewing {
  /**
   * @param {File} file
   * @param {import("./viewport.mjs").Viewport} viewport
   */
  constructor(file, viewport) {
    this.file = file;
    this.viewport = viewport;
    this.remote = new Remote(byId("worker").textContent || "");
    /** @type {Awaited<ReturnType<import("./remote.mjs").Jobs["open"]>> | null} */
    this.info = null;
    /** @type {import("./gpucodec.mjs").ArrayInfo | null} the one that the worker has decoded */
    this.array = null;
    /** @type {import("./values.mjs").Statistics | null} of the channels that are shown */
    this.statistics = null;
    /** @type {number[]} */
    this.shown = [];
    this.unit = 1; // the value that is white with no exposure
    this.jobs = 0;
    this.refresh = coalesced(() => this.whileBusy(() => this.catchUp()));
    this.probe = coalesced(() => this.showValue());
  }

  /** @param {() => Promise<void>} work */
  async whileBusy(work) {
    byId("stage").setAttribute("aria-busy", String(++this.jobs > 0));
    await work().catch((error) => this.remote.isClosed || showProblem(error));
    if (this.remote.isClosed) return; // the page now belongs to another file
    byId("stage").setAttribute("aria-busy", String(--this.jobs > 0));
  }

  open() {
    return this.whileBusy(async () => {
      const bytes = await readJpeg(this.file);
      const info = (this.info = await this.remote.call("open", bytes));
      const {arrays, metadataText, originalSize, suffix} = info;
      const labels =
        arrays.map(({name, type}) => [element("b", printableName(name)), element("small", type)]);
      fillChoices("arrays", labels);
      fillFacts("facts", {
        Size: sizeText(this.file.size),
        Original: originalSize ? `${suffix}, ${sizeText(originalSize)}` : "arrays, not a file",
        Profile: `${info.profile}, format ${info.formatVersion}`,
      });
      byId("metadata").textContent = metadataText === "{}" ? "None" : indented(metadataText);
      byId("save").textContent = originalSize ? "Save original" : `Save as ${suffix}`;
      if (info.isFollowed)
        byId("notice").textContent = "This is several JPEG files joined. Only the first is shown.";
      document.body.classList.add("is-open");
      await this.refresh();
    });
  }

  /**
   * Returns the number of the radio button that is checked.
   * @param {string} id
   */
  chosen(id) {
    return Number(/** @type {HTMLInputElement} */ (byId(id).querySelector(":checked")).value);
  }

  /** Does whatever is left before the picture is as the controls say. */
  async catchUp() {
    if (!this.info) return;
    const index = this.chosen("arrays");
    const array = this.info.arrays[index];
    const names = channelNamesOf(array);
    const isNew = array !== this.array;
    if (isNew) {
      this.array = this.statistics = null;
      byId("problem").hidden = byId("controls").hidden = true;
      this.viewport.reset(array);
      await this.remote.call("decode", index);
      fillChoices(
        "channels", [["All"], ...names.map((name) => [name])], names.join() === "Y,A" ? 1 : 0
      );
      byId("channels").hidden = names.length === 1;
      byId("controls").hidden = false;
      this.array = array;
    }
    const channel = this.chosen("channels") - 1;
    const shown = channel < 0 ? names.map((_, number) => number) : [channel];
    if (isNew || shown.join() !== this.shown.join()) {
      this.shown = shown;
      const statistics = (this.statistics = await this.remote.call("measure", shown));
      showStatistics(array, statistics);
      [byId("low").value, byId("high").value] = statistics.usual.map(briefly);
      this.viewport.rings =
        statistics.marked.length > MOST_RINGS ? [] : statistics.marked.map((n) => this.pixelAt(n));
      if (isNew) this.chooseLook(array, statistics);
    }
    this.viewport.show(await this.remote.call("paint", this.look()));
  }

  /** @param {number} number */
  pixelAt(number) {
    const {width} = this.viewport.size;
    return {x: number % width, y: Math.floor(number / width)};
  }

  /**
   * Sets the controls to what suits such an array.
   * @param {import("./gpucodec.mjs").ArrayInfo} array
   * @param {import("./values.mjs").Statistics} statistics
   */
  chooseLook(array, statistics) {
    const {most, median} = statistics;
    const isInteger = /int|bool/.test(array.type);
    byId("mode").value = defaultMode(array, this.shown, statistics);
    byId("curve").value = isInteger ? "none" : most > 2 ? "filmic" : "srgb";
    this.unit = !isInteger ? 1 : array.type === "uint8" ? 255 : most || 1;
    byId("exposure").value = "0";
    if (!isInteger && (median < 1 / 50 || median > 1)) this.exposeAutomatically();
  }

  exposeAutomatically() {
    const median = this.statistics ? this.statistics.median / this.unit : 0;
    const stops = median
      ? Math.round(2 * Math.log2((byId("curve").value === "none" ? 0.5 : MIDDLE_GREY) / median)) / 2
      : 0;
    Object.assign(byId("exposure"), {min: Math.min(-16, stops - 8), max: Math.max(16, stops + 8)});
    byId("exposure").value = String(stops);
  }

  /** Returns the look that the controls say, and shows only those that count. */
  look() {
    const mode = byId("mode").value;
    const stops = Number(byId("exposure").value);
    byId("light-controls").hidden = mode !== "light";
    byId("range-controls").hidden = mode !== "range";
    byId("ramp").hidden = this.shown.length > 1;
    byId("stops").textContent = `${stops > 0 ? "+" : ""}${stops.toFixed(1)}`;
    const [low, high] = ["low", "high"].map((id) => Number(byId(id).value));
    return {
      shown: this.shown,
      mode,
      gain: 2 ** stops / this.unit,
      curve: byId("curve").value,
      low,
      high
    };
  }

  async showValue() {
    const {array, viewport: {cursor}} = this;
    const probed = array && cursor && (await this.remote.call("probe", cursor).catch(() => null));
    if (!probed || array !== this.array) return byId("value").replaceChildren();
    const names = channelNamesOf(array);
    const fields = probed.numbers.map(
      (number, channel) => [names.length > 1 ? names[channel] : "=", exactly(number)]
    );
    if (probed.rgbe) fields.push(["RGBE", probed.rgbe.join(" ")]);
    const spans = [["x", `${cursor.x}`], ["y", `${cursor.y}`], ...fields];
    byId("value").replaceChildren(
      ...spans.map(([name, text]) => element("span", element("i", name), ` ${text} `))
    );
  }

  /** Moves the cursor to the next pixel that is NaN or infinite. */
  findMark() {
    const {cursor, size} = this.viewport;
    const marked = this.statistics ? this.statistics.marked : [];
    const from = cursor ? cursor.y * size.width + cursor.x : -1;
    const later = marked.filter((number) => number > from);
    if (marked.length) this.viewport.pointAt(this.pixelAt([...later, ...marked][0]));
  }

  save() {
    const {info} = this;
    return info && this.whileBusy(async () => {
      const {buffer, isExact} = await this.remote.call("restore");
      const blob = new Blob([buffer], {type: "application/octet-stream"});
      const link = Object.assign(document.createElement("a"), {
        href: URL.createObjectURL(blob), download: restoredName(this.file.name, info.suffix),
      });
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
      const caveat = isExact ? "" : " Its contents match the original’s, but its bytes differ.";
      byId("notice").textContent = `Restored and checked ${link.download}.${caveat}`;
    });
  }
}
