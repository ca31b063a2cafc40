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
  ontaken() {} // gets the number of edits that an earlier page had left
  #ids = new Map(); #shelf = null; #about = {}; #sending = false;

  get overdue() { return Boolean(this.trouble) || performance.now() - this.edits[0]?.since > OVERDUE; }

  // Resolves to the server's answer, or to null if the edit was dropped and that was told.
  add(message) {
    if (link.replaced) return Promise.resolve(this.#drop("The server has a new address."));
    return new Promise((settle) => {
      this.edits.push({ message: { key: randomKey(), tab, ...message }, since: performance.now(), settle });
      setTimeout(() => link.onchange(), OVERDUE + 50);
      this.#changed();
      this.#send();
    });
  }

  // The server's classes, as they will be once all edits are saved.
  expected({ classes, scenes, run }) {
    this.#about = { run, classes: classes.map(({ id, name }) => [id, name]), scenes: scenes.map(({ name }) => name) };
    for (const { kind, key, class_id, name, colour } of this.#messages) {
      const change = { ...(name && { name }), ...(colour && { colour }) };
      if (kind === "delete") classes = classes.filter((own) => own.id !== class_id);
      if (kind !== "describe") continue;
      if (class_id !== undefined) classes = classes.map((own) => (own.id === class_id ? { ...own, ...change } : own));
      else classes = [...classes.filter((own) => own.name !== name), { id: key, name, colour: "#999999", pixels: 0 }];
    }
    return classes;
  }

  // A page holds a lock on its shelf. Another takes the edits once that page, or its server, is gone.
  takeOver({ labelling, run }) {
    const prefix = `unsaved ${labelling} `, read = (key) => JSON.parse(localStorage.getItem(key));
    const locked = (key, work) => navigator.locks?.request(key, work).catch(() => {});
    locked((this.#shelf = prefix + randomKey()), () => new Promise(() => {}));
    for (const key of shelves((all) => Object.keys(all).filter((key) => key.startsWith(prefix))) ?? []) {
      const take = () => {
        const left = read(key);
        localStorage.removeItem(key);
        if (left) this.#take(left);
      };
      if (read(key).run === run) locked(key, take); else take();
    }
    addEventListener("storage", ({ key, newValue }) => {
      if (key !== this.#shelf || newValue !== null) return;
      Object.assign(link, { replaced: true, lost: true }); // only a new server's page takes from an open one
      for (const { settle } of this.edits.splice(0)) settle(null);
      this.#changed();
    });
  }

  #take({ run, classes, scenes, messages }) {
    const now = this.#about, names = new Map(now.classes), isRestarted = run !== now.run;
    const placeOf = (scene) => now.scenes.indexOf(scenes[scene]);
    const hasScenes = messages.every(({ scene }) => scene === undefined || placeOf(scene) >= 0);
    if (!hasScenes || (isRestarted && classes.some(([id, name]) => names.get(id) !== name))) {
      return messages.forEach(() => this.#drop("An earlier page left that unsaved, and the classes or cubes have changed since."));
    }
    this.ontaken(messages.length);
    for (const message of messages) {
      const scene = message.scene === undefined ? undefined : placeOf(message.scene);
      this.add({ ...message, scene, ...(isRestarted && { tab }) }).then((answer) => {
        const isStep = message.kind === "undo" || message.kind === "redo";
        if (isStep && answer?.changed === false) this.#drop(`The server cannot ${message.kind} what was saved before its restart.`);
      });
    }
  }

  get #messages() {
    return this.edits.map(({ message }) => ({ ...message, class_id: this.#ids.get(message.class_id) ?? message.class_id }));
  }

  async #send() {
    if (this.#sending) return;
    this.#sending = true;
    try {
      for (let tries = 1; this.edits.length && !link.replaced; tries++) {
        const [edit] = this.edits, outcome = await this.#outcome(this.#messages[0], tries);
        if (outcome === undefined) await pause(1000);
        else if (this.edits[0] === edit) { tries = 0; this.#settle(outcome); }
      }
    } finally {
      this.#sending = false;
    }
  }

  #settle(outcome) {
    const { message, settle } = this.edits.shift();
    this.trouble = "";
    settle(outcome);
    if (outcome?.class_id != null && message.class_id === undefined) {
      this.#ids.set(message.key, outcome.class_id);
      this.onadded(message.key, outcome.class_id);
    }
    if (outcome) this.onstate(outcome.state);
    link.onchange(); // so that the shelf has the classes as they are now
    this.#changed();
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
    const left = JSON.stringify({ ...this.#about, messages: this.#messages });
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
