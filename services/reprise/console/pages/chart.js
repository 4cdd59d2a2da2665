// Counts over time, as stacked bars. It stretches to its card, so its words are outside the picture.

import { h, svg } from "./dom.js";

const PARTS = ["succeeded", "unsuccessful", "failed"];
const [STEP, BAR, HEIGHT] = [10, 8, 100];

export const clock = (at) => new Date(at).toLocaleTimeString([], { timeStyle: "short", hourCycle: "h23" });
export const total = (counts) => PARTS.reduce((sum, part) => sum + counts[part], 0);

// The least of 2, 4, 10, 20, 40… that is no less than `most`, so that its half is whole too.
function ceiling(most) {
  for (let power = 1; ; power *= 10) {
    for (const each of [2, 4, 10]) if (each * power >= most) return each * power;
  }
}

// `which` names the counts in each slot, and `words` has a word for each part of them.
export function chart(activity, which, words) {
  const { slots, minutes } = activity;
  const top = ceiling(Math.max(...slots.map((slot) => total(slot[which]))));
  const knownSince = Date.parse(activity.known_since) - 60_000 * minutes;
  function bar(slot, n) {
    const known = Date.parse(slot.at) > knownSince;
    const counted = PARTS.map((part) => `${slot[which][part]} ${words[part]}`).join(", ");
    const said = !known ? "not known" : slot.gap ? `a gap; at least ${counted}` : counted;
    let y = HEIGHT;
    const piece = (part) => {
      const height = Math.max(1.5, (HEIGHT * slot[which][part]) / top);
      return svg("rect", { class: part, x: n * STEP + 1, y: (y -= height), width: BAR, height });
    };
    return svg("g", {},
      svg("title", {}, `${clock(slot.at)}: ${said}`),
      svg("rect", { class: slot.gap ? "gap" : known ? "known" : "unknown", x: n * STEP, width: STEP, height: HEIGHT }),
      PARTS.filter((part) => slot[which][part]).map(piece));
  }
  const counts = activity[which];
  const label = `${which}: ${PARTS.map((part) => `${counts[part]} ${words[part]}`).join(", ")}`;
  const frame = { viewBox: `0 0 ${STEP * slots.length} ${HEIGHT}`, preserveAspectRatio: "none" };
  const marks = (kind, texts) => h("div", { class: kind, "aria-hidden": "true" }, texts.map((text) => h("span", {}, text)));
  const key = (part) => h("span", { class: `swatch ${part}` }, h("b", {}, counts[part].toLocaleString()), ` ${words[part]}`);
  return [
    h("div", { class: "chart" },
      marks("scale", [top, top / 2, 0].map((each) => each.toLocaleString())),
      svg("svg", { ...frame, role: "img", "aria-label": label }, slots.map(bar)),
      marks("times", [clock(slots[0].at), clock(slots[slots.length / 2].at), "now"])),
    h("p", { class: "keys" }, PARTS.map(key), slots.some((slot) => slot.gap) && h("span", { class: "swatch gap" }, "gap in the history")),
  ];
}
