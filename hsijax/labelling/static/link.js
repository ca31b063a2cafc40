// The way to the server. Addresses are relative, so they carry the token and pass a tunnel.

const LATE = 5000; // milliseconds without the news that the server sends every two seconds
const PATIENCE = 15000; // after which a request is given up, and its connection is free again

export class Refusal extends Error {
  constructor(message, status) { super(message); this.status = status; }
}

export const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));
export const randomKey = () => crypto.getRandomValues(new Uint32Array(3)).join("-");

// A tab keeps its name, and so its undo, over a reload. A copy of the tab gets another.
export function remembered(key) {
  try { return JSON.parse(sessionStorage.getItem(key)); } catch { return null; }
}
export function remember(key, value) {
  try { sessionStorage.setItem(key, JSON.stringify(value)); } catch { /* a frame may have none */ }
}
export const tab = remembered("tab") ?? randomKey();
remember("tab", null);
addEventListener("pagehide", () => remember("tab", tab));

// `current` says that the last news is fresh. `replaced` says that the port has a new server.
export const link = { current: false, lost: false, replaced: false, onchange() {} };
let broken = new AbortController(); // ends all requests when the news fails

async function answer(address, options, patience) {
  const limits = [broken.signal, options.signal, patience < Infinity && AbortSignal.timeout(patience)];
  const response = await fetch(address, { ...options, signal: AbortSignal.any(limits.filter(Boolean)) });
  if (!response.ok) throw new Refusal(await response.text(), response.status);
  const isPicture = response.headers.get("Content-Type") === "image/png";
  return isPicture ? createImageBitmap(await response.blob()) : response.json();
}

export const get = (name, query = {}, { signal, patience = 8 * PATIENCE } = {}) =>
  answer(`${name}?${new URLSearchParams(query)}`, { signal }, patience);
export const post = (name, message = {}, patience = PATIENCE) =>
  answer(name, { method: "POST", body: JSON.stringify(message) }, patience);

// One call at a time, and then only the last that was asked for. So no answer overtakes a newer.
export function inTurn(work) {
  let running = false, waiting = null;
  return async (...asked) => {
    waiting = asked;
    if (running) return;
    running = true;
    while (waiting) {
      const own = waiting;
      waiting = null;
      await work(...own).catch(() => {}); // `follow` reports a lost server
    }
    running = false;
  };
}

// A hidden tab stops asking, as a browser has only six connections for all of them.
export async function follow(receive) {
  const report = (change) => Object.assign(link, change).onchange();
  let hiding = new AbortController();
  document.addEventListener("visibilitychange", () => document.hidden && hiding.abort());
  for (let seen = -1; !link.replaced; ) {
    if (document.hidden && link.started) { await pause(300); continue; }
    const late = setTimeout(() => report({ current: false, lost: true }), LATE);
    const state = await get("state", { tab, seen }, { signal: hiding.signal, patience: PATIENCE }).catch((error) => {
      if (!hiding.signal.aborted) broken.abort();
      report({ current: false, lost: !hiding.signal.aborted, replaced: error.status === 403 });
      [hiding, broken] = [new AbortController(), broken.signal.aborted ? new AbortController() : broken];
    });
    clearTimeout(late);
    seen = state?.serial ?? -1;
    if (!state) { await pause(300); continue; }
    Object.assign(link, { started: true, current: true, lost: false });
    receive(state);
    link.onchange();
  }
}
