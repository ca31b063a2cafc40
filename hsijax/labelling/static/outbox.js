// Edits that are not on disk yet. They go in order, and each is sent until it is saved or refused.
// The browser keeps a copy, so that the next page on this port can take them over.

import { Refusal, link, pause, post, randomKey, tab } from "./link.js";

const OVERDUE = 3000; // milliseconds

class Outbox {
  edits = []; // each with its `message`
  trouble = ""; // why the server cannot write
  onstate() {}
  onadded() {} // gets a new class's stand-in id, which is its edit's key, and its real id
  ondropped() {}
  #ids = new Map(); #shelf = null; #classes = []; #sending = false;

  get overdue() { return Boolean(this.trouble) || performance.now() - this.edits[0]?.since > OVERDUE; }

  // Resolves to the server's answer, or to null if the edit was dropped and that was told.
  add(message) {
    if (link.replaced) return Promise.resolve(this.#drop("The server has a new address."));
    return new Promise((settle) => {
      this.edits.push({ message: { key: randomKey(), ...message, tab }, since: performance.now(), settle });
      setTimeout(() => link.onchange(), OVERDUE + 50);
      this.#changed();
      this.#send();
    });
  }

  // The server's classes, as they will be once all edits are saved.
  expected(classes) {
    this.#classes = classes.map(({ id, name }) => [id, name]);
    for (const { kind, key, class_id, name, colour } of this.#messages) {
      const change = { ...(name && { name }), ...(colour && { colour }) };
      if (kind === "delete") classes = classes.filter((own) => own.id !== class_id);
      if (kind !== "describe") continue;
      if (class_id !== undefined) classes = classes.map((own) => (own.id === class_id ? { ...own, ...change } : own));
      else classes = [...classes.filter((own) => own.name !== name), { id: key, name, colour: "#999999", pixels: 0 }];
    }
    return classes;
  }

  // Returns how many edits earlier pages of this labelling have left unsaved.
  takeOver({ labelling, classes }) {
    const prefix = `unsaved ${labelling} `, names = new Map(classes.map((own) => [own.id, own.name]));
    this.#shelf = prefix + randomKey();
    let count = 0;
    for (const key of shelves((all) => Object.keys(all).filter((key) => key.startsWith(prefix))) ?? []) {
      const left = JSON.parse(localStorage.getItem(key));
      localStorage.removeItem(key);
      if (left.classes.some(([id, name]) => names.get(id) !== name)) {
        this.#drop(`An earlier page left ${left.messages.length} unsaved, and the classes have changed since.`);
        continue;
      }
      count += left.messages.length;
      for (const message of left.messages) this.add(message).then((answer) => {
        const isStep = message.kind === "undo" || message.kind === "redo";
        if (isStep && answer?.changed === false) this.#drop(`The server cannot ${message.kind} what was saved before its restart.`);
      });
    }
    addEventListener("storage", ({ key, newValue }) => {
      if (key !== this.#shelf || newValue !== null || !link.lost) return;
      for (const { settle } of this.edits.splice(0)) settle(null); // another page has them now
      this.#changed();
    });
    return count;
  }

  get #messages() {
    return this.edits.map(({ message }) => ({ ...message, class_id: this.#ids.get(message.class_id) ?? message.class_id }));
  }

  async #send() {
    if (this.#sending) return;
    this.#sending = true;
    for (let tries = 1; this.edits.length && !link.replaced; tries++) {
      const [edit] = this.edits, outcome = await this.#outcome(this.#messages[0], tries);
      if (outcome === undefined) await pause(1000);
      else if (this.edits[0] === edit) {
        [tries, this.trouble] = [0, ""];
        this.edits.shift();
        if (outcome?.class_id != null && edit.message.class_id === undefined) {
          this.#ids.set(edit.message.key, outcome.class_id);
          this.onadded(edit.message.key, outcome.class_id);
        }
        if (outcome) this.onstate(outcome.state);
        edit.settle(outcome);
      }
      this.#changed();
    }
    this.#sending = false;
  }

  // The answer; null if the edit is refused for good; or undefined if it is to be sent again.
  async #outcome(message, tries) {
    if (typeof message.class_id === "string") return this.#drop("Its class could not be added.");
    try {
      return await post("edit", message, Math.min(10_000 * tries, 120_000));
    } catch (error) {
      if (!(error instanceof Refusal) || error.status === 403) return undefined;
      if (error.status < 500) return this.#drop(error.message);
      this.trouble = error.message;
      link.onchange();
    }
  }

  #drop(reason) {
    this.ondropped(reason);
    return null;
  }

  #changed() {
    const left = JSON.stringify({ classes: this.#classes, messages: this.#messages });
    shelves((all) => (this.edits.length ? all.setItem(this.#shelf, left) : all.removeItem(this.#shelf)));
    link.onchange();
  }

  get isShelved() { return Boolean(shelves((all) => all.getItem(this.#shelf))); }
}

function shelves(work) {
  try { return work(localStorage); } catch { return null; } // a frame may have none, or it is full
}

export const outbox = new Outbox();
addEventListener("beforeunload", (event) => outbox.edits.length && !link.replaced && event.preventDefault());
