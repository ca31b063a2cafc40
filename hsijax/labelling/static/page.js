// Joins the parts: the server's state flows to them, and their edits flow back.

import { ClassList } from "./classes.js";
import { guardGestures } from "./gestures.js";
import { listenToKeys } from "./keys.js";
import { follow, get, inTurn, link, pause, post, remember, remembered, tab } from "./link.js";
import { outbox } from "./outbox.js";
import { Questions } from "./questions.js";
import { finish, showResults } from "./results.js";
import { drawSpectra } from "./spectrum.js";
import { $, complain, dismissDropped, percent, say, showAlignment, showEstimate, showStatus, tell, tellDropped } from "./status.js";
import { Tools } from "./tools.js";
import { Viewer } from "./viewer.js";

const viewer = new Viewer($("view"), $("overview"));
const tools = new Tools(viewer), list = new ClassList($("classes"), $("class"));
const bandFields = [...$("bands").children];
const opacities = { classes: 70, confidence: 100, novelty: 100 }; // a ramp is read by its shades
let state = null, overlay = "classes", means = null, pixel = null;
let drawn = {}; // the revision of the labels whose map is on the screen, and the view that it fills
let lastView = remembered("view");

// ---- From the server

function receive(next) {
  if (next.serial < state?.serial) return; // the answer to an edit has overtaken it
  const before = state;
  state = next;
  if (!before) {
    showClasses();
    outbox.takeOver(state);
  }
  showEstimate(state);
  showScenes();
  if (!viewer.scene && !opening) openScene(lastView);
  if (viewer.scene && !isOnScreen(state.view) && !document.hidden) tellView();
  if (means?.fitted !== state.fitted) loadMeans(state.fitted);
  if (pixel && (before.maps !== state.maps || before.revision !== state.revision)) loadPixel(pixel.place);
  loadLayers();
}

const isOnScreen = (view) => viewer.scene && Object.entries(viewer.area()).every(([key, value]) => view?.[key] === value);

function showClasses() {
  const classes = outbox.expected(state);
  if (JSON.stringify(classes) === JSON.stringify(list.classes)) return;
  list.show(classes);
  list.onchoose();
}

function loadLayers() {
  if (!viewer.scene) return;
  showAlignment(state.scenes[viewer.scene.index].alignment);
  const { revision, maps, shown, view } = state, colours = state.classes.map((own) => [own.id, own.colour]);
  viewer.load("labels", "labels", [revision, colours], () => {
    const waiting = tools.sent.filter((stroke) => !(stroke.revision <= revision));
    if (waiting.length < tools.sent.length) viewer.draw();
    tools.sent = waiting;
  });
  const own = { revision: isOnScreen(view) ? shown : null, view, overlay };
  viewer.load("map", overlay, [maps, shown, colours], () => {
    drawn = own;
    link.onchange();
  });
}

const loadMeans = inTurn(async (fitted) => { means = { ...(await get("means")), fitted }; showSpectrum(); });
const loadPixel = inTurn(async (place) => {
  const found = await get("pixel", place);
  if (place.scene === viewer.scene?.index) pixel = { ...found, place };
  showSpectrum();
});
const tellView = inTurn(async () => {
  await pause(120);
  if (!viewer.scene) return;
  const { x, y, zoom, scene } = viewer;
  remember("view", (lastView = { index: scene.index, x, y, zoom }));
  await post("look", { ...viewer.area(), tab });
  loadLayers();
});
link.onchange = () => {
  const revision = isOnScreen(drawn.view) && drawn.overlay === overlay ? drawn.revision : null;
  document.body.dataset.drawn = revision;
  showStatus(state, revision === state?.revision, viewer);
  if (!state) return;
  showClasses();
  showResults(state);
};
Object.assign(outbox, { onstate: receive, ondropped: tellDropped, onadded: (...ids) => list.renumber(...ids) });
outbox.ontaken = (n) => tell(`An earlier page left ${n === 1 ? "1 edit" : `${n} edits`} unsaved. This page has taken over.`);
viewer.onmove = () => { tools.lift(); tellView(); link.onchange(); };
addEventListener("focus", () => viewer.scene && tellView());

// ---- Looking

function showScenes() {
  const menu = $("scenes"), several = state.scenes.length > 1;
  menu.hidden = !several;
  say("name", several ? "" : state.scenes[0].name);
  state.scenes.forEach(({ name, pixels }, k) => {
    const text = `${name} (${pixels.toLocaleString("en")} labelled)`;
    if (menu.options[k]?.textContent !== text) (menu.options[k] ??= new Option()).textContent = text;
  });
}

// Until the scene has come, the page shows none, and no stroke can go to the one before.
let opening = 0, openings = 0, lastBands = 0;
async function openScene(view) {
  const index = ($("scenes").selectedIndex = view?.index < state.scenes.length ? view.index : 0);
  const own = (opening = ++openings);
  [viewer.scene, pixel, lastView] = [null, null, view];
  if (tools.cancel()) tell("The shape that was not finished is dropped.");
  questions.dismiss();
  showAlignment(null);
  showSpectrum();
  link.onchange();
  const found = await get("scene", { scene: index, row: 0, col: 0 }).catch(complain);
  if (own !== opening) return;
  opening = 0; // if it failed, the next news tries again
  if (!found) return;
  const scene = (viewer.scene = { ...found, index });
  if (lastBands !== scene.bands || (!scene.presets.true && $("look").value === "true")) {
    $("look").value = scene.presets.true ? "true" : "false";
  }
  lastBands = scene.bands;
  document.title = `${state.scenes[index].name} · hsijax`;
  $("look").options[0].disabled = !scene.presets.true;
  showLook();
  showSpectrum();
  const isWhole = scene.first.rows === scene.rows && scene.first.cols === scene.cols;
  if (view?.zoom) viewer.moveTo(view.x, view.y, view.zoom);
  else viewer.show(scene.first, isWhole ? Math.min : Math.max);
}

function showLook() {
  const { bands, presets, wavelengths, empty } = viewer.scene, look = $("look").value;
  $("bands").hidden = look !== "bands";
  const chosen = bandFields.map((field, k) => {
    const typed = Math.min(Math.max(Math.round(field.value), 1), bands) - 1;
    const band = look in presets ? (presets[look] ?? presets.false)[k] : typed;
    Object.assign(field, { value: band + 1, max: bands, title: wavelengths ? `${Math.round(wavelengths[band])} nm` : "" });
    return band;
  });
  const isBlank = look === "bands" && chosen.every((band) => empty.includes(band));
  viewer.remark = isBlank ? "Those bands are empty, so the picture is in false colour. Choose others." : "";
  viewer.look = look === "components" ? look : (isBlank ? presets.false : chosen).join();
  link.onchange();
  viewer.draw();
}

function showSpectrum() {
  const lines = list.classes.filter(({ id }) => means?.classes[id]).map((own) => {
    const [alpha, width] = own === list.chosen ? ["", 2] : ["77", 1];
    return { at: means.at, values: means.classes[own.id], colour: own.colour + alpha, width };
  }).sort((a, b) => a.width - b.width);
  const wavelengths = viewer.scene?.wavelengths, words = [];
  if (pixel) {
    const at = wavelengths ?? pixel.spectrum.map((_, k) => k + 1);
    lines.push({ at, values: pixel.spectrum, colour: "#1c2430", width: 1.5 });
    const [labelled, mapped] = [list.find(pixel.label), list.find(pixel.id)];
    if (pixel.spectrum.every((value) => value === null)) words.push("No data.");
    if (mapped) words.push(`${percent(pixel.confidence)} sure${pixel.novelty === null ? "" : `, novelty ${pixel.novelty.toFixed(1)}`}.`);
    if (mapped) words.push(`${labelled === mapped ? "Labelled and mapped" : "Mapped"} as ${mapped.name}.`);
    if (labelled && labelled !== mapped) words.push(`Labelled ${labelled.name}.`);
  }
  $("where").textContent = pixel ? `row ${pixel.place.row}, column ${pixel.place.col}` : "";
  $("reading").textContent = pixel ? words.join(" ") : "Point at the scene to see a pixel beside the classes' means.";
  drawSpectra($("spectrum"), lines, wavelengths ? "nm" : "band");
}

tools.onhover = (point) => {
  const [col, row] = point.map(Math.floor), { index, rows, cols } = viewer.scene;
  const isNew = row !== pixel?.place.row || col !== pixel.place.col;
  if (isNew && row >= 0 && col >= 0 && row < rows && col < cols) loadPixel({ scene: index, row, col });
};

// A row of buttons, of which one is pressed.
function choice(id, first, apply) {
  const press = (value) => {
    for (const button of $(id).children) button.ariaPressed = button.value === value;
    apply(value);
    viewer.draw();
  };
  for (const button of $(id).children) button.onclick = () => press(button.value);
  press(first);
}
choice("overlays", overlay, (value) => {
  overlay = value;
  viewer.opacity = ($("opacity").value = opacities[value]) / 100;
  for (const id of ["confidence", "novelty"]) $(id).hidden = id !== value;
  loadLayers();
});
choice("tools", tools.tool, (value) => {
  if (value !== tools.tool && tools.cancel()) tell("The shape that was not finished is dropped.");
  tools.tool = value;
  $("view").className = value;
});

// ---- Labelling

async function paint(shape, erases = false) {
  if (!erases && !list.chosen) throw new Error(`First ${list.classes.length ? "choose" : "add"} a class.`);
  const class_id = erases ? null : list.chosen.id, scene = viewer.scene.index;
  const stroke = { ...shape, scene, colour: list.find(class_id)?.colour };
  tools.sent.push(stroke);
  viewer.draw();
  stroke.revision = (await outbox.add({ kind: "paint", scene, class_id, ...shape }))?.revision ?? -1;
  loadLayers();
}
tools.onstroke = (...stroke) => paint(...stroke).catch(complain);
list.onedit = (message) => outbox.add(message).then(() => list.show(list.classes));
list.ondelete = ({ id, name, pixels }) => {
  outbox.add({ kind: "delete", class_id: id });
  tell(`“${name}” is deleted, with its ${pixels.toLocaleString("en")} labelled pixels. Undo (Z) brings it back.`);
};
list.onchoose = () => {
  tools.colour = list.chosen?.colour;
  $("answer").textContent = list.chosen ? `It is ${list.chosen.name}` : "Name it";
  showSpectrum();
};
$("add").onsubmit = (event) => {
  const [field] = event.target.elements, name = field.value.normalize().trim().split(/\s+/).join(" ");
  event.preventDefault();
  if (!state || !name) return;
  field.value = "";
  document.activeElement.blur();
  const known = list.classes.find((own) => own.name.toLowerCase() === name.toLowerCase());
  if (known) tell(`There is a class “${known.name}” already, and it is now chosen.`);
  else outbox.add({ kind: "describe", name });
  list.choose((known ?? list.classes.find((own) => own.name === name))?.id);
};

const questions = new Questions(viewer, tools, list, paint);
questions.onask = loadPixel;
viewer.ondraw = (context) => {
  tools.draw(context);
  questions.draw(context);
};

async function revert(kind) {
  tell("");
  const { skip, scene } = (await outbox.add({ kind })) ?? {};
  if (skip) tell(`Row ${skip[1]}, column ${skip[2]} is ${kind === "undo" ? "no longer skipped" : "skipped again"}.`);
  if (scene != null && scene !== viewer.scene?.index) tell(`A stroke on ${state.scenes[scene].name} is ${kind}ne.`);
}

// ---- Controls

const CLICKS = {
  undo: () => tools.dropCorner() || revert("undo"),
  redo: () => revert("redo"),
  next: () => questions.ask(), answer: () => questions.answer(),
  skip: () => questions.skip(), dismiss: () => questions.dismiss(),
  in: () => viewer.zoomBy(1.5), out: () => viewer.zoomBy(1 / 1.5), whole: () => viewer.show(viewer.scene),
  keys: () => $("help").showModal(),
  finish: () => finish(tools).catch(complain), understood: dismissDropped,
};
const INPUTS = {
  width: ({ value }) => ($("pixels").value = tools.width = Number(value)),
  opacity: ({ value }) => (viewer.opacity = (opacities[overlay] = Number(value)) / 100),
  labels: ({ checked }) => (viewer.showsLabels = checked),
  look: showLook,
};
for (const [id, act] of Object.entries(CLICKS)) $(id).onclick = () => viewer.scene && (act(), viewer.draw());
for (const [id, act] of Object.entries(INPUTS)) $(id).oninput = () => viewer.scene && (act($(id)), viewer.draw());
$("scenes").oninput = () => openScene({ index: $("scenes").selectedIndex });
$("bands").onchange = () => viewer.scene && showLook();

guardGestures(viewer.canvas);
listenToKeys({ viewer, tools, list });
addEventListener("resize", showSpectrum);

follow(receive);
