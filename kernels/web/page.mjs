// Connects the page's buttons, keys and dropped files to the file that is being viewed.
import {RAMP_STOPS} from "./paint.mjs";
import {byId} from "./panels.mjs";
import {Viewing} from "./viewing.mjs";
import {Viewport} from "./viewport.mjs";

/** @type {Viewing | null} */
let viewing = null;
const viewport = new Viewport(byId("picture"), byId("preview"), () => {
  byId("zoom").textContent = `${Math.round(100 * viewport.zoom)}%`;
  if (viewing) viewing.probe();
});

/** @param {FileList | null} files */
function view(files) {
  if (!files || !files.length) return;
  if (viewing) viewing.remote.close();
  viewing = null;
  viewport.showPreview(null);
  viewport.reset({width: 1, height: 1});
  document.body.classList.remove("is-open");
  byId("problem").hidden = byId("welcome").hidden = true;
  byId("value").textContent = byId("notice").textContent = "";
  byId("name").textContent = files[0].name;
  document.title = `${files[0].name} – gpucodec`;
  viewing = new Viewing(files[0], viewport);
  viewing.open().then(loadPreview);
  byId("picture").focus();
}

async function loadPreview() {
  const asked = viewing;
  if (!asked || !asked.info || viewport.preview || byId("preview-pane").hidden) return;
  const bitmap = await createImageBitmap(asked.file).catch(() => null);
  if (asked !== viewing) return;
  if (!bitmap) byId("notice").textContent = "This browser cannot decode the JPEG preview.";
  viewport.showPreview(bitmap);
}

function togglePreview() {
  byId("preview-pane").hidden = !byId("preview-pane").hidden;
  byId("compare").setAttribute("aria-pressed", String(!byId("preview-pane").hidden));
  loadPreview();
}

/**
 * Checks the radio button that many places further on.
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

/**
 * @type {Record<string, (current: Viewing) => void>} keys that change how the picture is painted
 */
const LOOK_KEYS = {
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
  "s": () => viewing && viewing.save(),
  "p": togglePreview,
  "n": () => viewing && viewing.findMark(),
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
 * Returns whether the key means anything.
 * @param {string} key
 */
function press(key) {
  if (KEYS[key]) {
    KEYS[key]();
  } else if (LOOK_KEYS[key] && viewing && viewing.info) {
    LOOK_KEYS[key](viewing);
    viewing.refresh();
  }
  return key in KEYS || key in LOOK_KEYS;
}

document.onkeydown = (event) => {
  const target = /** @type {HTMLInputElement} */ (event.target);
  const isShortcut = event.metaKey || (event.ctrlKey && !event.altKey);
  if (isShortcut || target.type === "number" || byId("help").open) return;
  if (ARROWS[event.key] && (target === byId("picture") || target === document.body)) {
    const [across, down] = ARROWS[event.key];
    const {x, y} = viewport.cursor || viewport.centre;
    if (event.shiftKey) viewport.panBy(100 * across, 100 * down);
    viewport.pointAt(event.shiftKey ? viewport.centre : {x: x + across, y: y + down});
    event.preventDefault();
  } else if (press(event.key)) {
    event.preventDefault();
  }
};

for (const button of document.querySelectorAll("button")) {
  button.onclick = () => void press(button.dataset.key || "");
}
byId("side").oninput = () => viewing && viewing.refresh();
byId("chooser").onchange = () => {
  view(byId("chooser").files);
  byId("chooser").value = "";
};
byId("ramp").style.background =
  `linear-gradient(90deg, ${RAMP_STOPS.map((stop) => `rgb(${stop})`)})`;

document.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.add("is-dragging");
};
document.ondragleave = () => document.body.classList.remove("is-dragging");
document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.remove("is-dragging");
  view(event.dataTransfer && event.dataTransfer.files);
};
