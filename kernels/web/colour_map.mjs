// The colour map runs from dark blue through green to yellow. Its lightness rises monotonically,
// and it avoids the colours of NaN and infinity.
export const COLOUR_MAP_STOPS =
  [[24, 16, 72], [40, 76, 150], [24, 138, 146], [92, 190, 96], [250, 232, 80]];
export const COLOUR_MAP = Uint32Array.from({length: 256}, (_, code) => {
  const position = (code / 256) * (COLOUR_MAP_STOPS.length - 1);
  const [before, after] = COLOUR_MAP_STOPS.slice(Math.floor(position));
  const fraction = position % 1;
  const [red, green, blue] = before.map((start, at) => start + (after[at] - start) * fraction);
  return 0xff000000 | red | (green << 8) | (blue << 16);
});
