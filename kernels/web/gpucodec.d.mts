/** Reads the exact HDR pictures and arrays that gpucodec stores inside JPEG files. */

/** The base class of every error about a file. A wrong argument throws a TypeError or a RangeError. */
export class GpucodecError extends Error {}
/** The file is of another kind, or has no HDR layer. */
export class NoHdrLayerError extends GpucodecError {}
/** The file is truncated or altered. */
export class DamagedError extends GpucodecError {}
/** The file needs a later release of gpucodec. */
export class NewerVersionError extends GpucodecError {}
/** The file exceeds `maxPixels` or another limit, or needs more memory than is available. */
export class LimitError extends GpucodecError {}
/** Only the Python package reads this data, or gpucodec.wasm did not load. */
export class BackendUnavailableError extends GpucodecError {}

/** The typed array that holds each type's stored bits. */
export interface DataByType {
  /** Radiance's bytes R, G, B and E. A mantissa M means (M + 0.5) * 2 ** (E - 136), or 0 if E is 0. */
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
  uint64: BigUint64Array;
  float64: Float64Array;
  bool: Uint8Array;
  /** A string of bytes, such as a camera's JPEG file. */
  bytes: Uint8Array;
}

export type SampleType = keyof DataByType;

export interface ArrayInfo {
  /**
   * Unique in the file. An unnamed picture is called "image". In an OpenEXR name, a byte that is
   * not valid UTF-8 appears as the code unit 0xDC00 plus that byte, as it does in Python.
   */
  readonly name: string;
  readonly type: SampleType;
  readonly kind: "picture" | "small array" | "bytes";
  /** The lengths of the axes, with the slowest first. A single number has none, and bytes have one. */
  readonly shape: readonly number[];
  /** Bytes, and a small array that lacks a picture's shape, are one row with one channel. */
  readonly width: number;
  readonly height: number;
  readonly channels: number;
  /** Only an OpenEXR file's channels have names. */
  readonly channelNames: readonly string[] | null;
}

export interface PictureOf<Type extends SampleType> {
  /** The samples in row-major order from the top left, with the channels interleaved. */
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

/** Where an array lies, and how it is cut into tiles. */
export interface Geometry {
  /** The position of the top left pixel: the corner of OpenEXR's data window, and otherwise 0. */
  origin: { x: number; y: number };
  /** The frame that is meant to be shown: OpenEXR's display window, and otherwise the whole array. */
  displayWindow: Region;
  /** A region costs as much as the tiles that it touches. Both are 0 if the array has no tiles. */
  tileWidth: number;
  tileHeight: number;
  /** Which of an OpenEXR file's headers describes the array, from 0. */
  part: number;
}

export interface DecodeOptions {
  /** One of the names in `arrays`. The default is the first array. */
  name?: string;
  /** Decodes only this rectangle, which must lie inside the array. */
  region?: Region;
  /** Returns float32 instead of the stored type. RGBE becomes linear RGB. */
  float32?: boolean;
}

export interface OpenOptions {
  /** An array with more pixels, or more than 16 times as many bytes, is refused. The default is 2 ** 30. */
  maxPixels?: number;
}

/** An open file. It need not be closed, because the garbage collector frees its memory. */
export interface HdrFile {
  /** The main picture comes first, if there is one. Small arrays and bytes are listed too. */
  readonly arrays: readonly ArrayInfo[];
  /** An empty object if the file has no metadata. */
  readonly metadata: Record<string, unknown>;
  /** The metadata as JSON text, in which integers above 2 ** 53 are not rounded. */
  readonly metadataText: string;
  readonly formatVersion: number;
  readonly profile: string;
  /** The usual suffix of the file that `restore` returns, such as ".exr". */
  readonly suffix: string;
  /** The original file's size in bytes, or null if the JPEG was written from arrays. */
  readonly originalSize: number | null;
  /** Whether another gpucodec file follows in the same bytes. Only the first is read. */
  readonly isFollowed: boolean;
  /** Whether the RGBE pixels hold X, Y and Z, as the Radiance original's header declares. */
  readonly isXyz: boolean;
  /** The time at which a video's frame was recorded, in nanoseconds, or null if it has none. */
  readonly timeNs: bigint | null;

  decode(options: DecodeOptions & { float32: true }): PictureOf<"float32">;
  decode(options?: DecodeOptions): Picture;

  /** Describes the array with that name, which is by default the first. */
  geometry(name?: string): Geometry;

  /** Returns the stored header of a Radiance, OpenEXR or PNG original, and otherwise no bytes. */
  header(): Uint8Array;

  /**
   * Returns the original file, byte for byte. Stored arrays become a .hdr, .npy or .npz file.
   * `isExact` is false for some older OpenEXR files, whose contents match but whose bytes differ.
   */
  restore(): Uint8Array & { readonly isExact: boolean };
}

/** Opens a copy of a file's bytes, and verifies the HDR layer's checksum. It decodes no pixels. */
export function open(bytes: ArrayBuffer | ArrayBufferView, options?: OpenOptions): Promise<HdrFile>;

/** What `openVideo` needs of a Blob. An object that makes HTTP range requests can stand in for one. */
export interface BlobLike {
  readonly size: number;
  slice(start: number, end: number): { arrayBuffer(): Promise<ArrayBuffer> };
}

export interface VideoFrame extends HdrFile {
  /** The frame's Matroska timestamp, which is rounded and has no checksum. */
  readonly seconds: number;
  /** Whether the video's `metadata` is this frame's. In a join, it is that of the first video. */
  readonly matchesMetadata: boolean;
}

/** An open video. Like a file, it need not be closed. */
export interface Video {
  /** The number of frames. A lost frame keeps its number, and reading it throws DamagedError. */
  readonly length: number;
  /** The nominal frame rate, or 0 if the file states none. */
  readonly fps: number;
  /** An empty object if the video has none. It throws DamagedError if it was changed or removed. */
  readonly metadata: Record<string, unknown>;
  /** The metadata as JSON text, in which integers above 2 ** 53 are not rounded. */
  readonly metadataText: string;
  /** Reads a frame, counted from 0, and verifies its checksum and its number. */
  frame(number: number): Promise<VideoFrame>;
  /** Returns a frame's JPEG file. */
  raw(number: number): Promise<Uint8Array>;
}

/**
 * Opens a Matroska video. It reads only the parts that it needs, now and for each frame, so the
 * bytes must not change while the video is in use.
 */
export function openVideo(
  video: BlobLike | ArrayBuffer | ArrayBufferView,
  options?: OpenOptions,
): Promise<Video>;
