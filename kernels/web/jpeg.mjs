// Decodes ordinary JPEG pictures with the browser's decoder.
import {namedError} from "./messages.mjs";

const START_OF_SCAN = 0xda;
const EXIF = 0xe1;
const ICC_PROFILE = 0xe2;
const COMMENT = 0xfe;

/**
 * Decodes a JPEG file's pixels as they are stored. An EXIF orientation is not applied, so that the
 * pixels match those of the file's other arrays.
 * @param {Uint8Array} bytes
 */
export function bitmapOfJpeg(bytes) {
  const plain = bytes.slice();
  for (let at = 2; plain[at] === 0xff && plain[at + 1] !== START_OF_SCAN;) {
    if ([EXIF, ICC_PROFILE].includes(plain[at + 1])) plain[at + 1] = COMMENT;
    at += plain[at + 1] === 0xff ? 1 : 2 + ((plain[at + 2] << 8) | plain[at + 3]);
  }
  return createImageBitmap(new Blob([plain], {type: "image/jpeg"}));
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
