// The way to the server. Addresses are relative, so they carry the token and pass a tunnel.

export class Refusal extends Error {}

export const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));
const randomKey = () => crypto.getRandomValues(new Uint32Array(3)).join("-");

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

async function answer(request) {
  const response = await request;
  if (!response.ok) throw new Refusal(await response.text());
  const isPicture = response.headers.get("Content-Type") === "image/png";
  return isPicture ? createImageBitmap(await response.blob()) : response.json();
}

export const get = (name, query = {}, signal = null) =>
  answer(fetch(`${name}?${new URLSearchParams(query)}`, { signal }));
export const post = (name, message = {}) =>
  answer(fetch(name, { method: "POST", body: JSON.stringify(message) }));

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

export const link = { unsaved: 0, lost: false, onchange() {} };
let queue = Promise.resolve();

// Edits go in order. One that does not arrive is sent again, under the same key.
export function edit(message) {
  const send = async (whole) => {
    for (;; await pause(1000)) {
      try { return await post("edit", whole); } catch (error) { if (error instanceof Refusal) throw error; }
    }
  };
  const count = (step) => { link.unsaved += step; link.onchange(); };
  count(1);
  const sent = queue.then(() => send({ ...message, tab, key: randomKey() })).finally(() => count(-1));
  queue = sent.catch(() => {});
  return sent;
}
addEventListener("beforeunload", (event) => link.unsaved && event.preventDefault());

// A hidden tab stops asking, as a browser has only six connections for all of them.
export async function follow(receive) {
  let asking = new AbortController();
  document.addEventListener("visibilitychange", () => document.hidden && asking.abort());
  for (let seen = -1; ; ) {
    let state = null;
    try {
      if (!document.hidden || seen < 0) state = await get("state", { tab, seen }, asking.signal);
      link.lost &&= !state;
    } catch {
      link.lost = !asking.signal.aborted;
      [asking, seen] = [new AbortController(), -1];
    }
    if (state) { seen = state.serial; receive(state); }
    link.onchange();
    if (!state) await pause(300);
  }
}
