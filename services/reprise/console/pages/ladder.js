// A call's ladder as a picture: a lane for each party, and each row's reason at its right.

import { span, svg } from "./dom.js";

const [CLOCK, LANE, REASON, TOP, ROW, LINE] = [70, 96, 330, 50, 28, 15];
const [LETTER, SMALL_LETTER] = [7.3, 6.3]; // widths, on the safe side

const cut = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function wrap(text, most) {
  const lines = text.match(new RegExp(`\\S.{0,${most - 1}}(?=\\s|$)|\\S{${most}}`, "g")) ?? [];
  return lines.length > 4 ? [...lines.slice(0, 3), cut(lines.slice(3).join(" "), most)] : lines;
}

function head(x, y, direction) {
  return svg("path", { class: "head", d: `M${x} ${y}l${-7 * direction} -3.5v7z` });
}

function arrow(row, from, to, y, right) {
  const extra = (row.repeats ? ` ×${row.repeats + 1}` : "") + (row.took_ms ? ` · ${span(row.took_ms)}` : "");
  const label = cut(row.label, 36) + extra;
  const half = (label.length * LETTER) / 2;
  const x = Math.min(Math.max((from + to) / 2, CLOCK + half), right - half);
  const text = svg("text", { class: "label", x, y: y - 7 }, label);
  if (from === to) return [svg("circle", { class: "head", cx: from, cy: y + 1, r: 3 }), text];
  const direction = Math.sign(to - from);
  return [
    svg("line", { x1: from, x2: to - 4 * direction, y1: y, y2: y }),
    head(to, y, direction),
    row.kind === "cx" && head(from, y, -direction),
    text,
  ];
}

function laneOf(lane, x, height) {
  return svg(
    "g",
    { class: `lane ${lane.kind}` },
    svg("title", {}, lane.label === lane.id ? lane.id : `${lane.label} at ${lane.id}`),
    svg("line", { x1: x, x2: x, y1: TOP - 14, y2: height }),
    svg("rect", { x: x - LANE / 2 + 2, y: 6, width: LANE - 4, height: 30, rx: 6 }),
    svg("text", { x, y: 25, class: lane.label.length > 10 && "long" }, cut(lane.label, 14)),
  );
}

// `onChoose` gets a row that is a SIP message, when it is clicked or entered.
export function picture({ lanes, rows }, onChoose) {
  const xs = new Map(lanes.map((lane, n) => [lane.id, CLOCK + LANE * (n + 0.5)]));
  const right = CLOCK + LANE * Math.max(lanes.length, 3);
  const width = right + REASON;
  let top = TOP - 8;
  const rungs = rows.map((row) => {
    const lines = wrap(row.reason, Math.floor((REASON - 16) / SMALL_LETTER));
    const [y, height] = [top + 21, ROW + LINE * Math.max(0, lines.length - 1)];
    const choosable = row.message && {
      tabindex: 0,
      role: "button",
      "aria-label": `${row.label} from ${row.source} to ${row.target}`,
      onclick: () => onChoose(row),
      onkeydown: (event) => {
        if (event.key !== "Enter" && event.key !== " ") return;
        event.preventDefault();
        onChoose(row);
      },
    };
    const rung = svg(
      "g",
      { class: `rung ${row.kind} ${row.failed ? "failed" : ""}`, ...choosable },
      svg("title", {}, `${row.source} → ${row.target}: ${row.label}\n${row.reason}`),
      svg("rect", { x: 0, y: top, width, height }),
      svg("text", { class: "clock", x: CLOCK - 6, y: y - 3 }, span(row.offset_ms)),
      arrow(row, xs.get(row.source), xs.get(row.target), y, right),
      lines.map((line, n) => svg("text", { class: "reason", x: right + 8, y: y - 3 + LINE * n }, line)),
    );
    top += height;
    return rung;
  });
  const viewBox = `0 0 ${width} ${top + 6}`;
  const whole = svg(
    "svg",
    { class: "ladder", viewBox, role: "group", "aria-label": "Ladder diagram" },
    lanes.map((lane) => laneOf(lane, xs.get(lane.id), top + 6)),
    rungs,
  );
  Object.assign(whole.style, { minWidth: `${0.8 * width}px`, maxWidth: `${1.1 * width}px` });
  return whole;
}
