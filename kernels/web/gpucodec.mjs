// gpucodec's C library as a module for browsers and Node. gpucodec.d.mts documents it.
import {
  BackendUnavailableError, DamagedError, GpucodecError, LimitError, NewerVersionError,
  NoHdrLayerError,
} from "./errors.mjs";
import {open} from "./file.mjs";
import {openVideo} from "./video.mjs";

export {open, openVideo};
export {BackendUnavailableError, DamagedError, GpucodecError, LimitError};
export {NewerVersionError, NoHdrLayerError};
