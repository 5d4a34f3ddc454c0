// The module's classes of error. gpucodec.d.mts documents them.

export class GpucodecError extends Error {
  get name() {
    return "GpucodecError";
  }
}
export class NoHdrLayerError extends GpucodecError {
  get name() {
    return "NoHdrLayerError";
  }
}
export class DamagedError extends GpucodecError {
  get name() {
    return "DamagedError";
  }
}
export class NewerVersionError extends GpucodecError {
  get name() {
    return "NewerVersionError";
  }
}
export class LimitError extends GpucodecError {
  get name() {
    return "LimitError";
  }
}
export class BackendUnavailableError extends GpucodecError {
  get name() {
    return "BackendUnavailableError";
  }
}

/** @param {string} cause */
export function damaged(cause) {
  return new DamagedError(`the file is damaged: ${cause}`);
}
