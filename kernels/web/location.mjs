// This stands alone, so that the page can put its own copy of the WebAssembly in its place.
export const WEBASSEMBLY_URL = new URL("gpucodec.wasm", import.meta.url);
