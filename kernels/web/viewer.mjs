// Keeps the picture and the panels in step with the open files, the timeline and the settings.
import {showDetails} from "./details.mjs";
import {printableName, restoredName} from "./formatting.mjs";
import {bitmapOfJpeg} from "./jpeg.mjs";
import {namedError} from "./messages.mjs";
import {OpenFiles} from "./open_files.mjs";
import {byId, element, fillChoices, showStatistics} from "./panels.mjs";
import {showProblem} from "./problems.mjs";
import {Readout} from "./readout.mjs";
import {Settings} from "./settings.mjs";
import {Timeline} from "./timeline.mjs";
import {Viewport} from "./viewport.mjs";
import {WorkerClient, coalesced} from "./worker_client.mjs";

/** @typedef {import("./open_files.mjs").OpenFile} OpenFile */

/**
 * @typedef {object} Loaded what could be read of a file, or of a video's current frame
 * @property {OpenFile} file
 * @property {import("./details.mjs").VideoInfo} video
 * @property {import("./worker.mjs").Place} place
 * @property {import("./details.mjs").Contents | null} contents
 * @property {unknown} error why there are no contents
 */

const MAX_RINGS = 50;
const MEASURING_PERIOD = 1000; // milliseconds

/**
 * Remembers the latest result of a step, and repeats the step only when its key changes.
 * @template Result
 */
class Step {
  constructor() {
    this.key = "";
    /** @type {Result | null} */
    this.result = null;
  }

  /**
   * @param {unknown} parts of the key
   * @param {() => Promise<Result>} run
   */
  async resultFor(parts, run) {
    const key = JSON.stringify(parts);
    if (key === this.key && this.result) return this.result;
    this.key = "";
    const result = await run();
    Object.assign(this, {key, result});
    return result;
  }
}

export class Viewer {
  constructor() {
    this.refresh = coalesced(() => this.whileBusy(() => this.update()));
    this.probe = coalesced(() => this.readout.update());
    this.viewport = new Viewport(byId("picture"), byId("preview"), () => {
      byId("zoom").textContent = `${Math.round(100 * this.viewport.zoom)}%`;
      this.probe();
    });
    this.files = new OpenFiles();
    this.settings = new Settings();
    this.timeline = new Timeline(this.refresh);
    /** @type {Readout} */
    this.readout = new Readout(this.viewport);
    this.worker = this.newWorker();
    this.showsDifference = false;
    this.pendingJobs = 0;
    /** @type {Loaded | null} what is on the screen */
    this.loaded = null;
    /** @type {string[]} */
    this.channelNames = [];
    /** @type {Step<Loaded>} */
    this.loading = new Step();
    /** @type {Step<import("./settings.mjs").Decoded>} */
    this.decoding = new Step();
    /** @type {Step<import("./values.mjs").Statistics>} */
    this.measuring = new Step();
    /** @type {Step<ImageBitmap | null>} */
    this.previewing = new Step();
  }

  newWorker() {
    return new WorkerClient(byId("worker").textContent || "", (id) => this.files.blobOf(id));
  }

  /** @param {() => Promise<void>} work */
  async whileBusy(work) {
    byId("stage").setAttribute("aria-busy", String(++this.pendingJobs > 0));
    await work().catch((error) => this.files.current && showProblem(error));
    byId("stage").setAttribute("aria-busy", String(--this.pendingJobs > 0));
  }

  /** @param {File[]} files */
  open(files) {
    if (!files.length) return;
    this.files.add(files);
    byId("welcome").hidden = true;
    byId("picture").focus();
    this.refresh();
  }

  close() {
    const {current} = this.files;
    if (!current) return;
    this.files.closeCurrent();
    if (this.files.current) {
      this.worker.call("close", current.id).catch(() => {});
    } else {
      this.worker.close();
      this.worker = this.newWorker();
      this.settings.chosen.clear();
      this.timeline.wanted = 0;
    }
    this.refresh();
  }

  /**
   * @param {OpenFile} file
   * @param {number} wanted the frame, if the file is a video that has so many
   * @returns {Promise<Loaded>}
   */
  async load(file, wanted) {
    const {id} = file;
    file.opening = file.opening || this.worker.call("open", {id, size: file.file.size});
    const failed = {file, video: null, place: {id, frame: 0}, contents: null};
    return file.opening.then(async (video) => {
      const place = {id, frame: video ? Math.max(0, Math.min(wanted, video.length - 1)) : 0};
      if (video && !video.length)
        return {...failed, video, error: namedError("EmptyVideoError", "open it again later")};
      return this.worker.call("describe", place).then(
        (contents) => ({file, video, place, contents, error: null}),
        (error) => ({...failed, video, place, error}));
    }, (error) => ({...failed, error}));
  }

  /**
   * Returns the picture that the user chose, or else the file's first.
   * @param {Loaded} loaded
   */
  chosenPicture({contents, error}, name = this.settings.array) {
    if (!contents) throw error;
    const picture = contents.pictures.find((each) => each.name === name) || contents.pictures[0];
    if (picture) return picture;
    throw namedError("NoPictureError", "its values are in the side panel");
  }

  /** Loads, decodes, measures and renders as far as needed for the page to match the controls. */
  async update() {
    const {current, other} = this.files;
    this.showsDifference = this.showsDifference && Boolean(other);
    byId("difference").setAttribute("aria-pressed", String(this.showsDifference));
    if (!current) return this.showWelcome();
    const {wanted} = this.timeline;
    const loaded =
      await this.loading.resultFor([current.id, wanted], () => this.load(current, wanted));
    let present;
    try {
      present = await this.preparePicture(loaded, this.showsDifference ? other : null);
    } catch (error) {
      present = await this.preparePreview(loaded, error);
    }
    const preview = byId("preview-pane").hidden ? null : await this.previewOf(loaded);
    if (loaded.contents) await this.timeline.waitUntilDue(wanted, loaded.contents.seconds);
    if (current !== this.files.current) return; // another update follows
    this.showFile(loaded);
    present();
    // A frame's preview always covers the display window.
    const isPlaced = loaded.contents && !loaded.video && !this.readout.isEmpty;
    this.viewport.showPreview(preview, (isPlaced && loaded.contents?.previewWindow) || null);
    this.timeline.onShown(loaded.place.frame, loaded.contents && loaded.contents.seconds);
  }

  showWelcome() {
    this.loaded = null;
    this.clearPicture();
    this.timeline.setLength(0);
    document.body.classList.remove("is-open");
    byId("problem").hidden = true;
    byId("welcome").hidden = false;
    byId("name").textContent = "";
  }

  clearPicture() {
    this.readout.isEmpty = byId("controls").hidden = true;
    this.viewport.show([]);
    this.viewport.rings = [];
  }

  /** @param {Loaded} loaded */
  showFile(loaded) {
    const {file, video, contents} = loaded;
    const pictures = contents ? contents.pictures : [];
    const labels =
      pictures.map(({name, type}) => [element("b", printableName(name)), element("small", type)]);
    const chosen = pictures.findIndex(({name}) => name === this.settings.array);
    fillChoices("arrays", labels, Math.max(chosen, 0));
    byId("arrays-section").hidden = !pictures.length;
    if (loaded === this.loaded) return;
    this.loaded = loaded;
    document.body.classList.add("is-open");
    byId("name").textContent = file.title; // only now, so that it always names the picture
    this.timeline.setLength(video ? video.length : 0);
    showDetails(file.file.size, video, contents);
    byId("notice").textContent =
      contents?.isFollowed ? "This is several JPEG files joined. Only the first is shown." : "";
  }

  /**
   * Decodes the chosen picture, less the same picture of another file if one is given.
   * @param {Loaded} loaded
   * @param {OpenFile | null} other
   */
  async decode(loaded, other) {
    const {name} = this.chosenPicture(loaded);
    const subject = {...loaded.place, name};
    const second =
      other && await this.load(other, loaded.video ? loaded.place.frame : this.timeline.wanted);
    const less = second && this.subtracted(loaded, second, name);
    const key = [subject, less];
    const array = await this.decoding.resultFor(key, () => {
      this.readout.source = null;
      return this.worker.call("decode", {subject, less});
    });
    return {array, key, second, otherName: less ? less.name : name};
  }

  /**
   * Returns the other file's picture of the same name. If each file has only one picture, those
   * match by any name.
   * @param {Loaded} first
   * @param {Loaded} second
   * @param {string} name
   */
  subtracted(first, second, name) {
    const refuse = (/** @type {string} */ cause) =>
      namedError("MismatchError", `“${second.file.title}” ${cause}`);
    if (first.video && second.video && second.place.frame !== first.place.frame)
      throw refuse(`has no frame ${first.place.frame}`);
    if (!second.contents) throw refuse("cannot be read; flip to it to see why");
    const {pictures} = second.contents;
    const isOnly = pictures.length === 1 && first.contents?.pictures.length === 1;
    const picture = isOnly ? pictures[0] : pictures.find((each) => each.name === name);
    if (!picture) throw refuse(`has no picture named “${printableName(name)}”`);
    return {...second.place, name: picture.name, title: second.file.title};
  }

  /**
   * Renders the chosen picture, and returns the function that puts it on the screen.
   * @param {Loaded} loaded
   * @param {OpenFile | null} other
   */
  async preparePicture(loaded, other) {
    const {worker, viewport} = this;
    const {isJpeg} = this.chosenPicture(loaded);
    const {array, key, second, otherName} = await this.decode(loaded, other);
    const {names, dataWindow} = array;
    const shown = this.settings.shownOf(names);
    const source = `${loaded.file.id} ${other?.id}`;
    // Measuring takes longer than decoding, so playback repeats it only now and then.
    const {isPlaying} = this.timeline;
    const occasion = [source, array.name, names, Math.floor(performance.now() / MEASURING_PERIOD)];
    const statistics = await this.measuring.resultFor(
      [isPlaying ? occasion : key, shown], () => worker.call("measure", shown));
    const settings = this.settings.apply(source, array, statistics, shown);
    const tiles = await worker.call("render", settings);
    return () => {
      this.channelNames = names;
      const isAll = shown.length === names.length;
      fillChoices("channels", [["All"], ...names.map((name) => [name])], isAll ? 0 : shown[0] + 1);
      byId("channels").hidden = names.length === 1;
      showStatistics(array, statistics);
      const kind = isJpeg ? "Camera’s JPEG, 8 bits" : "HDR layer";
      const [ours, theirs] = [array.name, otherName]
        .map((name) => (otherName === array.name ? "" : `: ${printableName(name)}`));
      setCaption(second ? `${titleOf(loaded)}${ours} − ${titleOf(second)}${theirs}` : kind, false);
      byId("problem").hidden = true;
      this.readout.isEmpty = byId("controls").hidden = false;
      this.readout.source = {worker, names, shown};
      const {nonFinite} = statistics;
      viewport.setWindows(dataWindow, array.displayWindow);
      const ringed = isPlaying || nonFinite.length > MAX_RINGS ? [] : nonFinite;
      viewport.rings = ringed.map((index) => viewport.pixelAt(index));
      viewport.show(tiles, Boolean(array.alpha || array.palette));
    };
  }

  /** @param {Loaded} loaded */
  previewOf({place}) {
    return this.previewing.resultFor(
      place, () => this.worker.call("jpeg", place).then(bitmapOfJpeg).catch(() => null));
  }

  /**
   * Returns the function that shows an error, and the JPEG preview in the picture's place.
   * @param {Loaded} loaded
   * @param {unknown} error
   */
  async preparePreview(loaded, error) {
    const {name} = /** @type {Error} */ (error);
    const isUndecoded = !/Mismatch|NoPicture/.test(name);
    const preview = isUndecoded ? await this.previewOf(loaded) : null;
    const bitmap = preview && await createImageBitmap(preview); // the viewport closes its tiles
    return () => {
      this.clearPicture();
      setCaption(bitmap ? "8-bit JPEG preview only, not the HDR layer" : "", true);
      showProblem(error, Boolean(bitmap));
      if (!bitmap || name !== "BackendUnavailableError") this.timeline.setPlaying(false);
      if (!bitmap) return;
      const whole = {x: 0, y: 0, width: bitmap.width, height: bitmap.height};
      this.viewport.setWindows(whole, whole);
      this.viewport.show([{x: 0, y: 0, bitmap}]);
    };
  }

  /**
   * Records the user's choice in a group of radio buttons.
   * @param {string} group
   * @param {number} index
   */
  choose(group, index) {
    if (group === "files") this.files.select(this.files.all[index]);
    if (group === "channels") this.settings.channel = this.channelNames[index - 1] ?? null;
    if (group === "arrays")
      this.settings.array = this.loaded?.contents?.pictures[index].name ?? null;
  }

  /** The statistics of the displayed channels, if a picture is displayed. */
  get statistics() {
    return this.readout.isEmpty ? null : this.measuring.result;
  }

  /** Moves the cursor to the next pixel that is NaN or infinite. */
  goToNextNonFinite() {
    const {viewport} = this;
    const pixels = (this.statistics?.nonFinite || []).map((index) => viewport.pixelAt(index));
    const {cursor} = viewport;
    const later = pixels.find(({x, y}) => !cursor || (y - cursor.y || x - cursor.x) > 0);
    if (pixels.length) viewport.pointAt(later || pixels[0]);
  }

  save() {
    const {loaded} = this;
    return loaded?.contents && this.whileBusy(async () => {
      const {buffer, isExact, suffix} = await this.worker.call("restore", loaded.place);
      const {name} = loaded.file.file;
      const number = String(loaded.place.frame).padStart(6, "0");
      const stem = loaded.video ? `${name.replace(/\.[^.]*$/, "")}-${number}` : name;
      const blob = new Blob([buffer], {type: "application/octet-stream"});
      const link = Object.assign(document.createElement("a"), {
        href: URL.createObjectURL(blob), download: restoredName(stem, suffix),
      });
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
      const caveat = isExact ? "" : " Its contents match the original’s, but its bytes differ.";
      byId("notice").textContent = `Restored and verified ${link.download}.${caveat}`;
    });
  }
}

/** @param {Loaded} loaded */
function titleOf({file, video, place}) {
  return video ? `${file.title} [${place.frame}]` : file.title;
}

/**
 * @param {string} text
 * @param {boolean} isWarning
 */
function setCaption(text, isWarning) {
  byId("caption").textContent = text;
  byId("caption").hidden = !text;
  byId("caption").classList.toggle("warning", isWarning);
}
