// Fills the page's lists and its histogram. Strings from a file are inserted as text, never as
// markup.
import {formatShort} from "./formatting.mjs";

const CHANNEL_COLOURS = ["#c8484880", "#48b05880", "#4878e080"];

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLInputElement & HTMLCanvasElement & HTMLDialogElement} */ (
    document.getElementById(id)
  );
}

/**
 * @param {string} tag
 * @param {(string | Node)[]} children
 */
export function element(tag, ...children) {
  const created = document.createElement(tag);
  created.append(...children);
  return created;
}

/**
 * Fills a group of radio buttons, and checks the one at index `checked`.
 * @param {string} id
 * @param {(string | Node)[][]} labels
 * @param {number} checked
 */
export function fillChoices(id, labels, checked = 0) {
  const choices = document.createDocumentFragment();
  labels.forEach((label, number) => {
    const radio = {type: "radio", name: id, value: number, checked: number === checked};
    const input = Object.assign(element("input"), radio);
    choices.append(element("label", input, element("span", ...label)));
  });
  byId(id).replaceChildren(choices);
}

/**
 * @param {string} id
 * @param {Record<string, string>} entries
 */
export function fillDefinitions(id, entries) {
  byId(id).replaceChildren(
    ...Object.entries(entries).flatMap(([term, text]) => [element("dt", term), element("dd", text)])
  );
}

/**
 * @param {{width: number, height: number}} size
 * @param {import("./values.mjs").Statistics} statistics
 */
export function showStatistics(size, {histogram, min, max, mean, nans, infinities}) {
  const canvas = byId("histogram");
  const context = canvas.getContext("2d");
  if (!context) return;
  context.clearRect(0, 0, canvas.width, canvas.height);
  context.globalCompositeOperation = "lighter";
  const tallest = Math.max(1, ...histogram.counts.map((bins) => Math.max(...bins)));
  histogram.counts.forEach((bins, channel) => {
    context.fillStyle = histogram.counts.length > 1 ? CHANNEL_COLOURS[channel] : "#9aa4b2";
    const width = canvas.width / bins.length;
    bins.forEach((count, bin) => {
      const height = Math.ceil(canvas.height * Math.sqrt(count / tallest));
      context.fillRect(bin * width, canvas.height - height, width, height);
    });
  });
  const scale = histogram.isLog ? "logarithmic" : "linear";
  const axis = [formatShort(histogram.low), scale, formatShort(histogram.high)];
  byId("axis").replaceChildren(...axis.map((text) => element("span", text)));
  fillDefinitions("statistics", {
    Minimum: formatShort(min),
    Maximum: formatShort(max),
    Mean: formatShort(mean),
    Pixels: `${size.width} × ${size.height}`,
  });
  byId("nans").textContent = `${nans} NaN`;
  byId("infinities").textContent = `${infinities} infinite`;
  byId("non-finite").hidden = !nans && !infinities;
}
