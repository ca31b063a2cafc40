// Joins the parts: the server's state flows to them, and their edits flow back.

import { ClassList } from "./classes.js";
import { listenToKeys } from "./keys.js";
import { edit, follow, get, inTurn, link, pause, post, remember, remembered } from "./link.js";
import { Questions } from "./questions.js";
import { drawSpectra } from "./spectrum.js";
import { $, complain, percent, say, showAlignment, showEstimate, showStatus } from "./status.js";
import { Tools } from "./tools.js";
import { Viewer } from "./viewer.js";

const viewer = new Viewer($("view"), $("overview"));
const tools = new Tools(viewer), list = new ClassList($("classes"), $("class"));
const bandFields = [...$("bands").children];
let state = null, drawn = null, overlay = "classes", means = null, pixel = null;

// ---- From the server

function receive(next) {
  const before = state;
  state = next;
  if (JSON.stringify(before?.classes) !== JSON.stringify(state.classes)) {
    list.show(state.classes);
    list.onchoose();
  }
  showEstimate(state);
  showScenes();
  if (!before) openScene(remembered("view")).catch(complain);
  if (before?.fitted !== state.fitted) loadMeans();
  if (pixel && (before?.maps !== state.maps || before.revision !== state.revision)) loadPixel(pixel.place);
  loadLayers();
}

function loadLayers() {
  if (!viewer.scene) return;
  showAlignment(state.scenes[viewer.scene.index].alignment);
  const { revision, maps, shown } = state, colours = state.classes.map((own) => [own.id, own.colour]);
  viewer.load("labels", "labels", [revision, colours], () => {
    const waiting = tools.sent.filter((stroke) => !(stroke.revision <= revision));
    if (waiting.length < tools.sent.length) viewer.draw();
    tools.sent = waiting;
  });
  viewer.load("map", overlay, [maps, shown, colours], () => {
    document.body.dataset.drawn = drawn = shown;
    link.onchange();
  });
}

const loadMeans = inTurn(async () => { means = await get("means"); showSpectrum(); });
const loadPixel = inTurn(async (place) => { pixel = { ...(await get("pixel", place)), place }; showSpectrum(); });
const tellView = inTurn(async () => {
  await pause(120);
  const { x, y, zoom, scene } = viewer;
  remember("view", { index: scene.index, x, y, zoom });
  await post("look", viewer.area());
  loadLayers();
});
link.onchange = () => showStatus(state, drawn);
viewer.onmove = tellView;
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

async function openScene(view) {
  const index = ($("scenes").selectedIndex = view?.index < state.scenes.length ? view.index : 0);
  const scene = { ...(await get("scene", { scene: index, row: 0, col: 0 })), index };
  if (index !== $("scenes").selectedIndex) return;
  if (viewer.scene?.bands !== scene.bands) $("look").value = scene.presets.true ? "true" : "false";
  [viewer.scene, pixel, tools.sent] = [scene, null, []];
  document.title = `${state.scenes[index].name} · hsijax`;
  $("look").options[0].disabled = !scene.presets.true;
  tools.cancel();
  questions.dismiss();
  showLook();
  const isWhole = scene.first.rows === scene.rows && scene.first.cols === scene.cols;
  if (view?.zoom) viewer.moveTo(view.x, view.y, view.zoom);
  else viewer.show(scene.first, isWhole ? Math.min : Math.max);
}

function showLook() {
  const { bands, presets, wavelengths } = viewer.scene, look = $("look").value;
  $("bands").hidden = look !== "bands";
  const chosen = bandFields.map((field, k) => {
    const typed = Math.min(Math.max(Math.round(field.value), 1), bands) - 1;
    const band = look in presets ? (presets[look] ?? presets.false)[k] : typed;
    Object.assign(field, { value: band + 1, max: bands, title: wavelengths ? `${Math.round(wavelengths[band])} nm` : "" });
    return band;
  });
  viewer.look = look === "components" ? look : chosen.join();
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
    if (labelled) words.push(`Labelled ${labelled.name}.`);
    if (mapped) words.push(`Mapped as ${mapped.name}, ${percent(pixel.confidence)} sure.`);
    if (mapped && pixel.novelty !== null) words.push(`Novelty ${pixel.novelty.toFixed(1)}.`);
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
  for (const id of ["confidence", "novelty"]) $(id).hidden = id !== value;
  loadLayers();
});
choice("tools", tools.tool, (value) => {
  tools.cancel();
  tools.tool = value;
  $("view").className = value;
});

// ---- Labelling

async function paint(shape, erases = false) {
  if (!erases && !list.chosen) throw new Error("First add a class.");
  const class_id = erases ? null : list.chosen.id, stroke = { ...shape, colour: list.find(class_id)?.colour };
  tools.sent.push(stroke);
  try {
    stroke.revision = (await edit({ kind: "paint", scene: viewer.scene.index, class_id, ...shape })).revision;
  } finally {
    stroke.revision ??= -1;
    loadLayers();
  }
}
tools.onstroke = (...stroke) => paint(...stroke).catch(complain);
list.onedit = (message) => edit(message).catch((error) => { complain(error); list.show(state.classes); });
list.onchoose = () => {
  tools.colour = list.chosen?.colour;
  $("answer").textContent = list.chosen ? `It is ${list.chosen.name}` : "Name it";
  showSpectrum();
};
$("add").onsubmit = (event) => {
  const [field] = event.target.elements, name = field.value;
  event.preventDefault();
  field.value = "";
  document.activeElement.blur();
  edit({ kind: "describe", name }).then(({ class_id }) => list.choose(class_id), complain);
};

const questions = new Questions(viewer, list, paint);
questions.onask = loadPixel;
viewer.ondraw = (context) => {
  tools.draw(context);
  questions.draw(context);
};

async function finish() {
  $("finish").disabled = true;
  while (link.unsaved) await pause(50);
  const { folder, verdict, command } = await post("finish");
  say("folder", folder);
  say("verdict", verdict.join(" "));
  say("command", command ?? "");
  $("again").hidden = !command;
  $("finished").showModal();
}

// ---- Controls

const CLICKS = {
  undo: () => tools.dropCorner() || list.onedit({ kind: "undo" }),
  redo: () => list.onedit({ kind: "redo" }),
  next: () => questions.ask(), answer: () => questions.answer(),
  skip: () => questions.skip(), dismiss: () => questions.dismiss(),
  in: () => viewer.zoomBy(1.5), out: () => viewer.zoomBy(1 / 1.5), whole: () => viewer.show(viewer.scene),
  keys: () => $("help").showModal(),
  finish: () => finish().catch(complain),
};
const INPUTS = {
  width: ({ value }) => ($("pixels").value = tools.width = Number(value)),
  opacity: ({ value }) => (viewer.opacity = value / 100),
  labels: ({ checked }) => (viewer.showsLabels = checked),
  scenes: ({ selectedIndex }) => openScene({ index: selectedIndex }).catch(complain),
  look: showLook,
};
for (const [id, act] of Object.entries(CLICKS)) $(id).onclick = () => viewer.scene && (act(), viewer.draw());
for (const [id, act] of Object.entries(INPUTS)) $(id).oninput = () => viewer.scene && (act($(id)), viewer.draw());
$("bands").onchange = showLook;

listenToKeys({ viewer, tools, list });
addEventListener("resize", showSpectrum);

follow(receive);
