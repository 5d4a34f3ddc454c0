// The list of open files: which one is displayed, and which one it is compared with.
import {byId, element, fillChoices} from "./panels.mjs";

/**
 * @typedef {object} OpenFile
 * @property {number} id
 * @property {File} file
 * @property {string} title its name, made unique
 * @property {Promise<import("./details.mjs").VideoInfo>} [opening] once the worker was asked
 */

export class OpenFiles {
  constructor() {
    /** @type {OpenFile[]} */
    this.all = [];
    /** @type {OpenFile | null} */
    this.current = null;
    /** @type {OpenFile | null} the file that was displayed before */
    this.other = null;
    this.lastId = 0;
  }

  /**
   * Adds files, and displays the first of them.
   * @param {File[]} files
   */
  add(files) {
    const first = this.all.length;
    for (const file of files) {
      let title = file.name;
      for (let copy = 2; this.all.some((each) => each.title === title); copy++)
        title = `${file.name} (${copy})`;
      this.all.push({id: ++this.lastId, file, title});
    }
    this.select(this.all[first]);
    if (files.length > 1) this.other = this.all[first + 1];
  }

  /** @param {OpenFile | null} chosen */
  select(chosen) {
    if (chosen !== this.current) [this.current, this.other] = [chosen, this.current];
    if (!this.other || !this.all.includes(this.other))
      this.other = this.all.find((each) => each !== chosen) || null;
    const index = chosen ? this.all.indexOf(chosen) : -1;
    fillChoices("files", this.all.map(({title}) => [element("b", title)]), index);
    byId("files-section").hidden = this.all.length < 2;
    document.title = chosen ? `${chosen.file.name} – gpucodec` : "gpucodec viewer";
  }

  /** @param {number} step */
  flip(step) {
    const {all, current} = this;
    if (current) this.select(all[(all.indexOf(current) + step + all.length) % all.length]);
  }

  closeCurrent() {
    this.all = this.all.filter((each) => each !== this.current);
    this.select(this.other);
  }

  /** @param {number} id */
  blobOf(id) {
    return this.all.find((each) => each.id === id)?.file || new Blob();
  }
}
