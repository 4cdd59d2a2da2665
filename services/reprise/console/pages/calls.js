// Recent calls, texts and registrations, and the trace of one.

import { api, query } from "./api.js";
import { badge, button, card, filters, h, heading, link, notice } from "./dom.js";
import { pagedTable, span, time } from "./dom.js";
import { picture } from "./ladder.js";

// A phone makes all its registrations with one Call-ID, so the time says which is meant.
const traced = ({ call_id, at }, text) => link("trace", { call_id, at }, text);

const COLUMNS = {
  Time: (each) => traced(each, time(each.at)),
  Kind: (each) => (each.emergency ? badge(`emergency ${each.kind}`, "warn") : each.kind),
  From: (each) => each.sender,
  To: (each) => each.target,
  Result: (each) => badge(each.status, each.ok ? "good" : "bad"),
  Took: (each) => h("time", { datetime: `PT${each.took_ms / 1000}S` }, span(each.took_ms)),
  "What happened": (each) => traced(each, each.sentence),
};

const list = ({ user, failed }) =>
  pagedTable("calls", { user, failed }, COLUMNS, { empty: "The journal has nothing of the kind.", live: true });

const withCode = (text) => text.split("`").map((part, n) => (n % 2 ? h("code", {}, part) : part));

export async function calls(values) {
  const search = ["user", "Number, a part of it, or SIP name"];
  return [heading("Recent calls"), filters("calls", values, search, ["failed", "Failed only"], list)];
}

export async function trace({ call_id, at }) {
  const { verdict, ladder } = await api(`trace?${query({ call_id, at })}`);
  const said = notice(verdict.ok ? "good" : "bad", verdict.sentence);
  if (verdict.check) said.append(h("p", {}, withCode(verdict.check)));

  const [frame, dialog] = [h("div", { class: "sideways" }), h("dialog", { "aria-label": "Message" })];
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
