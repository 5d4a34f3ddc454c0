// Tells labels, such as masks and object IDs, from measurements, such as depth.
//
// Both can be piecewise constant, because a depth sensor quantises coarsely. The difference is at
// the edges: a measurement mostly steps to a neighbouring value, and a label to an arbitrary one.
// The sample and the thresholds are those of the Python package's previews, so that the viewer and
// the preview agree. Only `valuesCoverAreas` and the test for sparse masks are additions.

const SAMPLED_ROWS = 24;
const SAMPLED_COLUMNS = 256;
const MIN_REPEAT_SHARE = 0.6; // of the samples that equal the next sample in their row
const FEW_LABELS = 24; // with this many distinct values or fewer, the edges are not examined
const MAX_NEIGHBOUR_RANKS = 2; // how far apart in sorted order two neighbouring values can be

/**
 * Returns the indices of a regular grid of pixels, row by row.
 * @param {{width: number, height: number}} size
 */
function sampleGrid({width, height}) {
  const rowStep = Math.ceil(height / SAMPLED_ROWS);
  const columnStep = Math.ceil(width / SAMPLED_COLUMNS);
  const rows = [];
  for (let y = rowStep >> 1; y < height; y += rowStep) {
    const length = Math.ceil(width / columnStep);
    rows.push(Array.from({length}, (_, column) => y * width + column * columnStep));
  }
  return rows;
}

/**
 * Returns whether most distinct values cover an area, as labels do. That excludes lidar points and
 * steep surfaces on a constant background, whose steps are as large as those between labels.
 * @param {import("./values.mjs").Values} values
 * @param {number[]} pixels
 */
function valuesCoverAreas({data, width}, pixels) {
  const onePerValue = [...new Map(pixels.map((at) => [data[at], at]))];
  const inAreas = onePerValue.filter(([value, at]) =>
    [1, width].every((step) => data[at - step] === value || data[at + step] === value));
  return inAreas.length > onePerValue.length / 2;
}

/**
 * Returns whether an array is one channel of integer labels.
 * @param {import("./values.mjs").Values} values
 */
export function holdsLabels(values) {
  const {data, channels, isInteger} = values;
  if (!isInteger || channels > 1) return false;
  const grid = sampleGrid(values);
  const rows = grid.map((row) => row.map((at) => data[at]));
  const distinct = [...new Set(rows.flat())].sort((a, b) => a - b);
  // The grid can miss every object of a sparse mask.
  if (distinct.length === 1) return data.some((value) => value !== distinct[0]);
  const ranks = new Map(distinct.map((value, rank) => [value, rank]));
  const steps = rows.flatMap((row) => row.slice(1).map(
    (value, column) => Math.abs(Number(ranks.get(value)) - Number(ranks.get(row[column])))
  ));
  const edges = steps.filter((step) => step > 0);
  if (edges.length > (1 - MIN_REPEAT_SHARE) * steps.length) return false;
  if (distinct.length <= FEW_LABELS) return true;
  const smallSteps = edges.filter((step) => step <= MAX_NEIGHBOUR_RANKS);
  return smallSteps.length < edges.length / 3 && valuesCoverAreas(values, grid.flat());
}
