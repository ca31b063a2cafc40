// Being led: go to a suggested place, and name it or skip it.

import { pause, post, tab } from "./link.js";
import { outbox } from "./outbox.js";
import { $, complain } from "./status.js";
import { outline } from "./tools.js";

export class Questions {
  place = null;
  onask = () => {};
  #requests = 0; // only the last one is answered

  constructor(viewer, tools, list, paint) {
    Object.assign(this, { viewer, tools, list, paint });
  }

  dismiss() {
    this.place = null;
    this.#requests++;
    $("question").hidden = $("waiting").hidden = true;
    this.viewer.draw();
  }

  // `first` deals with the last place.
  async ask(first = async () => {}) {
    const { place: last, viewer } = this;
    // A card of the same size stands in, or a late second click would paint beneath it.
    const { offsetWidth, offsetHeight } = $("question");
    this.dismiss();
    if (last) Object.assign($("waiting").style, { width: `${offsetWidth}px`, height: `${offsetHeight}px` });
    $("waiting").hidden = !last;
    const own = this.#requests;
    try {
      await first(last);
      if (own !== this.#requests) return;
      const place = await post("next", { ...viewer.area(), tab }, Infinity);
      while (this.tools.isDrawing) await pause(50); // the view is about to jump
      if (own !== this.#requests) return;
      this.place = place;
      $("waiting").hidden = true;
      $("place").textContent = `What is at row ${place.row}, column ${place.col}?`;
      $("question").hidden = false;
      if (document.activeElement.matches("button")) document.activeElement.blur(); // Enter is to answer
      viewer.moveTo(place.col + 0.5, place.row + 0.5, Math.max(viewer.zoom, 8));
      this.onask(place);
    } catch (error) {
      if (own === this.#requests) this.dismiss();
      complain(error);
    }
  }

  skip() {
    if (this.place) this.ask((place) => outbox.add({ kind: "skip", ...place }));
  }

  answer() {
    if (!this.place) return;
    if (!this.list.chosen) complain(new Error(`First ${this.list.classes.length ? "choose" : "add"} a class.`));
    else this.ask(({ row, col }) => this.paint({ points: [[col + 0.5, row + 0.5]], radius: 0 }));
  }

  draw(context) {
    if (!this.place) return;
    const { row, col } = this.place, { zoom } = this.viewer;
    context.beginPath();
    context.arc(col + 0.5, row + 0.5, Math.max(2, 18 / zoom), 0, 2 * Math.PI);
    context.rect(col, row, 1, 1);
    outline(context, 1.3 / zoom);
  }
}
