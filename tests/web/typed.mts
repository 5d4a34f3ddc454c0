// Uses the declarations as an application would. This file is type-checked, and never run.
import { DamagedError, open, openVideo } from "../../kernels/web/gpucodec.mjs";

export async function firstValue(bytes: Uint8Array): Promise<number | bigint> {
  const file = await open(bytes, { maxPixels: 1e6 });
  const floats: Float32Array = file.decode({ float32: true }).data;
  const picture = file.decode({ name: "ids", region: { x: 0, y: 0, width: 1, height: 1 } });
  if (!file.restore().isExact) throw new DamagedError();
  // @ts-expect-error There is no such option.
  file.decode({ layer: "ids" });
  return picture.type === "int64" ? picture.data[0] + 1n : floats[0];
}

export async function duration(blob: Blob): Promise<bigint> {
  const video = await openVideo(blob);
  const [first, last] = await Promise.all([video.frame(0), video.frame(video.length - 1)]);
  // @ts-expect-error A frame may have no time.
  last.timeNs - first.timeNs;
  return (last.timeNs ?? 0n) - (first.timeNs ?? 0n);
}
