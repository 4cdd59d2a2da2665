// Recent calls, texts and registrations, and the trace of one.

import { api, query } from "./api.js";
import { badge, button, card, filters, h, heading, link, notice } from "./dom.js";
import { pagedTable, span, time } from "./dom.js";
import { picture } from "./ladder.js";

const COLUMNS = {
  Time: (each) => link("trace", { call_id: each.call_id }, time(each.at)),
  Kind: (each) => (each.emergency ? badge(`emergency ${each.kind}`, "warn") : each.kind),
  From: (each) => each.sender,
  To: (each) => each.target,
  Result: (each) => badge(each.status, each.ok ? "good" : "bad"),
  Took: (each) => h("time", { datetime: `PT${each.took_ms / 1000}S` }, span(each.took_ms)),
  "What happened": (each) => link("trace", { call_id: each.call_id }, each.sentence),
};

const list = ({ user, failed }) =>
  pagedTable("calls", { user, failed }, COLUMNS, { empty: "The journal has nothing of the kind." });

const withCode = (text) => text.split("`").map((part, n) => (n % 2 ? h("code", {}, part) : part));

export async function calls(values) {
  const search = ["user", "Number or SIP name"];
  const found = filters("calls", values, search, ["failed", "Failed only"], list);
  const refresh = button("Refresh", () => found.querySelector("form").requestSubmit());
  return [heading("Recent calls", refresh), found];
}

export async function trace({ call_id }) {
  const { verdict, ladder } = await api(`trace?${query({ call_id })}`);
  const said = notice(verdict.ok ? "good" : "bad", verdict.sentence);
  if (verdict.check) said.append(h("p", {}, withCode(verdict.check)));

  const [frame, dialog] = [h("div", { class: "scroll" }), h("dialog", { "aria-label": "Message" })];
  function open(row) {
    const title = h("div", { class: "heading" }, h("h2", {}, row.label), button("Close", () => dialog.close()));
    dialog.replaceChildren(card(title, h("pre", {}, row.message)));
    dialog.showModal();
  }
  function draw(all) {
    const rows = ladder.rows.filter((row) => all || !row.minor);
    frame.replaceChildren(picture({ ...ladder, rows }, open));
  }
  draw(false);

  const every = h("input", { type: "checkbox", onchange: () => draw(every.checked) });
  const keys = { sip: "SIP: choose one to read it", bus: "A function's decision", cx: "Cx exchange" };
  const legend = h(
    "div",
    { class: "bar legend" },
    Object.entries(keys).map(([kind, text]) => h("span", { class: `key ${kind}` }, text)),
    h("label", { class: "check" }, every, "Every step"),
  );
  const which = h("span", { class: "quiet" }, h("code", {}, call_id), " at ", time(ladder.began_at));
  return [heading("Trace", which), said, card(legend, frame), dialog];
}
