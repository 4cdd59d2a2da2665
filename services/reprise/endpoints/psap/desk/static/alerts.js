// What reaches a call taker who is looking elsewhere: the live region, warnings and tones.

import { $, arrange, html } from "./dom.js";

const warnings = new Map();
let speaker;

export function announce(text) {
  $("news").append(html("p", {}, text));
  if ($("news").children.length > 20) $("news").firstChild.remove();
}

// A bar that stays in view until the same key is given no text.
export function warn(key, text) {
  warnings.set(key, text);
  arrange($("warnings"), [...warnings.values()].filter(Boolean).map((each) => html("p", {}, each)));
}

export function alertOf(text) {
  announce(text);
  if (!navigator.userActivation?.hasBeenActive) return; // until then, a browser plays nothing
  speaker ??= new AudioContext();
  const tone = new OscillatorNode(speaker, { frequency: 880 });
  tone.connect(new GainNode(speaker, { gain: 0.08 })).connect(speaker.destination);
  tone.start();
  tone.stop(speaker.currentTime + 0.15);
}
