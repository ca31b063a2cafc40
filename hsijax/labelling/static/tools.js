// What the pointer does on the canvas. A stroke is drawn here until the server's labels hold it.

import { isLeftOver, spend } from "./gestures.js";

export class Tools {
  tool = "brush"; width = 3; colour = null; panning = false;
  sent = []; // strokes, each with its scene, and the revision that holds it once that is known
  onstroke() {}
  onhover() {}
  #stroke = null; #corners = []; #pointer = null; #grabbed = null; #lastDot = {};
  #mustMove = false; // the stroke began as a click that labels nothing

  constructor(viewer) {
    this.viewer = viewer;
    const { canvas } = viewer;
    const listen = (name, handle) =>
      canvas.addEventListener(name, (event) => {
        if (!viewer.scene) return;
        handle.call(this, event, viewer.pointOf(event));
        viewer.draw();
      }, { passive: false });
    listen("pointerdown", this.#down);
    listen("pointermove", this.#move);
    listen("pointerup", this.#up);
    listen("pointercancel", this.cancel);
    listen("pointerleave", () => (this.#pointer = null));
    listen("dblclick", this.closePolygon);
    listen("contextmenu", (event) => event.preventDefault());
    listen("wheel", (event, point) => {
      event.preventDefault();
      viewer.zoomBy(2 ** (-event.deltaY / (event.deltaMode ? 10 : 300)), point);
    });
  }

  get isDrawing() { return Boolean(this.#stroke) || this.#corners.length > 0; }

  // These three say whether there was anything to act on.
  closePolygon() {
    if (this.#corners.length < 3) return this.#corners.length > 0;
    this.#send({ points: this.#corners.splice(0), closed: true });
    return true;
  }
  dropCorner() { return Boolean(this.#corners.pop()); }
  cancel() {
    const begun = this.isDrawing;
    [this.#stroke, this.#corners, this.#grabbed] = [null, [], null];
    return begun;
  }

  #down(event, point) {
    if (!event.isPrimary) return;
    this.viewer.canvas.setPointerCapture(event.pointerId);
    const isNear = (other) => other && distance(point, other) * this.viewer.zoom < 7;
    if (event.button || this.panning || this.tool === "pan") return void (this.#grabbed = point);
    const isSpare = isLeftOver(event);
    if (this.tool === "brush" || this.tool === "eraser") {
      this.#stroke = { points: [point], radius: this.width / 2 };
      this.#mustMove = isSpare;
    } else if (isSpare) return;
    else if (this.tool === "point") this.#dot(point);
    else if (this.#corners.length > 2 && isNear(this.#corners[0])) { this.closePolygon(); spend(event); }
    else if (!isNear(this.#corners.at(-1))) this.#corners.push(point);
  }

  #move(event, point) {
    const { viewer } = this, grabbed = this.#grabbed;
    if (!event.isPrimary) return;
    if (grabbed) return viewer.moveTo(viewer.x + grabbed[0] - point[0], viewer.y + grabbed[1] - point[1]);
    this.#pointer = point;
    // A browser joins the moves of one frame, which would cut the corners of a quick stroke.
    for (const own of [...(event.getCoalescedEvents?.() ?? []), event].map((move) => viewer.pointOf(move))) {
      if (this.#stroke && distance(own, this.#stroke.points.at(-1)) > 0.25) this.#stroke.points.push(own);
    }
    this.onhover(point);
  }

  #up() {
    this.lift();
    this.#grabbed = null;
  }

  // Also when the view moves under the pointer, which would draw a line between the two places.
  lift() {
    const stroke = this.#stroke, isFar = (point) => distance(point, stroke.points[0]) * this.viewer.zoom > 8;
    this.#stroke = null;
    if (stroke && (!this.#mustMove || stroke.points.some(isFar))) this.#send(stroke);
  }

  // A double click is one edit.
  #dot(point) {
    const last = this.#lastDot, own = { what: [point.map(Math.floor), this.colour].join(), at: performance.now() };
    this.#lastDot = own;
    if (own.what !== last.what || own.at - last.at > 500) this.#send({ points: [point] });
  }

  #send(shape) {
    // A brush of one pixel takes only those on its path.
    this.onstroke({ ...shape, radius: shape.radius > 0.5 ? shape.radius : 0 }, this.tool === "eraser");
  }

  draw(context) {
    const thin = 1 / this.viewer.zoom, colour = this.tool === "eraser" ? ERASING : this.colour ?? "#fff";
    const trace = (points) => {
      context.beginPath();
      for (const point of [points[0], ...points]) context.lineTo(...point);
    };
    context.lineCap = context.lineJoin = "round";
    const sent = this.sent.filter((stroke) => stroke.scene === this.viewer.scene.index);
    for (const stroke of [...sent, ...(this.#stroke ? [{ ...this.#stroke, colour }] : [])]) {
      trace(stroke.points);
      context.lineWidth = Math.max(2 * stroke.radius, 1);
      context.strokeStyle = context.fillStyle = stroke.colour ?? ERASING;
      if (stroke.closed) context.fill("evenodd"); else context.stroke();
    }
    if (this.#corners.length) {
      trace([...this.#corners, this.#pointer ?? this.#corners.at(-1)]);
      context.fillStyle = `${colour.slice(0, 7)}66`;
      context.fill("evenodd");
      context.rect(this.#corners[0][0] - 3 * thin, this.#corners[0][1] - 3 * thin, 6 * thin, 6 * thin);
      outline(context, thin);
    } else if (this.#pointer && this.tool !== "pan" && this.tool !== "polygon") {
      context.beginPath();
      if (this.tool === "point" || this.width === 1) context.rect(...this.#pointer.map(Math.floor), 1, 1);
      else context.arc(...this.#pointer, this.width / 2, 0, 2 * Math.PI);
      outline(context, thin);
    }
  }
}

const ERASING = "#ffffff99";
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

// White on black, which shows on any ground.
export function outline(context, width) {
  for (const [times, strokeStyle] of [[3, "#000"], [1.5, "#fff"]]) {
    Object.assign(context, { lineWidth: times * width, strokeStyle });
    context.stroke();
  }
}
