// The parts that pages are built of. A string that is a child is only ever text.

import { api, query } from "./api.js";

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(2).filter((child) => child || child === 0));
  return element;
}

export const h = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const address = (page, values = {}) => `#${page}?${query(values)}`;
export const link = (page, values, text) => h("a", { href: address(page, values) }, text);
export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);
export const card = (...children) => h("section", { class: "card" }, children);
export const button = (text, onclick, kind) =>
  h("button", { type: "button", class: kind, onclick }, text);

export function saveAs(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function heading(title, ...beside) {
  document.title = `${title} · Reprise`;
  return h("div", { class: "heading" }, h("h1", {}, title), beside);
}

export function time(value) {
  const date = new Date(value);
  const today = date.toDateString() === new Date().toDateString();
  const day = today ? {} : { dateStyle: "medium" };
  const text = date.toLocaleString([], { ...day, timeStyle: "medium", hourCycle: "h23" });
  return h("time", { datetime: date.toISOString(), title: date.toISOString() }, text);
}

export const span = (ms) =>
  ms < 1000 ? `${ms.toFixed(ms < 100 && ms % 1 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(2)} s`;

export function notice(tone, text, remarks = []) {
  const shown = remarks.slice(0, 1000).map((r) => (r.text ? `Line ${r.line}: ${r.text}` : r));
  if (remarks.length > shown.length) shown.push(`and ${remarks.length - shown.length} more`);
  return h(
    "div",
    { class: `notice ${tone}`, role: tone === "bad" ? "alert" : "status" },
    h("p", {}, text),
    shown.length > 0 && h("ul", {}, shown.map((line) => h("li", {}, line))),
  );
}

export const trouble = (error) => notice("bad", error.message, error.faults);

// A handler that does `work`, one at a time, and shows in `place` what it gives or why it failed.
export function reporting(place, work) {
  let busy = false;
  return async (event) => {
    event?.preventDefault();
    if (busy) return;
    busy = true;
    place.replaceChildren(h("p", { class: "quiet", role: "status" }, "Working…"));
    place.replaceChildren((await work(event).catch(trouble)) ?? "");
    busy = false;
  };
}

// Do `work` now and every two seconds, until the page is left. `place` shows why it fails.
export async function repeat(signal, place, work) {
  if (signal.aborted) return;
  try {
    await work();
    place.replaceChildren();
  } catch (error) {
    if (place.textContent !== error.message) place.replaceChildren(trouble(error));
  }
  setTimeout(() => repeat(signal, place, work), 2000);
}

// `columns` maps each heading to the function that gives an item's cell.
const row = (columns, item) =>
  h("tr", {}, Object.values(columns).map((cell) => h("td", {}, cell(item))));

export function table(columns, items = []) {
  const head = h("tr", {}, Object.keys(columns).map((name) => h("th", { scope: "col" }, name)));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, items.map((i) => row(columns, i))));
}

const PAGES_AT_A_TIME = 20;

// A table that follows the API's cursor until it has `enough` more rows, and then offers more.
export function pagedTable(path, values, columns, { empty, enough = 1, reversed = false }) {
  const [grid, status] = [table(columns), h("div", { class: "status" })];
  const body = grid.tBodies[0];
  let cursor = 0;
  const load = reporting(status, async (event) => {
    const wanted = body.rows.length + enough;
    for (let n = 0; n < PAGES_AT_A_TIME && cursor !== null && body.rows.length < wanted; n++) {
      const page = await api(`${path}?${query({ ...values, cursor })}`);
      for (const item of page.items) body[reversed ? "prepend" : "append"](row(columns, item));
      cursor = page.next;
    }
    more.hidden = cursor === null;
    if (event && more.hidden) scroller.focus({ preventScroll: true });
    return body.rows.length ? "" : h("p", { class: "quiet" }, more.hidden ? empty : "None so far.");
  });
  const more = button(reversed ? "Show later ones" : "Show more", load, "more");
  const scroller = h("div", { class: "scroll", tabindex: -1 }, grid);
  more.hidden = true;
  load();
  return h("div", {}, reversed ? [more, scroller, status] : [scroller, status, more]);
}

// A search form whose state is in the address, so that Back and bookmarks work.
export function filters(page, values, [textName, hint], [flagName, flagLabel], show) {
  const results = h("div", {}, show(values));
  const submit = (event) => {
    event.preventDefault();
    const chosen = Object.fromEntries(new FormData(form));
    history.replaceState(null, "", address(page, chosen));
    results.replaceChildren(show(chosen));
  };
  const text = { type: "search", name: textName, value: values[textName], placeholder: hint };
  const flag = { type: "checkbox", name: flagName, value: "true", checked: !!values[flagName] };
  const form = h(
    "form",
    { class: "bar", role: "search", onsubmit: submit },
    h("input", { ...text, "aria-label": hint, maxlength: 200 }),
    h("button", {}, "Search"),
    h("label", { class: "check" }, h("input", { ...flag, onchange: submit }), flagLabel),
  );
  return card(form, results);
}
