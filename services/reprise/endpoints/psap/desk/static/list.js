// The incidents, with those that wait on top, and the count and the ringing call above them.

import { $, age, arrange, html, show, write } from "./dom.js";
import { kept } from "./kept.js";
import { callerOf, isMine, lineOf, needsOf, outsideOf, rings, serviceOf, takerOf, waits } from "./words.js";

const GROUPS = ["Ringing", "Waiting", "Open", "Closed"];

export const incidents = new Map(); // summaries, by number
const rows = new Map();

const rankOf = (incident) => (rings(incident) ? 0 : waits(incident) ? 1 : incident.closed ? 3 : 2);
export const ordered = () => [...incidents.values()].sort((a, b) => rankOf(a) - rankOf(b) || b.number - a.number);
export const oldestFirst = (test) => [...incidents.values()].filter(test).sort((a, b) => a.number - b.number);
export const focusRow = () => (rows.get(kept.chosen) ?? $("list")).querySelector("button")?.focus();

// An older incident is not sent again when a newer one names it.
export function put(incident) {
  incidents.set(incident.number, incident);
  for (const other of incident.related.map((number) => incidents.get(number))) {
    if (other && !other.related.includes(incident.number)) other.related.push(incident.number);
  }
}

export function showList() {
  const all = ordered();
  const focused = document.activeElement;
  for (const [number, row] of rows) {
    if (!incidents.has(number)) rows.delete(number) && row.remove();
  }
  all.forEach((incident, at) => {
    const row = rowOf(incident);
    const heads = at === 0 || rankOf(all[at - 1]) !== rankOf(incident);
    row.dataset.heading = heads ? GROUPS[rankOf(incident)] : "";
    if ($("list").children[at] !== row) $("list").insertBefore(row, $("list").children[at]);
  });
  if (focused !== document.activeElement) focused.focus();
  $("none").hidden = all.length > 0;

  const [waiting, ringing] = [all.filter(waits).length, oldestFirst(rings)];
  write($("waiting"), `${waiting} waiting`);
  $("waiting").classList.toggle("wait", waiting > 0);
  showRinging(ringing);
  document.title = `${waiting ? `(${waiting}) ` : ""}${ringing.length ? "Ringing · " : ""}Emergency desk`;
}

function showRinging([first, ...others]) {
  show($("ringing"), Boolean(first), $("actions"));
  if (!first) return;
  const about = [`#${first.number}`, serviceOf(first), others.length && `and ${others.length} more`];
  write($("ringing").querySelector("bdi"), `${callerOf(first)} is ringing`);
  write($("ringing").querySelector("small"), about.filter(Boolean).join(" · "));
}

export function showAges() {
  for (const [number, row] of rows) write(row.querySelector(".age"), age(incidents.get(number).opened_at));
}

function rowOf(incident) {
  const { number, related } = incident;
  if (!rows.has(number)) rows.set(number, $("row").content.firstElementChild.cloneNode(true));
  const part = (selector) => rows.get(number).querySelector(selector);
  const button = part("button");
  button.value = number;
  button.className = GROUPS[rankOf(incident)].toLowerCase();
  button.setAttribute("aria-current", number === kept.chosen);
  button.tabIndex = number === (kept.chosen ?? number) ? 0 : -1;
  const service = incident.service !== "sos" && serviceOf(incident);
  write(part(".caller"), callerOf(incident));
  write(part(".age"), age(incident.opened_at));
  write(part(".about"), [`#${number}`, service, lineOf(incident)].filter(Boolean).join(" · "));
  write(part(".taker"), takerOf(incident));
  part(".taker").classList.toggle("mine", isMine(incident));
  write(part(".preview"), incident.preview);
  const tags = [
    ...needsOf(incident).filter(({ sentence }) => sentence), // a ringing call says so already
    { label: !incident.closed && outsideOf(incident), tone: "odd" },
    { label: !incident.verified && "Not verified", tone: "plain" },
    { label: related.length && `Same caller as ${few(related)}`, tone: "plain" },
  ].filter(({ label }) => label);
  arrange(part(".tags"), tags.map(({ label, tone }) => html("span", { class: `tag ${tone}` }, label)));
  return rows.get(number);
}

const few = (numbers) => (numbers.length > 2 ? `${numbers.length} others` : numbers.map((each) => `#${each}`).join(", "));
