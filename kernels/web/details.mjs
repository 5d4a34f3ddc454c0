// Fills the side panel's sections about a file, a video and a frame.
import {formatClock, formatSize, indentJson, printableName} from "./formatting.mjs";
import {byId, definitions, element, fillDefinitions} from "./panels.mjs";

/** @typedef {import("./worker_client.mjs").Jobs} Jobs */
/** @typedef {Awaited<ReturnType<Jobs["describe"]>>} Contents */
/** @typedef {Awaited<ReturnType<Jobs["open"]>>} VideoInfo */

const YEAR_2000 = 946684800n * 10n ** 9n; // an earlier time is surely not counted from 1970
const OTHER_METADATA =
  "Not shown: this frame comes from a joined video, whose metadata differs from the first one’s.";

/** @param {string} text */
function scrollable(text) {
  return Object.assign(element("pre", text), {tabIndex: 0});
}

/**
 * Replaces an element's children, unless their text is the same. That keeps the user's scrolling
 * and selection from one frame to the next.
 * @param {string} id
 * @param {HTMLElement[]} children
 */
function fillIfChanged(id, children) {
  if (byId(id).textContent !== children.map(({textContent}) => textContent).join(""))
    byId(id).replaceChildren(...children);
}

/**
 * @param {string} id
 * @param {string} text
 */
function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/**
 * Shows a frame's time and small values.
 * @param {Contents | null} contents
 * @param {VideoInfo} video
 */
function showFrameDetails(contents, video) {
  const timeNs = contents ? contents.timeNs : null;
  const hasDate = timeNs !== null && timeNs > YEAR_2000;
  const date = hasDate ? new Date(Number(timeNs / 10n ** 6n)).toISOString() : "";
  fillDefinitions("times", {
    ...(video && contents && {"In the video": formatClock(contents.seconds)}),
    ...(timeNs !== null && {Nanoseconds: String(timeNs)}),
    ...(date && {UTC: date.replace("T", " ").slice(0, -1)}),
  });
  byId("time-section").hidden = !byId("times").children.length;
  const smallValues = contents ? contents.smallValues : [];
  fillIfChanged("small-values", smallValues.flatMap(({name, type, text}) => [
    element("h3", element("b", printableName(name)), element("small", type)), scrollable(text),
  ]));
  byId("small-section").hidden = !smallValues.length;
}

/**
 * @param {number} size of the file
 * @param {VideoInfo} video
 * @param {Contents | null} contents of the file or the frame, if it could be opened
 */
export function showDetails(size, video, contents) {
  const {originalSize, suffix, profile, formatVersion, metadataText = "{}"} = contents || {};
  showFrameDetails(contents, video);
  fillDefinitions("file-info", {
    Size: formatSize(size),
    ...(video && {Frames: `${video.length}${video.fps ? `, ${video.fps} a second` : ""}`}),
    ...(contents && {
      Original: originalSize ? `${suffix}, ${formatSize(originalSize)}` : "none (arrays)",
      Profile: `${profile}, format ${formatVersion}`,
    }),
  });
  const header = contents ? contents.header : [];
  fillIfChanged("header", header.map(({title, text, attributes}) =>
    element("section", element("h2", title), text ? scrollable(text) : definitions(attributes))));
  const hasMetadata = metadataText !== "{}";
  const inNpz = "The saved .npz file has the complete text, as metadata.json.";
  setText("metadata", hasMetadata ? indentJson(metadataText, inNpz) : "None");
  byId("metadata-heading").textContent = video ? "Frame’s metadata" : "Metadata";
  byId("metadata-section").hidden = !hasMetadata && Boolean(video || header.length || !contents);
  const inPython = "Python’s VideoReader gives the complete text.";
  const isJoined = contents && !contents.matchesMetadata;
  const problem = isJoined ? OTHER_METADATA : video?.problem;
  setText("video-metadata", video ? problem || indentJson(video.metadataText, inPython) : "");
  byId("video-section").hidden = !video || (video.metadataText === "{}" && !problem);
  byId("save").disabled = !contents;
  const isOriginal = originalSize || !contents;
  setText("save", video ? "Save frame" : isOriginal ? "Save original" : `Save as ${suffix}`);
}
