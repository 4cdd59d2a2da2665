// A recording in the log. Each has one element, so that it plays on while the log is drawn again.

import { html, write } from "./dom.js";

const MOST_KEPT = 200;
const kept = new Map();

// It can be played while the call goes on, and after a kill has left the call with no end.
export const begun = (path) => note("Recording has begun", path);

export function finished(path) {
  begun(path).querySelector("audio")?.remove();
  return note("Recording", path);
}

function note(label, path) {
  const key = `${label} ${path}`;
  if (!kept.has(key)) kept.set(key, html("span", { class: "recording" }, label, ...player(path)));
  if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
  return kept.get(key);
}

function player(path) {
  const name = path.split("/").pop();
  const src = `/recordings/${encodeURIComponent(name)}`;
  const audio = html("audio", { controls: "", preload: "none", src, "aria-label": "Recording" });
  const fault = html("span", { class: "error", role: "alert" });
  audio.onerror = () => write(fault, `${name} cannot be played. It may have been moved or deleted.`);
  audio.onended = () => audio.load(); // it may have grown
  return [audio, fault];
}
