// Zoom, pan and the pixel cursor, shared by the HDR picture's canvas and the preview's.

/** @typedef {{x: number, y: number}} Point */

const MAX_ZOOM = 256;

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
    /** @type {Point[]} the pixels to circle, so that they are visible when zoomed out */
    this.rings = [];
    /** @type {Point | null} */
    this.cursor = null;
    /** @type {Map<number, Point>} the pointers that are down */
    this.pointers = new Map();
    this.size = {width: 1, height: 1};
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
    this.cursor = x >= 0 && y >= 0 && x < this.size.width && y < this.size.height ? {x, y} : null;
    this.redraw();
  }

  /**
   * Clears the picture for another array. If its size is the same, the zoom and pan are kept.
   * @param {{width: number, height: number}} size
   */
  reset({width, height}) {
    this.show([]);
    this.rings = [];
    if (width === this.size.width && height === this.size.height) return;
    this.size = {width, height};
    this.cursor = null;
    this.fit();
  }

  /** @param {Viewport["tiles"]} tiles */
  show(tiles) {
    for (const {bitmap} of this.tiles) bitmap.close();
    this.tiles = tiles;
    this.redraw();
  }

  /** @param {ImageBitmap | null} bitmap */
  showPreview(bitmap) {
    if (this.preview) this.preview.close();
    this.preview = bitmap;
    this.redraw();
  }

  fittingZoom() {
    const {clientWidth, clientHeight} = this.canvas;
    const zoom = 0.96 * devicePixelRatio *
      Math.min(clientWidth / this.size.width, clientHeight / this.size.height);
    return zoom > 3 ? Math.min(Math.floor(zoom), 32) : zoom || 1;
  }

  fit() {
    this.zoom = this.fittingZoom();
    this.centre = {x: this.size.width / 2, y: this.size.height / 2};
    this.isFitted = true;
    this.redraw();
  }

  /**
   * @param {number} factor
   * @param {Point} [about] the point that stays fixed; by default the cursor
   */
  zoomBy(factor, about = this.cursor ? this.offsetOfPixel(this.cursor) : {x: 0, y: 0}) {
    this.centre = {x: this.centre.x + about.x / this.zoom, y: this.centre.y + about.y / this.zoom};
    this.zoom =
      Math.min(Math.max(this.zoom * factor, Math.min(this.fittingZoom() / 4, 1)), MAX_ZOOM);
    this.panBy(-about.x, -about.y);
  }

  /**
   * @param {number} x in screen pixels
   * @param {number} y
   */
  panBy(x, y) {
    this.centre = {
      x: Math.min(Math.max(this.centre.x + x / this.zoom, 0), this.size.width),
      y: Math.min(Math.max(this.centre.y + y / this.zoom, 0), this.size.height),
    };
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
    this.cursor = {
      x: Math.min(Math.max(Math.floor(x), 0), this.size.width - 1),
      y: Math.min(Math.max(Math.floor(y), 0), this.size.height - 1),
    };
    const offset = this.offsetOfPixel(this.cursor);
    const isOut =
      2 * Math.abs(offset.x) > this.canvas.width || 2 * Math.abs(offset.y) > this.canvas.height;
    if (isOut) this.panBy(offset.x, offset.y);
    this.redraw();
  }

  redraw() {
    this.onChange();
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => {
      this.draw(this.canvas, (context) => {
        for (const {x, y, bitmap} of this.tiles) this.drawBitmap(context, bitmap, x, y, bitmap);
      });
      this.draw(this.previewCanvas, (context) => {
        if (!this.preview) return;
        // The preview keeps its aspect ratio, which may differ from the displayed array's.
        const {width, height} = this.preview;
        const scale = Math.min(this.size.width / width, this.size.height / height);
        const scaled = {width: scale * width, height: scale * height};
        this.drawBitmap(context, this.preview, 0, 0, scaled);
      });
    });
  }

  /**
   * Draws a bitmap over a rectangle of the picture. Rounded edges leave no gap between tiles.
   * @param {CanvasRenderingContext2D} context
   * @param {ImageBitmap} bitmap
   * @param {number} x
   * @param {number} y
   * @param {{width: number, height: number}} size
   */
  drawBitmap(context, bitmap, x, y, {width, height}) {
    const screenX = (/** @type {number} */ at) =>
      Math.round((at - this.centre.x) * this.zoom + context.canvas.width / 2);
    const screenY = (/** @type {number} */ at) =>
      Math.round((at - this.centre.y) * this.zoom + context.canvas.height / 2);
    const [left, top] = [screenX(x), screenY(y)];
    context.drawImage(
      bitmap, left, top, screenX(x + width) - left || 1, screenY(y + height) - top || 1
    );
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
    if (this.cursor) {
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
