// The page's entry point. It connects the buttons, the keys and dropped files to the viewer.
import {byId} from "./panels.mjs";
import {COLOUR_MAP_STOPS} from "./colour_map.mjs";
import {Viewer} from "./viewer.mjs";

const viewer = new Viewer();
const {files, settings, timeline, viewport} = viewer;

function togglePreview() {
  byId("preview-pane").hidden = !byId("preview-pane").hidden;
  byId("compare").setAttribute("aria-pressed", String(!byId("preview-pane").hidden));
}

/**
 * Moves the selection in a group of radio buttons by `step`, and wraps around.
 * @param {string} id
 * @param {number} step
 */
function stepChoice(id, step) {
  const radios = [...byId(id).querySelectorAll("input")];
  const index = (radios.findIndex(({checked}) => checked) + step + radios.length) % radios.length;
  if (radios.length < 2 || byId(id).hidden) return;
  radios[index].checked = true;
  viewer.choose(id, index);
}

/** @param {string} id */
function stepOption(id) {
  const list = /** @type {HTMLSelectElement} */ (document.getElementById(id));
  const options = [...list.options].filter(({disabled}) => !disabled);
  options[(options.findIndex(({selected}) => selected) + 1) % options.length].selected = true;
  settings.record(id);
}

/** @param {number} stops */
function changeExposure(stops) {
  settings.stops = (settings.stops ?? Number(byId("exposure").value)) + stops;
}

/** @type {Record<string, () => unknown>} the keys that change what is displayed */
const DISPLAY_KEYS = {
  "e": () => changeExposure(0.5),
  "E": () => changeExposure(-0.5),
  "a": () => viewer.statistics && settings.exposeAutomatically(viewer.statistics),
  "r": () => (settings.stops = 0),
  "R": () => settings.reset(),
  "t": () => stepOption("curve"),
  "m": () => stepOption("mode"),
  "b": () => (byId("alpha").checked = !byId("alpha").checked),
  "c": () => stepChoice("channels", 1),
  "C": () => stepChoice("channels", -1),
  "]": () => stepChoice("arrays", 1),
  "[": () => stepChoice("arrays", -1),
  "x": () => files.flip(1),
  "X": () => files.flip(-1),
  "d": () => (viewer.showsDifference = !viewer.showsDifference),
  "p": togglePreview,
};

/** @type {Record<string, () => unknown>} */
const KEYS = {
  "o": () => byId("chooser").click(),
  "s": () => viewer.save(),
  "w": () => viewer.close(),
  "n": () => viewer.goToNextNonFinite(),
  "f": () => viewport.fit(),
  "1": () => viewport.zoomBy(1 / viewport.zoom),
  "+": () => viewport.zoomBy(2),
  "=": () => viewport.zoomBy(2),
  "-": () => viewport.zoomBy(0.5),
  " ": () => timeline.toggle(),
  ".": () => timeline.step(1),
  ",": () => timeline.step(-1),
  ">": () => timeline.step(10),
  "<": () => timeline.step(-10),
  "Home": () => timeline.step(-Infinity),
  "End": () => timeline.step(Infinity),
  "?": () => byId("help").showModal(),
};

/** @type {Record<string, [number, number]>} */
const ARROWS = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1]
};

/**
 * Runs a key's action, and returns whether the key has one.
 * @param {string} key
 */
function press(key) {
  if (KEYS[key]) {
    KEYS[key]();
  } else if (DISPLAY_KEYS[key]) {
    DISPLAY_KEYS[key]();
    viewer.refresh();
  }
  return key in KEYS || key in DISPLAY_KEYS;
}

/**
 * Returns whether a key has its own meaning in the control that has the focus.
 * @param {HTMLInputElement} target
 * @param {string} key
 */
function isForControl(target, key) {
  if (key === " ") return target.matches("button, select, pre, [type=checkbox]");
  if (key === "Home" || key === "End")
    return target.matches("input:not([type=radio]), select, pre");
  return target.type === "number";
}

document.onkeydown = (event) => {
  const target = /** @type {HTMLInputElement} */ (event.target);
  const isShortcut = event.metaKey || (event.ctrlKey && !event.altKey);
  if (isShortcut || isForControl(target, event.key) || byId("help").open) return;
  if (ARROWS[event.key] && (target === byId("picture") || target === document.body)) {
    const [dx, dy] = ARROWS[event.key];
    const {x, y} = viewport.cursor || viewport.centre;
    if (event.shiftKey) viewport.panBy(100 * dx, 100 * dy);
    viewport.pointAt(event.shiftKey ? viewport.centre : {x: x + dx, y: y + dy});
    event.preventDefault();
  } else if (press(event.key)) {
    event.preventDefault();
  }
};

for (const button of document.querySelectorAll("button")) {
  button.onclick = () => void press(button.dataset.key || "");
}
byId("side").oninput = ({target}) => {
  const {id, name, type, value} = /** @type {HTMLInputElement} */ (target);
  if (type === "radio") viewer.choose(name, Number(value));
  else settings.record(id);
  viewer.refresh();
};
byId("chooser").onchange = () => {
  viewer.open([...byId("chooser").files || []]);
  byId("chooser").value = "";
};
byId("colour-bar").style.background =
  `linear-gradient(90deg, ${COLOUR_MAP_STOPS.map((stop) => `rgb(${stop})`)})`;

document.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.add("is-dragging");
};
document.ondragleave = () => document.body.classList.remove("is-dragging");
document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.remove("is-dragging");
  viewer.open([...event.dataTransfer?.files || []]);
};
