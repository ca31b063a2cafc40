// The words around the canvas: what the server is doing, what to do next, and the estimate.

import { link } from "./link.js";

export const $ = (id) => document.getElementById(id);
export const percent = (share) => `${Math.round(100 * share)} %`;

export function say(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
  $(id).hidden = !text;
}

let fading = 0;
export function complain(error) {
  say("fault", error.message);
  clearTimeout(fading);
  fading = setTimeout(() => say("fault", ""), 7000);
}

// `drawn` is the revision of the labels whose map is on the screen.
export function showStatus(state, drawn) {
  const saved = link.lost ? "lost" : link.unsaved ? "saving" : "";
  $("saved").className = saved;
  say("saved", { lost: link.unsaved ? "Not saved" : "No server", saving: "Saving", "": "Saved" }[saved]);
  if (!state) return;
  const busy = !link.lost && (state.busy || (drawn !== state.revision && "Mapping"));
  $("busy").textContent = busy || (state.mapped && !link.lost ? "Up to date" : "");
  $("busy").className = busy ? "working" : "";
  say("hint", hintFor(state));
  for (const id of ["undo", "redo"]) $(id).disabled = !state[id];
  $("finish").disabled = !state.mapped || state.busy.startsWith("Writing");
}

function hintFor({ classes, problem }) {
  const labelled = classes.filter((own) => own.pixels), bare = classes.find((own) => !own.pixels);
  if (link.lost) return "The server does not answer. If it has stopped, run the same command and open its new address.";
  if (!classes.length) return "Add a class by its name, and paint some of its pixels.";
  if (labelled.length > 1) return problem ?? "";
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
