// Decodes the text in a file.
import {damaged} from "./errors.mjs";

const UTF8 = new TextDecoder("utf-8", {ignoreBOM: true});

/**
 * Decodes UTF-8. An invalid byte becomes the code unit 0xDC00 plus that byte, as with Python's
 * "surrogateescape", so that different names stay different.
 * @param {Uint8Array} bytes
 */
export function decodeText(bytes) {
  let text = UTF8.decode(bytes);
  if (!text.includes("\ufffd")) return text;
  text = "";
  for (let at = 0; at < bytes.length;) {
    const lead = bytes[at];
    const part = bytes.subarray(at, at + (lead < 0x80 ? 1 : Math.clz32(~lead << 24)));
    const character = UTF8.decode(part);
    const isValid = !character.includes("\ufffd") || part.join() === "239,191,189";
    text += isValid ? character : String.fromCharCode(0xdc00 + lead);
    at += isValid ? part.length : 1;
  }
  return text;
}

/** @param {string} text */
export function parseMetadata(text) {
  let metadata = null;
  try {
    metadata = JSON.parse(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  if (metadata && typeof metadata === "object" && !Array.isArray(metadata)) return metadata;
  throw damaged("its metadata is not a JSON object");
}
