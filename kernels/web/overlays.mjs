// Draws what lies under and over the picture: the checkerboard, and each pixel's values.

/**
 * @typedef {object} PixelLabels
 * @property {import("./gpucodec.mjs").Region} region
 * @property {string[][]} lines for each of the region's pixels, row by row
 */

// Sizes are in CSS pixels.
const SQUARE_SIZE = 8;
const MIN_FONT_SIZE = 7.5;
const MAX_FONT_SIZE = 14;
const LETTER_WIDTH = 0.62; // of a monospaced font, as a share of its size
const LINE_HEIGHT = 1.2;

/**
 * @param {CanvasRenderingContext2D} context
 * @param {[number, number, number, number]} box left, top, width and height on the canvas
 */
export function drawCheckerboard(context, box) {
  const side = Math.round(SQUARE_SIZE * devicePixelRatio);
  const tile = Object.assign(document.createElement("canvas"), {width: 2 * side, height: 2 * side});
  const squares = /** @type {CanvasRenderingContext2D} */ (tile.getContext("2d"));
  squares.fillStyle = "#404040";
  squares.fillRect(0, 0, 2 * side, 2 * side);
  squares.fillStyle = "#686868";
  for (const corner of [0, side]) squares.fillRect(corner, corner, side, side);
  context.fillStyle = /** @type {CanvasPattern} */ (context.createPattern(tile, "repeat"));
  context.fillRect(...box);
}

/**
 * Writes each pixel's values inside it, and draws a grid, if the values fit.
 * @param {CanvasRenderingContext2D} context
 * @param {PixelLabels} labels
 * @param {number} zoom
 * @param {(pixel: {x: number, y: number}) => {x: number, y: number}} centreOf
 */
export function drawPixelLabels(context, {region, lines}, zoom, centreOf) {
  const letters = lines.flat().reduce((most, {length}) => Math.max(most, length), 1);
  const count = lines[0].length;
  const size = Math.min(MAX_FONT_SIZE * devicePixelRatio,
    0.92 * zoom / Math.max(LETTER_WIDTH * letters, LINE_HEIGHT * count));
  if (size < MIN_FONT_SIZE * devicePixelRatio) return;
  const corner = centreOf({x: region.x - 0.5, y: region.y - 0.5});
  context.fillStyle = "#80808080";
  for (let column = 0; column <= region.width; column++)
    context.fillRect(Math.round(corner.x + column * zoom), corner.y, 1, region.height * zoom);
  for (let row = 0; row <= region.height; row++)
    context.fillRect(corner.x, Math.round(corner.y + row * zoom), region.width * zoom, 1);
  Object.assign(context, {
    font: `${size}px ui-monospace, monospace`, textAlign: "center", textBaseline: "middle",
    fillStyle: "white", strokeStyle: "#000000b0", lineWidth: size / 4, lineJoin: "round",
  });
  lines.forEach((texts, index) => {
    const [column, row] = [index % region.width, Math.floor(index / region.width)];
    const {x, y} = centreOf({x: region.x + column, y: region.y + row});
    texts.forEach((text, line) => {
      const middle = y + (line - (count - 1) / 2) * LINE_HEIGHT * size;
      context.strokeText(text, x, middle);
      context.fillText(text, x, middle);
    });
  });
}
