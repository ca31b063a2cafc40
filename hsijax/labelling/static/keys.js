// The keys. Most of them work a control, as the mouse would.

import { $, dismissDropped } from "./status.js";

const click = (id) => () => $(id).onclick();
const pick = (value) => () => $("tools").querySelector(`[value=${value}]`).click();
const change = (id, values) => Object.assign($(id), values).oninput();

function cycle(id, by) {
  const usable = [...$(id).options].filter((option) => !option.disabled);
  const place = usable.findIndex((option) => option.selected);
  if (usable.length > 1) change(id, { selectedIndex: usable.at((place + by) % usable.length).index });
}

function nextOverlay() {
  const pressed = $("overlays").querySelector("[aria-pressed=true]");
  (pressed.nextElementSibling ?? $("overlays").firstElementChild).click();
}

let otherOpacity = 0;
function toggleOverlay() {
  const now = Number($("opacity").value);
  change("opacity", { value: now ? 0 : otherOpacity || 70 });
  otherOpacity = now;
}

const REPEATING = /^(arrow.*|[-+=[\],. ])$/; // a held key does anything else once
const MARKS = { BracketLeft: "[", BracketRight: "]", Comma: ",", Period: "." };

// On a layout without Latin letters, a key stands for what its place has on an English one.
function keyOf({ key = "", code }) {
  const isForeign = /^[^\p{ASCII}\p{Script=Latin}]$/u.test(key);
  return (isForeign ? MARKS[code] ?? code.replace(/^(Key|Digit)/, "") : key).toLowerCase();
}

// Whether the focused control, a dialog or the browser has its own use for the key.
function isTaken(event, key) {
  const { target } = event;
  if (document.querySelector(":modal")) return true;
  if ((event.ctrlKey || event.metaKey) && !event.getModifierState("AltGraph") && !/^[zy]$/.test(key)) return true;
  if (target.matches("button, summary")) return key === "enter" || key === " ";
  if (target.matches("select, [type=range]")) return key.startsWith("arrow");
  return target.matches("input:is([type=number], :not([type], :read-only))");
}

export function listenToKeys({ viewer, tools, list }) {
  const move = (right, down) => () => viewer.moveTo(viewer.x + right / viewer.zoom, viewer.y + down / viewer.zoom);
  const widen = (by) => () => change("width", { value: tools.width + by });
  const keys = {
    h: pick("pan"), p: pick("point"), b: pick("brush"), g: pick("polygon"), e: pick("eraser"),
    "[": widen(-1), "]": widen(1),
    z: (event) => $(event.shiftKey ? "redo" : "undo").onclick(), y: click("redo"),
    enter: () => tools.closePolygon() || $("answer").onclick(),
    escape: () => tools.cancel() || dismissDropped() || $("dismiss").onclick(),
    backspace: () => tools.dropCorner(),
    a: () => $("add").elements[0].focus(), r: () => list.press(".rename"),
    c: () => list.press("[type=color]"), delete: () => tools.dropCorner() || tools.isDrawing || list.press(".delete"),
    ",": () => list.step(-1), ".": () => list.step(1),
    n: click("next"), s: click("skip"),
    v: () => cycle("look", 1), m: nextOverlay, o: toggleOverlay, l: () => $("labels").click(),
    "+": click("in"), "=": click("in"), "-": click("out"), f: click("whole"), "?": click("keys"),
    arrowleft: move(-80, 0), arrowright: move(80, 0), arrowup: move(0, -80), arrowdown: move(0, 80),
    pageup: () => cycle("scenes", -1), pagedown: () => cycle("scenes", 1),
    " ": () => (tools.panning = true),
  };
  for (let k = 0; k < 10; k++) keys[(k + 1) % 10] = () => list.choose(list.classes[k]?.id);

  addEventListener("keydown", (event) => {
    const key = keyOf(event);
    if (event.repeat && key === "enter") event.preventDefault(); // or it would click a button again and again
    if (!keys[key] || isTaken(event, key) || !(viewer.scene || key.startsWith("page"))) return;
    event.preventDefault();
    if (event.repeat && !REPEATING.test(key)) return;
    keys[key](event);
    viewer.draw();
  });
  addEventListener("keyup", ({ key }) => key === " " && (tools.panning = false));
  addEventListener("blur", () => (tools.panning = false));
  // After a click, Enter and Space belong to the canvas again.
  addEventListener("click", ({ detail, target }) => detail && target.closest("button")?.blur());
}
