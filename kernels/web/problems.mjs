// Explains to the user why a file cannot be opened, displayed or saved.
import {byId, element} from "./panels.mjs";

/** @type {Record<string, string>} the heading for each name of error */
const HEADINGS = {
  EmptyVideoError: "This video has no frame yet",
  NoPictureError: "This file has no picture",
  MismatchError: "These pictures cannot be compared",
  NotJpegError: "This is not a JPEG file or a video",
  NoHdrLayerError: "This file has no HDR layer",
  DamagedError: "This file is damaged",
  NewerVersionError: "This file needs a newer viewer",
  LimitError: "This file is too large for this page",
  BackendUnavailableError: "This page cannot decode this data",
  NotFoundError: "The browser cannot read this file",
  NotReadableError: "The browser cannot read this file",
};

// The limits that other readers do not share. The format's own limits apply to every reader.
const PAGE_LIMIT = /maxPixels|alloc|memory|GiB/i;
const LIMIT_ADVICE = " The command `gpucodec decode FILE` has higher limits.";

/**
 * @param {unknown} thrown
 * @param {boolean} isOverPicture whether a picture is displayed, which the message must not cover
 */
export function showProblem(thrown, isOverPicture = true) {
  const {name, message} = /** @type {Error} */ (thrown);
  // Browsers report a failed allocation with a general class of error.
  const kind = !HEADINGS[name] && /alloc|memory/i.test(message) ? "LimitError" : name;
  const advice = kind === "LimitError" && PAGE_LIMIT.test(message) ? LIMIT_ADVICE : "";
  const cause =
    message.replace(/^(no HDR layer|the file is damaged): |; raise maxPixels.*|\.$/g, "");
  byId("problem-heading").textContent = HEADINGS[kind] || "An error occurred";
  const parts = `${cause.charAt(0).toUpperCase()}${cause.slice(1)}.${advice}`.split("`");
  byId("problem-cause").replaceChildren(
    ...parts.map((part, index) => (index % 2 ? element("code", part) : part))
  );
  byId("problem").classList.toggle("banner", isOverPicture);
  byId("problem").hidden = false;
}
