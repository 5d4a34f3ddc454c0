// Fills the page's lists and its histogram. Strings from a file are inserted as text, never as
// markup.
import {formatExact, formatRange, formatShort} from "./formatting.mjs";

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
 * Fills a group of radio buttons, and checks the one at index `checked`. If the labels are the same
 * as before, the buttons stay, so that they keep the focus.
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
  const texts = (/** @type {ParentNode} */ parent) =>
    JSON.stringify([...parent.children].map(({textContent}) => textContent));
  const group = byId(id);
  if (texts(choices) !== texts(group)) group.replaceChildren(choices);
  const radio = group.querySelectorAll("input")[checked];
  if (!radio) return;
  radio.checked = true;
  if (group.dataset.checked === String(checked)) return;
  group.dataset.checked = String(checked);
  // Only the list scrolls, and not the panel, in which the user may be watching something else.
  const {offsetTop, offsetHeight} = /** @type {HTMLElement} */ (radio.parentElement);
  group.scrollTop =
    Math.min(Math.max(group.scrollTop, offsetTop + offsetHeight - group.clientHeight), offsetTop);
}

/** @param {string[][]} entries pairs of a term and its text */
export function definitions(entries) {
  const list = element("dl");
  for (const [term, text] of entries)
    list.append(element("div", element("dt", term), element("dd", text)));
  return list;
}

/**
 * @param {string} id
 * @param {Record<string, string>} entries
 */
export function fillDefinitions(id, entries) {
  byId(id).replaceChildren(...definitions(Object.entries(entries)).children);
}

/**
 * @param {import("./settings.mjs").Decoded} array
 * @param {import("./values.mjs").Statistics} statistics
 */
export function showStatistics({type, dataWindow, displayWindow, isDifference}, statistics) {
  const {histogram, min, max, longRange, mean, nans, infinities, differing} = statistics;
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
  const [low, high] = formatRange([histogram.low, histogram.high]);
  byId("axis").replaceChildren(...[low, scale, high].map((text) => element("span", text)));
  const extreme = (/** @type {number} */ value) =>
    (Number.isNaN(value) || (/int/.test(type) && !Number.isSafeInteger(value))
      ? formatShort(value) : formatExact(value, type));
  const [data, display] = [dataWindow, displayWindow].map(({x, y, width, height}) =>
    `${width} × ${height}${x || y ? ` at ${x}, ${y}` : ""}`);
  fillDefinitions("statistics", {
    ...(isDifference && {Differing: differing ? `${differing} of the pixels` : "no pixel"}),
    Minimum: longRange ? String(longRange[0]) : extreme(min),
    Maximum: longRange ? String(longRange[1]) : extreme(max),
    Mean: formatShort(mean),
    Pixels: data,
    ...(display !== data && {"Display window": display}),
  });
  byId("nans").textContent = `${nans} NaN`;
  byId("infinities").textContent = `${infinities} infinite`;
  byId("non-finite").hidden = !nans && !infinities;
}
