// Prints, as JSON, the frames and the metadata that the module reads from some videos.
// Usage: read_video.mjs MODULE FILE...
import {createHash} from "node:crypto";
import {readFileSync} from "node:fs";
import {pathToFileURL} from "node:url";

const digest = (data) => createHash("sha256").update(data).digest("hex");
const nameOf = (error) => error.name;

async function contentsOf(video) {
  const frames = [];
  for (let number = 0; number < video.length; number++)
    frames.push(await video.raw(number).then(digest, nameOf));
  return {frames, metadata: await Promise.resolve().then(() => video.metadata).catch(nameOf)};
}

async function main(module, ...paths) {
  const {openVideo} = await import(pathToFileURL(module));
  const results = [];
  for (const path of paths)
    results.push(await openVideo(readFileSync(path)).then(contentsOf, nameOf));
  console.log(JSON.stringify(results));
}

main(...process.argv.slice(2));
