// Zoom, pan and the pixel cursor, shared by the HDR picture's canvas and the preview's.
// Positions are in OpenEXR's coordinates, in which the picture starts at its data window's corner.
import {drawCheckerboard, drawPixelLabels} from "./overlays.mjs";

/** @typedef {{x: number, y: number}} Point */
/** @typedef {import("./gpucodec.mjs").Region} Region */

// In CSS pixels per picture pixel.
const MAX_ZOOM = 256;
const MIN_LABELLED_ZOOM = 24;
// A display window that is this many times larger would shrink the fitted picture to a speck.
const MAX_FITTED_MARGIN = 16;

/**
 * @param {Region} region
 * @param {Point} point
 */
function contains({x, y, width, height}, point) {
  return point.x >= x && point.y >= y && point.x < x + width && point.y < y + height;
}

/**
 * Returns the point of a region that is nearest to another point.
 * @param {Region} region
 * @param {Point} point
 */
function nearestIn({x, y, width, height}, point) {
  return {
    x: Math.min(Math.max(point.x, x), x + width),
    y: Math.min(Math.max(point.y, y), y + height),
  };
}

/**
 * Returns the area that "fit" shows: both windows, unless the picture would be too small in it.
 * @param {Region} data
 * @param {Region} display
 */
function boundsOf(data, display) {
  const [x, y] = [Math.min(data.x, display.x), Math.min(data.y, display.y)];
  const width = Math.max(data.x + data.width, display.x + display.width) - x;
  const height = Math.max(data.y + data.height, display.y + display.height) - y;
  const margin = Math.max(width, height) / Math.max(data.width, data.height);
  return margin > MAX_FITTED_MARGIN ? data : {x, y, width, height};
}

export class Viewport {
  /**
   * @param {HTMLCanvasElement} canvas
   * @param {HTMLCanvasElement} previewCanvas
   * @param {() => void} onChange is called when the zoom or the cursor has changed
   */
  constructor(canvas, previewCanvas, onChange) {
    this.canvas = canvas;
    this.previewCanvas = previewCanvas;
    this.onChange = onChange;
    /** @type {(Point & {bitmap: ImageBitmap})[]} */
    this.tiles = [];
    /** @type {ImageBitmap | null} */
    this.preview = null;
    /** @type {Region | null} what the preview covers, if not the display window */
    this.previewWindow = null;
    /** @type {Point[]} the pixels to circle, so that they are visible when zoomed out */
    this.rings = [];
    /** @type {Point | null} */
    this.cursor = null;
    /** @type {Map<number, Point>} the pointers that are down */
    this.pointers = new Map();
    /** @type {import("./overlays.mjs").PixelLabels | null} */
    this.labels = null;
    this.hasAlpha = false;
    this.dataWindow = this.displayWindow = {x: 0, y: 0, width: 1, height: 1};
    this.bounds = this.dataWindow; // the area that "fit" shows
    this.centre = {x: 0, y: 0};
    this.zoom = 1; // screen pixels per picture pixel
    this.isFitted = true;
    this.frame = 0;
    for (const each of [canvas, previewCanvas]) this.listenTo(each);
    new ResizeObserver(() => (this.isFitted ? this.fit() : this.redraw())).observe(canvas);
  }

  /** @param {HTMLCanvasElement} canvas */
  listenTo(canvas) {
    const offsetOf = (/** @type {MouseEvent} */ event) => ({
      x: (event.offsetX - canvas.clientWidth / 2) * devicePixelRatio,
      y: (event.offsetY - canvas.clientHeight / 2) * devicePixelRatio,
    });
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.pointers.set(event.pointerId, offsetOf(event));
      this.movePointer(event.pointerId, offsetOf(event));
    };
    canvas.onpointermove = (event) => this.movePointer(event.pointerId, offsetOf(event));
    canvas.onpointerup = canvas.onpointercancel = (event) => this.pointers.delete(event.pointerId);
    canvas.ondblclick = () => this.fit();
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoomBy(2 ** (-event.deltaY / (event.deltaMode ? 8 : 300)), offsetOf(event));
    };
  }

  /**
   * Moves the cursor. One pressed pointer also pans, and two pressed pointers zoom.
   * @param {number} id
   * @param {Point} to the new position, relative to the canvas's centre
   */
  movePointer(id, to) {
    const from = this.pointers.get(id);
    if (from) {
      const others = [...this.pointers.values()].filter((each) => each !== from);
      const distance = (/** @type {Point} */ {x, y}) =>
        Math.hypot(x - others[0].x, y - others[0].y) || 1;
      if (others.length)
        this.zoomBy(distance(to) / distance(from), others[0]);
      else if (from.x !== to.x || from.y !== to.y)
        this.panBy(from.x - to.x, from.y - to.y);
      this.pointers.set(id, to);
    }
    const [x, y] =
      [this.centre.x + to.x / this.zoom, this.centre.y + to.y / this.zoom].map(Math.floor);
    this.cursor = contains(this.dataWindow, {x, y}) ? {x, y} : null;
    this.redraw();
  }

  /**
   * Sets the windows of the next picture. The user's zoom and place in the scene stay.
   * @param {Region} dataWindow
   * @param {Region} displayWindow
   */
  setWindows(dataWindow, displayWindow) {
    const old = this.displayWindow;
    const moved = (/** @type {Point} */ {x, y}) => ({
      x: displayWindow.x + ((x - old.x) * displayWindow.width) / old.width,
      y: displayWindow.y + ((y - old.y) * displayWindow.height) / old.height,
    });
    Object.assign(this, {dataWindow, displayWindow, bounds: boundsOf(dataWindow, displayWindow)});
    this.centre = nearestIn(this.bounds, moved(this.centre));
    const {x, y} = moved({x: (this.cursor?.x ?? NaN) + 0.5, y: (this.cursor?.y ?? NaN) + 0.5});
    this.cursor = contains(dataWindow, {x, y}) ? {x: Math.floor(x), y: Math.floor(y)} : null;
    if (this.isFitted) this.fit();
  }

  /** @param {Viewport["tiles"]} tiles */
  show(tiles, hasAlpha = false) {
    for (const {bitmap} of this.tiles) bitmap.close();
    Object.assign(this, {tiles, hasAlpha, labels: null});
    this.redraw();
  }

  /** @param {Viewport["labels"]} labels */
  showLabels(labels) {
    if (!labels && !this.labels) return;
    this.labels = labels;
    this.drawSoon();
  }

  /** Returns the pixels on the screen, if they are large enough to hold their values. */
  regionToLabel() {
    if (this.zoom < MIN_LABELLED_ZOOM * devicePixelRatio) return null;
    const [start, end] = [-0.5, 0.5].map((side) => nearestIn(this.dataWindow, {
      x: this.centre.x + (side * this.canvas.clientWidth * devicePixelRatio) / this.zoom,
      y: this.centre.y + (side * this.canvas.clientHeight * devicePixelRatio) / this.zoom,
    }));
    const [x, y] = [start.x, start.y].map(Math.floor);
    const [width, height] = [Math.ceil(end.x) - x, Math.ceil(end.y) - y];
    return width && height ? {x, y, width, height} : null;
  }

  /** @param {number} index counted row by row */
  pixelAt(index) {
    const {x, y, width} = this.dataWindow;
    return {x: x + (index % width), y: y + Math.floor(index / width)};
  }

  /**
   * @param {ImageBitmap | null} preview
   * @param {Region | null} previewWindow
   */
  showPreview(preview, previewWindow) {
    Object.assign(this, {preview, previewWindow});
    this.redraw();
  }

  fittingZoom() {
    const {clientWidth, clientHeight} = this.canvas;
    const zoom = 0.96 * devicePixelRatio *
      Math.min(clientWidth / this.bounds.width, clientHeight / this.bounds.height);
    return zoom > 3 ? Math.min(Math.floor(zoom), 32) : zoom || 1;
  }

  fit() {
    this.zoom = this.fittingZoom();
    const {x, y, width, height} = this.bounds;
    this.centre = {x: x + width / 2, y: y + height / 2};
    this.isFitted = true;
    this.redraw();
  }

  /**
   * @param {number} factor
   * @param {Point} [about] the point that stays fixed; by default the cursor
   */
  zoomBy(factor, about = this.cursor ? this.offsetOfPixel(this.cursor) : {x: 0, y: 0}) {
    this.centre = {x: this.centre.x + about.x / this.zoom, y: this.centre.y + about.y / this.zoom};
    const least = Math.min(this.fittingZoom() / 4, 1, this.zoom);
    this.zoom = Math.min(Math.max(this.zoom * factor, least), MAX_ZOOM * devicePixelRatio);
    this.panBy(-about.x, -about.y);
  }

  /**
   * @param {number} x in screen pixels
   * @param {number} y
   */
  panBy(x, y) {
    this.centre =
      nearestIn(this.bounds, {x: this.centre.x + x / this.zoom, y: this.centre.y + y / this.zoom});
    this.isFitted = false;
    this.redraw();
  }

  /** @param {Point} pixel */
  offsetOfPixel({x, y}) {
    return {x: (x + 0.5 - this.centre.x) * this.zoom, y: (y + 0.5 - this.centre.y) * this.zoom};
  }

  /**
   * Puts the cursor on the nearest pixel, and pans if that pixel is outside the canvas.
   * @param {Point} pixel
   */
  pointAt({x, y}) {
    const {width, height} = this.dataWindow;
    const corners = {...this.dataWindow, width: width - 1, height: height - 1};
    this.cursor = nearestIn(corners, {x: Math.floor(x), y: Math.floor(y)});
    const offset = this.offsetOfPixel(this.cursor);
    const isOut =
      2 * Math.abs(offset.x) > this.canvas.width || 2 * Math.abs(offset.y) > this.canvas.height;
    if (isOut) this.panBy(offset.x, offset.y);
    this.redraw();
  }

  redraw() {
    this.onChange();
    this.drawSoon();
  }

  drawSoon() {
    this.frame = this.frame || requestAnimationFrame(() => {
      this.frame = 0;
      this.draw(this.canvas, (context) => this.drawPicture(context));
      this.draw(this.previewCanvas, (context) => {
        if (!this.preview) return;
        // The preview keeps its aspect ratio, which may differ from the displayed array's.
        const {width, height} = this.preview;
        const covered = this.previewWindow || this.displayWindow;
        const scale = Math.min(covered.width / width, covered.height / height);
        const scaled = {...covered, width: scale * width, height: scale * height};
        context.drawImage(this.preview, ...this.boxOf(context, scaled));
      });
    });
  }

  /** @param {CanvasRenderingContext2D} context */
  drawPicture(context) {
    if (!this.tiles.length) return;
    const box = this.boxOf(context, this.dataWindow);
    if (this.hasAlpha) drawCheckerboard(context, box);
    for (const {x, y, bitmap} of this.tiles) {
      const {width, height} = bitmap;
      context.drawImage(bitmap, ...this.boxOf(context, {x, y, width, height}));
    }
    context.save();
    const frame = this.boxOf(context, this.displayWindow);
    Object.assign(context, {strokeStyle: "#f2b84b", lineWidth: devicePixelRatio});
    if (frame.join() !== box.join()) context.strokeRect(...frame);
    context.translate(context.canvas.width / 2, context.canvas.height / 2);
    if (this.labels)
      drawPixelLabels(context, this.labels, this.zoom, (pixel) => this.offsetOfPixel(pixel));
    context.restore();
  }

  /**
   * Returns a rectangle of the picture on the canvas. Rounded edges leave no gap between tiles.
   * @param {CanvasRenderingContext2D} context
   * @param {Region} region
   * @returns {[number, number, number, number]}
   */
  boxOf({canvas}, {x, y, width, height}) {
    const screenX = (/** @type {number} */ at) =>
      Math.round((at - this.centre.x) * this.zoom + canvas.width / 2);
    const screenY = (/** @type {number} */ at) =>
      Math.round((at - this.centre.y) * this.zoom + canvas.height / 2);
    const [left, top] = [screenX(x), screenY(y)];
    return [left, top, screenX(x + width) - left || 1, screenY(y + height) - top || 1];
  }

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {(context: CanvasRenderingContext2D) => void} drawPicture
   */
  draw(canvas, drawPicture) {
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    const context = canvas.getContext("2d");
    if (!context || !canvas.width) return;
    context.imageSmoothingEnabled = this.zoom < 2 && this.zoom !== 1;
    context.imageSmoothingQuality = "medium";
    drawPicture(context);
    context.translate(canvas.width / 2, canvas.height / 2);
    context.beginPath();
    for (const pixel of canvas === this.canvas && this.zoom < 4 ? this.rings : []) {
      const {x, y} = this.offsetOfPixel(pixel);
      context.moveTo(x + 9 * devicePixelRatio, y);
      context.arc(x, y, 9 * devicePixelRatio, 0, 2 * Math.PI);
    }
    if (this.cursor && this.tiles.length) {
      const {x, y} = this.offsetOfPixel(this.cursor);
      const side = Math.max(this.zoom, 4) + 4 * devicePixelRatio;
      context.rect(x - side / 2, y - side / 2, side, side);
    }
    for (const [colour, width] of Object.entries({black: 3, white: 1})) {
      context.strokeStyle = colour;
      context.lineWidth = width * devicePixelRatio;
      context.stroke();
    }
  }
}
