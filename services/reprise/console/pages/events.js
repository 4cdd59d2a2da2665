// Events of the log, the latest on top.

import { badge, h, link, pagedTable, time } from "./dom.js";

const ELSEWHERE = ["sequence", "time", "key", "type", "at", "kept_until", "way", "since"];

function text(value) {
  if (Array.isArray(value)) return value.map(text).join(", ");
  if (value === null || typeof value !== "object") return String(value);
  return Object.entries(value).map(([name, inner]) => `${name}: ${text(inner)}`).join(", ");
}

function details(event) {
  const shown = Object.entries(event).filter(
    ([name, value]) => !ELSEWHERE.includes(name) && !(event.way && name === "by") && value !== null && text(value),
  );
  const pair = ([name, value]) =>
    h("div", {}, h("dt", {}, name.replaceAll("_", " ")),
      h("dd", {}, name === "call_id" ? link("trace", { call_id: value }, value) : text(value)));
  return h("dl", {}, shown.map(pair));
}

function kind({ type }) {
  const words = type.replace(/\.v\d+$/, "").replace(/[._]/g, " ");
  return badge(words, /refused/.test(type) ? "bad" : /^emergency|^override/.test(type) ? "warn" : "");
}

const author = ({ by, way }) => (by ? `${by} (${way})` : way);

const COLUMNS = { Time: (event) => time(event.time), Event: kind, By: author, Details: details };

export const eventTable = (path, values = {}) =>
  pagedTable(path, { ...values, limit: 200 }, COLUMNS, {
    empty: "The log has no such events.",
    enough: 2000,
    reversed: true,
    live: true,
  });
