// Prints, as JSON, the viewer's default display mode for every array of some files.
// Usage: modes.mjs MODULE FILE...
import {readFileSync} from "node:fs";
import {pathToFileURL} from "node:url";
import {defaultMode} from "../../kernels/web/defaults.mjs";
import {statisticsOf, valuesOf} from "../../kernels/web/values.mjs";

function modeOf(file, array) {
  const values = valuesOf(file, array);
  const shown = Array.from({length: values.channels}, (_, channel) => channel);
  return defaultMode({...values, name: array.name}, statisticsOf(values, shown));
}

async function main(module, ...paths) {
  const {open} = await import(pathToFileURL(module));
  const files = await Promise.all(paths.map((path) => open(readFileSync(path))));
  const modes = files.map((file) => file.arrays.map((array) => [array.name, modeOf(file, array)]));
  console.log(JSON.stringify(modes.map(Object.fromEntries)));
}

main(...process.argv.slice(2));
