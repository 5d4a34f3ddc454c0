// The page's entry point. It connects the buttons, the keys and dropped files to the viewer.
import {COLOUR_MAP_STOPS} from "./render.mjs";
import {byId} from "./panels.mjs";
import {Viewer} from "./viewer.mjs";
import {Viewport} from "./viewport.mjs";

/** @type {Viewer | null} */
let viewer = null;
const viewport = new Viewport(byId("picture"), byId("preview"), () => {
  byId("zoom").textContent = `${Math.round(100 * viewport.zoom)}%`;
  if (viewer) viewer.probe();
});

/** @param {FileList | null} files */
function openFile(files) {
  if (!files || !files.length) return;
  if (viewer) viewer.worker.close();
  viewer = null;
  viewport.showPreview(null);
  viewport.reset({width: 1, height: 1});
  document.body.classList.remove("is-open");
  byId("problem").hidden = byId("welcome").hidden = true;
  byId("value").textContent = byId("notice").textContent = "";
  byId("name").textContent = files[0].name;
  document.title = `${files[0].name} – gpucodec`;
  viewer = new Viewer(files[0], viewport);
  viewer.open().then(loadPreview);
  byId("picture").focus();
}

async function loadPreview() {
  const requester = viewer;
  if (!requester || !requester.info || viewport.preview || byId("preview-pane").hidden) return;
  const bitmap = await createImageBitmap(requester.file).catch(() => null);
  if (requester !== viewer) return;
  if (!bitmap) byId("notice").textContent = "This browser cannot decode the JPEG preview.";
  viewport.showPreview(bitmap);
}

function togglePreview() {
  byId("preview-pane").hidden = !byId("preview-pane").hidden;
  byId("compare").setAttribute("aria-pressed", String(!byId("preview-pane").hidden));
  loadPreview();
}

/**
 * Moves the selection in a group of radio buttons by `step`, and wraps around.
 * @param {string} id
 * @param {number} step
 */
function stepChoice(id, step) {
  const radios = [...byId(id).querySelectorAll("input")];
  const next =
    radios[(radios.findIndex(({checked}) => checked) + step + radios.length) % radios.length];
  if (!next) return;
  next.checked = true;
  next.scrollIntoView({block: "nearest"});
}

/** @param {string} id */
function stepOption(id) {
  const list = /** @type {HTMLSelectElement} */ (document.getElementById(id));
  list.selectedIndex = (list.selectedIndex + 1) % list.length;
}

/** @type {Record<string, (current: Viewer) => void>} the keys that change the display */
const DISPLAY_KEYS = {
  "e": () => byId("exposure").stepUp(5),
  "E": () => byId("exposure").stepDown(5),
  "a": (current) => current.exposeAutomatically(),
  "r": () => (byId("exposure").value = "0"),
  "t": () => stepOption("curve"),
  "m": () => stepOption("mode"),
  "c": () => stepChoice("channels", 1),
  "C": () => stepChoice("channels", -1),
  "]": () => stepChoice("arrays", 1),
  "[": () => stepChoice("arrays", -1),
};

/** @type {Record<string, () => void>} */
const KEYS = {
  "o": () => byId("chooser").click(),
  "s": () => viewer && viewer.save(),
  "p": togglePreview,
  "n": () => viewer && viewer.goToNextNonFinite(),
  "f": () => viewport.fit(),
  "1": () => viewport.zoomBy(1 / viewport.zoom),
  "+": () => viewport.zoomBy(2),
  "=": () => viewport.zoomBy(2),
  "-": () => viewport.zoomBy(0.5),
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
  } else if (DISPLAY_KEYS[key] && viewer && viewer.info) {
    DISPLAY_KEYS[key](viewer);
    viewer.refresh();
  }
  return key in KEYS || key in DISPLAY_KEYS;
}

document.onkeydown = (event) => {
  const target = /** @type {HTMLInputElement} */ (event.target);
  const isShortcut = event.metaKey || (event.ctrlKey && !event.altKey);
  if (isShortcut || target.type === "number" || byId("help").open) return;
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
byId("side").oninput = () => viewer && viewer.refresh();
byId("chooser").onchange = () => {
  openFile(byId("chooser").files);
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
  openFile(event.dataTransfer && event.dataTransfer.files);
};
