// The list of classes. A name is only ever a field's value, so it stays text.

export class ClassList {
  classes = [];
  onedit() {}
  onchoose() {}
  #id = null; #rows = new Map();

  constructor(list, template) { Object.assign(this, { list, template }); }

  get chosen() { return this.find(this.#id) ?? this.classes[0]; }
  find(id) { return this.classes.find((own) => own.id === id); }

  choose(id) {
    this.#id = id ?? this.#id;
    this.show(this.classes);
    this.#rows.get(id)?.scrollIntoView({ block: "nearest" });
    this.onchoose();
  }
  step(by) { this.choose(this.classes.at((this.classes.indexOf(this.chosen) + by) % this.classes.length)?.id); }
  press(selector) { this.#rows.get(this.chosen?.id)?.querySelector(selector).click(); }

  // Rows stay, so that a name being typed or an open colour picker outlives each new state.
  show(classes) {
    this.classes = classes;
    for (const [id, row] of this.#rows) if (!this.find(id)) { row.remove(); this.#rows.delete(id); }
    classes.forEach((own, place) => {
      if (!this.#rows.has(own.id)) this.list.insertBefore(this.#newRow(own.id), this.list.children[place]);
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
    const describe = (change) => this.onedit({ kind: "describe", class_id: id, ...change });
    row.onclick = () => this.choose(id);
    colour.onchange = () => describe({ colour: colour.value });
    remove.onclick = () => this.onedit({ kind: "delete", class_id: id });
    rename.onclick = name.ondblclick = () => { name.readOnly = false; name.focus(); name.select(); };
    name.onkeydown = ({ key }) => {
      if (key === "Escape") name.value = name.title;
      if (!name.readOnly && (key === "Escape" || key === "Enter")) setTimeout(() => name.blur());
    };
    name.onblur = () => {
      if (!name.readOnly && name.value !== name.title) describe({ name: name.value });
      name.readOnly = true;
    };
    this.#rows.set(id, row);
    return row;
  }
}
