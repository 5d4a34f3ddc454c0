// Decodes ordinary JPEG pictures with the browser's decoder.
import {namedError} from "./messages.mjs";

const START_OF_SCAN = 0xda;
const EXIF = 0xe1;
const ICC_PROFILE = 0xe2;

/**
 * Decodes a JPEG file's pixels as they are stored. An EXIF orientation is not applied, so that the
 * pixels match those of the file's other arrays.
 * @param {Uint8Array} bytes
 */
export function bitmapOfJpeg(bytes) {
  const kept = [bytes.subarray(0, 2)];
  let at = 2;
  while (bytes[at] === 0xff && bytes[at + 1] !== START_OF_SCAN && bytes[at + 1] !== 0xff) {
    const end = at + 2 + ((bytes[at + 2] << 8) | bytes[at + 3]);
    if (![EXIF, ICC_PROFILE].includes(bytes[at + 1])) kept.push(bytes.subarray(at, end));
    at = end;
  }
  return createImageBitmap(new Blob([...kept, bytes.subarray(at)], {type: "image/jpeg"}));
}

/** @param {Uint8Array} bytes */
export async function pixelsOfJpeg(bytes) {
  const bitmap = await bitmapOfJpeg(bytes).catch(() => null);
  const canvas = document.createElement("canvas");
  const context = canvas.getContext("2d", {willReadFrequently: true});
  if (!bitmap || !context)
    throw namedError("BackendUnavailableError", "this browser cannot decode the camera’s JPEG");
  const {width, height} = bitmap;
  Object.assign(canvas, {width, height});
  context.drawImage(bitmap, 0, 0);
  bitmap.close();
  return context.getImageData(0, 0, width, height);
}
