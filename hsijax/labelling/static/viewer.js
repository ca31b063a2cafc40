// The canvas: which part of the scene it shows, and its layers. Scene coordinates count pixels.

import { get, inTurn } from "./link.js";
import { outline } from "./tools.js";

const TILE = 256, KEPT_TILES = 400, OVERVIEW = 140;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const powerOfTwo = (least) => 2 ** Math.max(Math.ceil(Math.log2(least)), 0);

export class Viewer {
  scene = null; // with its index, rows and cols
  x = 0; y = 0; zoom = 1; // the centre, and the size of a pixel on the screen
  look = ""; opacity = 0.7; showsLabels = true;
  remark = ""; // on the picture
  onmove() {}
  ondraw() {} // gets the context, in scene coordinates
  #tiles = new Map(); #loading = 0; #layers = {}; #loaders = {}; #frame = 0;

  constructor(canvas, overview) {
    Object.assign(this, { canvas, overview });
    new ResizeObserver(() => this.scene && this.moveTo(this.x, this.y)).observe(canvas);
    overview.onclick = ({ offsetX, offsetY }) => this.scene &&
      this.moveTo(offsetX / this.#overviewZoom, offsetY / this.#overviewZoom);
  }

  get #overviewZoom() { return Math.min(OVERVIEW, this.canvas.clientWidth / 4) / Math.max(this.scene.rows, this.scene.cols); }
  get step() { return powerOfTwo(0.99 / this.zoom); }

  // All of the window, or with `Math.max` nothing else.
  show({ row = 0, col = 0, rows, cols }, choose = Math.min) {
    const { clientWidth, clientHeight } = this.canvas;
    this.moveTo(col + cols / 2, row + rows / 2, choose(clientWidth / cols, clientHeight / rows));
  }

  moveTo(x, y, zoom = this.zoom) {
    const { clientWidth, clientHeight } = this.canvas, { rows, cols } = this.scene;
    const whole = Math.min(clientWidth / cols, clientHeight / rows) || 1;
    this.zoom = clamp(zoom, whole / 2, Math.max(64, whole));
    [this.x, this.y] = [clamp(x, 0, cols), clamp(y, 0, rows)];
    this.onmove();
    this.draw();
  }

  zoomBy(factor, [x, y] = [this.x, this.y]) {
    const before = this.zoom;
    this.moveTo(this.x, this.y, before * factor);
    this.moveTo(x + ((this.x - x) * before) / this.zoom, y + ((this.y - y) * before) / this.zoom);
  }

  pointOf({ clientX, clientY }) {
    const { left, top, width, height } = this.canvas.getBoundingClientRect();
    return [this.x + (clientX - left - width / 2) / this.zoom, this.y + (clientY - top - height / 2) / this.zoom];
  }

  // The pixels in view, grown to multiples of `unit`.
  area(unit = 1) {
    const span = (middle, size, most) => {
      const first = clamp(Math.floor((middle - size / 2 / this.zoom) / unit) * unit, 0, most - 1);
      return [first, clamp(Math.ceil((middle + size / 2 / this.zoom) / unit) * unit, first + 1, most) - first];
    };
    const [row, rows] = span(this.y, this.canvas.clientHeight, this.scene.rows);
    const [col, cols] = span(this.x, this.canvas.clientWidth, this.scene.cols);
    return { scene: this.scene.index, row, col, rows, cols };
  }

  // Fetch the picture of a slot, unless its `version` and place are those that it has.
  load(slot, layer, version, then) {
    this.#loaders[slot] ??= inTurn(async (asked, key, then) => {
      if (this.#layers[slot]?.key !== key) {
        const image = await get("picture", asked);
        this.#layers[slot] = { ...asked, key, image, outline: slot === "labels" && silhouette(image) };
        this.draw();
      }
      then();
    });
    const asked = { ...this.area(128 * this.step), step: this.step, layer };
    this.#loaders[slot](asked, JSON.stringify([asked, version]), then);
  }

  draw() {
    this.#frame ||= requestAnimationFrame(() => { this.#frame = 0; if (this.scene) this.#render(); else this.#clear(); });
  }

  #clear() {
    this.canvas.getContext("2d").reset();
    this.overview.hidden = true;
  }

  #render() {
    const { canvas, zoom } = this, context = canvas.getContext("2d"), scale = zoom * devicePixelRatio;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
    if (width !== canvas.width || height !== canvas.height) Object.assign(canvas, { width, height });
    context.reset();
    const [left, top] = [canvas.width / 2 - this.x * scale, canvas.height / 2 - this.y * scale];
    context.imageSmoothingEnabled = false;
    const put = (layer, image = layer?.image, right = 0, down = 0) => {
      if (!image || layer.scene !== this.scene.index) return;
      // Each edge on a whole pixel of the screen, so that no seam shows between tiles.
      const [x, x2] = [0, image.width].map((n) => Math.round(left + (layer.col + n * layer.step) * scale));
      const [y, y2] = [0, image.height].map((n) => Math.round(top + (layer.row + n * layer.step) * scale));
      context.drawImage(image, x + right, y + down, x2 - x, y2 - y);
    };
    const coarse = this.#tile(0, 0, powerOfTwo(Math.max(this.scene.rows, this.scene.cols) / TILE), false);
    const tiles = this.#tilesInView();
    if (!tiles.every((tile) => tile.image)) put(coarse);
    tiles.forEach((tile) => put(tile));
    // The overlay's hue replaces the picture's, so only light and shade show through it.
    for (const [globalCompositeOperation, globalAlpha] of [["color", Math.min(2 * this.opacity, 1)], ["source-over", this.opacity]]) {
      Object.assign(context, { globalCompositeOperation, globalAlpha });
      put(this.#layers.map);
    }
    context.globalAlpha = 1;
    const labels = this.showsLabels && this.#layers.labels, edge = Math.round(devicePixelRatio);
    if (labels) {
      for (const right of [-edge, edge]) for (const down of [-edge, edge]) put(labels, labels.outline, right, down);
      put(labels);
    }
    context.setTransform(scale, 0, 0, scale, left, top);
    this.ondraw(context);
    this.#renderOverview(coarse);
  }

  #renderOverview(coarse) {
    const { overview, scene } = this, { row, col, rows, cols } = this.area(), zoom = this.#overviewZoom;
    overview.hidden = rows * cols > (scene.rows * scene.cols) / 2;
    if (overview.hidden) return;
    [overview.width, overview.height] = [scene.cols, scene.rows].map((side) => Math.ceil(side * zoom));
    const context = overview.getContext("2d"), { image } = this.#tile(0, 0, coarse.step);
    if (image) context.drawImage(image, 0, 0, overview.width, overview.height);
    context.rect(col * zoom, row * zoom, cols * zoom, rows * zoom);
    outline(context, 1);
  }

  #tilesInView() {
    const side = TILE * this.step, { row, col, rows, cols } = this.area(side), corners = [];
    for (let r = row; r < row + rows; r += side) for (let c = col; c < col + cols; c += side) corners.push([r, c]);
    const distance = ([r, c]) => Math.hypot(r + side / 2 - this.y, c + side / 2 - this.x);
    return corners.sort((a, b) => distance(a) - distance(b)).map(([r, c]) => this.#tile(r, c, this.step));
  }

  // Only two load at a time, which leaves connections for the edits.
  #tile(row, col, step, wanted = true) {
    const [rows, cols] = [this.scene.rows - row, this.scene.cols - col].map((n) => Math.min(n, TILE * step));
    const asked = { scene: this.scene.index, row, col, rows, cols, step, layer: this.look };
    const key = JSON.stringify(asked);
    if (wanted && !this.#tiles.has(key) && this.#loading < 2) {
      if (this.#tiles.size > KEPT_TILES) this.#tiles.delete(this.#tiles.keys().next().value);
      this.#tiles.set(key, asked);
      this.#loading++;
      get("picture", asked)
        .then((image) => this.#tiles.set(key, { ...asked, image }))
        .catch(() => setTimeout(() => { this.#tiles.delete(key); this.draw(); }, 2000))
        .finally(() => { this.#loading--; this.draw(); });
    }
    return this.#tiles.get(key) ?? asked;
  }
}

function silhouette(image) {
  const context = new OffscreenCanvas(image.width, image.height).getContext("2d");
  context.drawImage(image, 0, 0);
  Object.assign(context, { globalCompositeOperation: "source-in", fillStyle: "#fff" });
  context.fillRect(0, 0, image.width, image.height);
  return context.canvas;
}
