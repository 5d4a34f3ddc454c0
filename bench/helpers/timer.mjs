// Decodes each file whose path comes as a line, with the module that is named, and prints the
// seconds that it took.
import {readFileSync} from "node:fs";
import {createInterface} from "node:readline";
import {pathToFileURL} from "node:url";

async function main(module) {
  const {open} = await import(pathToFileURL(module));
  for await (const path of createInterface({input: process.stdin})) {
    const bytes = readFileSync(path);
    const start = performance.now();
    (await open(bytes)).decode();
    console.log((performance.now() - start) / 1000);
  }
}

main(process.argv[2]);
