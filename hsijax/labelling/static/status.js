// The words around the canvas: what the server is doing, what to do next, and the estimate.

import { link } from "./link.js";
import { outbox } from "./outbox.js";

export const $ = (id) => document.getElementById(id);
export const percent = (share) => `${Math.round(100 * share)} %`;

export function say(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
  $(id).hidden = !text;
}

const fading = {};
function briefly(id, text) {
  say(id, text);
  clearTimeout(fading[id]);
  fading[id] = setTimeout(() => say(id, ""), 9000);
}
export const tell = (text) => briefly("notice", text);
export function complain(error) {
  const isOfTheLink = error instanceof TypeError || error instanceof DOMException;
  briefly("fault", isOfTheLink ? "The server did not answer. Try that again." : error.message);
}

// The word of a dropped edit stays until it is dismissed.
const dropped = [];
export function tellDropped(reason) {
  dropped.push(reason);
  link.onchange();
}
export function dismissDropped() {
  const any = dropped.splice(0).length > 0;
  link.onchange();
  return any;
}

const count = (n) => (n === 1 ? "1 edit" : `${n} edits`);

// `isDrawn` says that the map on the screen is that of the saved labels, for the view that is shown.
export function showStatus(state, isDrawn, viewer) {
  const waiting = outbox.edits.length, problem = state?.scenes[viewer.scene?.index]?.problem;
  const [kind, words] =
    dropped.length || (waiting && (link.lost || outbox.overdue)) ? ["lost", "Not saved"]
    : link.lost ? ["lost", "No server"] : waiting ? ["saving", "Saving"] : ["", state ? "Saved" : ""];
  $("saved").className = kind;
  say("saved", words);
  $("dropped").hidden = !dropped.length;
  say("why", `${count(dropped.length)} could not be saved. ${[...new Set(dropped)].join(" ")}`);
  const trouble = troubleWords(waiting);
  say("hint", trouble || (state ? problem || viewer.remark || hintFor(state) || "" : ""));
  $("hint").classList.toggle("trouble", Boolean(trouble));
  if (!state) return;
  const isStuck = link.lost || (waiting && outbox.overdue);
  const busy = !isStuck && (state.busy || ((waiting || !isDrawn || !link.current) && "Mapping"));
  $("busy").textContent = busy || (state.mapped && !isStuck && !problem ? "Up to date" : "");
  $("busy").className = busy ? "working" : "";
  for (const id of ["undo", "redo"]) $(id).disabled = !state[id] && !waiting;
}

function troubleWords(waiting) {
  const theEdits = `${count(waiting)} not saved yet`;
  const fate = outbox.isShelved ? `That page takes over the ${theEdits}.` : `A restart loses the ${theEdits}.`;
  if (link.replaced) {
    return `The server was started anew. Open its new address in this browser. ${waiting ? fate : ""}`;
  }
  if (link.lost) {
    const again = `If it has stopped, run the same command with --port ${location.port}, and open its new address in this browser.`;
    return `The server does not answer. ${again} ${waiting ? fate : ""}`;
  }
  return outbox.trouble && waiting ? `${outbox.trouble} The page keeps trying the ${theEdits}.` : "";
}

function hintFor({ classes, problem }) {
  const labelled = classes.filter((own) => own.pixels), bare = classes.find((own) => !own.pixels);
  if (!classes.length) return "Add a class by its name, and paint some of its pixels.";
  if (labelled.length > 1) return problem;
  const goal = "A map needs labels of two classes.";
  return bare ? `Paint some pixels of “${bare.name}”. ${goal}` : `Add a second class. ${goal}`;
}

export function showAlignment(alignment) {
  say("alignment", alignment ? `The model was not fitted on this scene. ${alignment.text}` : "");
  $("alignment").className = alignment?.far || alignment?.method !== "none" ? "notable" : "";
}

export function showEstimate({ estimate, warnings }) {
  say("accuracy", estimate?.intervals ? percent(estimate.aa) : "–");
  say("reason", estimate?.words ?? "");
  $("estimate").className = estimate?.stale ? "stale" : "";
  const [summary, list] = $("notes").children;
  $("notes").hidden = !warnings.length;
  summary.textContent = warnings.length > 1 ? `${warnings.length} warnings` : "1 warning";
  list.replaceChildren(...warnings.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
}
