// This is a separate module, so that the page's build can replace it with embedded WebAssembly.
export const WEBASSEMBLY_URL = new URL("gpucodec.wasm", import.meta.url);
