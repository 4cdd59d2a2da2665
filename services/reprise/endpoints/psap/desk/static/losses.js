// In real-time text, U+FFFD stands where some of it may be missing.

import { html } from "./dom.js";

export const withLosses = (text) =>
  text.split("\ufffd").flatMap((piece, at) => (at ? [html("mark", { class: "lost" }, "text lost"), piece] : [piece]));
