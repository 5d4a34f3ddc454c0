/** Reads the exact HDR pictures and arrays that gpucodec stores inside JPEG files. */

/** The base of every error about a file. A wrong argument is a TypeError or a RangeError. */
export class GpucodecError extends Error {}
/** The file is not a JPEG (it may be a video), or is a JPEG that has no HDR layer. */
export class NoHdrLayerError extends GpucodecError {}
/** It is cut short or altered. */
export class DamagedError extends GpucodecError {}
/** It needs a later release. */
export class NewerVersionError extends GpucodecError {}
/** It is past `maxPixels`, or needs more memory than there is. */
export class LimitError extends GpucodecError {}
/** Only the Python package reads it, or gpucodec.wasm did not load. */
export class BackendUnavailableError extends GpucodecError {}

/** The typed array that holds each type's stored bits. */
export interface DataByType {
  /** Radiance's bytes R, G, B and E. A colour M stands for (M + 0.5) * 2 ** (E - 136), or 0 if E is. */
  rgbe: Uint8Array;
  float16: Uint16Array;
  bfloat16: Uint16Array;
  float32: Float32Array;
  uint8: Uint8Array;
  int8: Int8Array;
  uint16: Uint16Array;
  int16: Int16Array;
  uint32: Uint32Array;
  int32: Int32Array;
  int64: BigInt64Array;
  bool: Uint8Array;
}

export type SampleType = keyof DataByType;

export interface ArrayInfo {
  /**
   * Unique in the file. An unnamed picture is called "image". In an OpenEXR name, a byte that is
   * not valid UTF-8 appears as the code unit 0xDC00 plus that byte, as it does in Python.
   */
  readonly name: string;
  readonly type: SampleType;
  readonly width: number;
  readonly height: number;
  readonly channels: number;
  /** Only an OpenEXR file's channels have names. */
  readonly channelNames: readonly string[] | null;
}

export interface PictureOf<Type extends SampleType> {
  /** The top row first, each row from the left, with a pixel's channels side by side. */
  data: DataByType[Type];
  width: number;
  height: number;
  channels: number;
  type: Type;
}

export type Picture = { [Type in SampleType]: PictureOf<Type> }[SampleType];

export interface Region {
  x: number;
  y: number;
  width: number;
  height: number;
}

export interface DecodeOptions {
  /** One of the names in `arrays`. By default it is the first. */
  name?: string;
  /** Decodes only this part, which must lie inside the array. */
  region?: Region;
  /** Gives float32 in place of the stored type. RGBE becomes three channels of linear light. */
  float32?: boolean;
}

export interface OpenOptions {
  /** An array with more pixels, or more than 16 bytes for each, is refused. By default 2 ** 30. */
  maxPixels?: number;
}

/** An open file. It needs no closing: its memory goes when nothing refers to it. */
export interface HdrFile {
  /** The main picture comes first. */
  readonly arrays: readonly ArrayInfo[];
  /** Empty if the file has none. */
  readonly metadata: Record<string, unknown>;
  /** The same as JSON text, in which integers past 2 ** 53 are not rounded. */
  readonly metadataText: string;
  readonly formatVersion: number;
  readonly profile: string;
  /** The usual suffix of what `restore` gives, such as ".exr". */
  readonly suffix: string;
  /** The size of the file that was stored, or null if arrays were. */
  readonly originalSize: number | null;
  /** Whether another file of ours follows in the same bytes. That one is not read. */
  readonly isFollowed: boolean;

  decode(options: DecodeOptions & { float32: true }): PictureOf<"float32">;
  decode(options?: DecodeOptions): Picture;

  /**
   * Gives the file that was stored, byte for byte; or for stored arrays a .hdr, .npy or .npz file.
   * `isExact` is false for some older OpenEXR files, which have their contents in other bytes.
   */
  restore(): Uint8Array & { readonly isExact: boolean };
}

/** Opens a copy of a file's bytes, and tests the HDR layer's checksum. It decodes no pixel. */
export function open(bytes: ArrayBuffer | ArrayBufferView, options?: OpenOptions): Promise<HdrFile>;
