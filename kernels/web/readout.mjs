// Shows pixels' values: under the cursor, and inside each pixel at high zoom.
import {byId, element} from "./panels.mjs";

const MAX_LINES = 4; // of text in one pixel

export class Readout {
  /** @param {import("./viewport.mjs").Viewport} viewport */
  constructor(viewport) {
    this.viewport = viewport;
    /**
     * @type {{worker: import("./worker_client.mjs").WorkerClient, names: string[],
     *   shown: number[]} | null} set while the worker's decoded array is the one on the screen
     */
    this.source = null;
    this.isEmpty = true; // whether the screen shows no decoded array
  }

  async update() {
    const {source, viewport} = this;
    if (this.isEmpty) return byId("value").replaceChildren();
    if (!source) return;
    const {worker, names, shown} = source;
    const {cursor} = viewport;
    const region = viewport.regionToLabel();
    const all = names.map((_, channel) => channel);
    const [probed, pixels] = await Promise.all([
      cursor && worker.call("probe", {...cursor, width: 1, height: 1, shown: all}),
      region && worker.call("probe", {...region, shown: shown.slice(0, MAX_LINES)}),
    ]).catch(() => []);
    if (source !== this.source) return;
    viewport.showLabels(region && pixels ? {region, lines: pixels.map(({texts}) => texts)} : null);
    if (!cursor || !probed) return byId("value").replaceChildren();
    const [{texts, rgbe}] = probed;
    const fields = [
      ["x", `${cursor.x}`],
      ["y", `${cursor.y}`],
      ...texts.map((text, channel) => [names.length > 1 ? names[channel] : "=", text]),
      ...(rgbe ? [["RGBE", rgbe]] : []),
    ];
    byId("value").replaceChildren(
      ...fields.map(([name, text]) => element("span", element("i", name), ` ${text} `))
    );
  }
}
