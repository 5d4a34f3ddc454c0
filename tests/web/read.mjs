// Prints, as JSON, everything that the module reads from some files.
// Usage: read.mjs MODULE FILE...
import {createHash} from "node:crypto";
import {readFileSync} from "node:fs";
import {pathToFileURL} from "node:url";

const digest = (data) => createHash("sha256").update(data).digest("hex");

function outcomeOf(work) {
  try {
    return work();
  } catch (error) {
    return error.name;
  }
}

function pictureOf(file, options) {
  const {data, ...rest} = file.decode(options);
  return {...rest, digest: digest(data), arrayClass: data.constructor.name};
}

function contentsOf(file) {
  const arrays = file.arrays.map((array) => {
    const {name, width, height} = array;
    const [x, y] = [Math.floor(width / 3), Math.floor(height / 2)];
    const region = {x, y, width: Math.ceil(width / 2), height: height - y};
    const requests = [{name}, {name, region}, {name, float32: true}];
    const pictures = requests.slice(0, array.kind === "picture" ? 3 : 1)
      .map((each) => outcomeOf(() => pictureOf(file, each)));
    return {...array, geometry: outcomeOf(() => file.geometry(name)), pictures};
  });
  const restored = outcomeOf(() => [digest(file.restore()), file.restore().isExact]);
  const {metadata, isXyz, timeNs} = file;
  const header = outcomeOf(() => digest(file.header()));
  return {arrays, restored, metadata, header, isXyz, timeNs: String(timeNs)};
}

async function main(module, ...paths) {
  const {open} = await import(pathToFileURL(module));
  const opening = (path) => open(readFileSync(path), {maxPixels: 2 ** 22});
  const files = await Promise.all(paths.map((path) => opening(path).catch((error) => error)));
  console.log(
    JSON.stringify(files.map((file) => file instanceof Error ? file.name : contentsOf(file)))
  );
}

main(...process.argv.slice(2));
