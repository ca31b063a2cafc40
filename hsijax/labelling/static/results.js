// Finish, and the results that it has written.

import { isTyping } from "./gestures.js";
import { link, pause, post } from "./link.js";
import { outbox } from "./outbox.js";
import { $, say } from "./status.js";

let finishing = false;

export async function finish(tools) {
  finishing = true;
  try {
    link.onchange();
    while (outbox.edits.length) await pause(50);
    const results = await post("finish", {}, Infinity);
    while (tools.isDrawing || isTyping()) await pause(50); // a dialog would cut that short
    fill(results);
    $("finished").showModal();
  } finally {
    finishing = false;
    link.onchange();
  }
}

export function showResults({ results, mapped, busy }) {
  $("finish").disabled = finishing || !mapped || busy.startsWith("Writing");
  $("results").hidden = !results;
  if (results) fill(results);
}

function fill({ folder, verdict, command, failed, older }) {
  older ||= outbox.edits.some(({ message }) => message.kind !== "skip");
  $("results").className = older ? "older" : "";
  $("results").textContent = older ? "Report (older than the labels)" : "Report";
  say("folder", folder);
  say("verdict", verdict.join(" "));
  say("failed", failed.length ? `Some cubes have no map. ${failed.join(" ")}` : "");
  say("command", command ?? "");
  $("older").hidden = !older;
  $("again").hidden = older || !command;
}
