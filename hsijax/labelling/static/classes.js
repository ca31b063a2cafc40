// The list of classes. A name is only ever a field's value, so it stays text.

import { remember, remembered } from "./link.js";

export class ClassList {
  classes = [];
  onedit() {}
  ondelete() {}
  onchoose() {}
  #id = remembered("class"); #rows = new Map();

  constructor(list, template) { Object.assign(this, { list, template }); }

  // No other class takes the place of one that is deleted, so a stroke cannot go to it unseen.
  get chosen() { return this.find(this.#id); }
  find(id) { return this.classes.find((own) => own.id === id); }

  choose(id) {
    remember("class", (this.#id = id ?? this.#id));
    this.show(this.classes);
    this.#rows.get(id)?.scrollIntoView({ block: "nearest" });
    this.onchoose();
  }
  // A new class has a stand-in id until the server has saved it.
  renumber(standIn, id) {
    if (this.#id === standIn) remember("class", (this.#id = id));
    const row = this.#rows.get(standIn);
    if (!row || this.#rows.has(id)) return;
    this.#rows.delete(standIn);
    this.#rows.set((row.classId = id), row);
  }
  step(by) {
    const place = this.chosen ? this.classes.indexOf(this.chosen) + by : Math.min(by, 0);
    this.choose(this.classes.at(place % this.classes.length)?.id);
  }
  press(selector) { this.#rows.get(this.chosen?.id)?.querySelector(selector).click(); }

  // Rows stay, so that a name being typed or an open colour picker outlives each new state.
  show(classes) {
    this.classes = classes;
    this.#id ??= classes[0]?.id;
    for (const [id, row] of this.#rows) {
      if (this.find(id)) continue;
      this.#rows.delete(id);
      row.querySelector(".name").readOnly = true; // or losing the focus would rename a class that is gone
      row.remove();
    }
    classes.forEach((own, place) => {
      if (!this.#rows.has(own.id)) {
        this.list.insertBefore(this.#newRow(own.id), this.list.children[place]);
        if (own === this.chosen) this.#rows.get(own.id).scrollIntoView({ block: "nearest" });
      }
      const row = this.#rows.get(own.id), [key, colour, name, count] = row.children;
      row.ariaCurrent = own === this.chosen;
      key.textContent = place < 10 ? (place + 1) % 10 : "";
      if (colour.defaultValue !== own.colour) colour.value = colour.defaultValue = own.colour;
      if (name.readOnly) name.value = name.title = own.name;
      count.textContent = own.pixels.toLocaleString("en");
    });
  }

  #newRow(id) {
    const row = this.template.content.firstElementChild.cloneNode(true);
    const [, colour, name, , rename, remove] = row.children;
    const describe = (change) => this.onedit({ kind: "describe", class_id: row.classId, ...change });
    row.classId = id;
    row.onclick = () => this.choose(row.classId);
    colour.onchange = () => { describe({ colour: colour.value }); colour.blur(); };
    remove.onclick = (event) => { event.stopPropagation(); this.ondelete(this.find(row.classId)); };
    rename.onclick = name.ondblclick = () => { name.readOnly = false; name.focus(); name.select(); };
    name.onkeydown = (event) => {
      if (name.readOnly || event.isComposing || !["Escape", "Enter"].includes(event.key)) return;
      if (event.key === "Escape") name.value = name.title;
      event.stopPropagation(); // the key is spent, and must not also answer a question
      name.blur();
    };
    name.onblur = () => {
      const isNew = !name.readOnly && name.value !== name.title;
      name.readOnly = true;
      if (isNew) describe({ name: name.value });
    };
    this.#rows.set(id, row);
    return row;
  }
}
