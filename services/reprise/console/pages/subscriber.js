// One subscriber: where it is registered, its settings, and its history.

import { api, request, subscriberPath } from "./api.js";
import { address, button, card, h, heading, link, notice, reporting, table } from "./dom.js";
import { eventTable } from "./events.js";
import { keyOf, stateOf } from "./subscribers.js";

const [FLAG, SECRET] = ["checkbox", "password"];

// By column of the CSV file: a label, and an input's type or the choices.
const GROUPS = {
  Identity: {
    number: ["Number"],
    name: ["Display name"],
    user: ["SIP name"],
    identities: ["More identities"],
    imsi: ["IMSI"],
    iccid: ["ICCID"],
  },
  Credentials: {
    scheme: ["Scheme", ["", "aka", "digest", "sha-256"]],
    password: ["Password", SECRET],
    k: ["K", SECRET],
    opc: ["OPc", SECRET],
  },
  Forwarding: {
    forward_always: ["Always"],
    forward_busy: ["When busy"],
    forward_no_answer: ["On no answer"],
    forward_unreachable: ["When unreachable"],
  },
  Calls: {
    incoming: ["Incoming", ["all", "internal", "none"]],
    outgoing: ["Outgoing", ["all", "national", "internal", "none"]],
    class: ["Dial plan class"],
    max_calls: ["Most calls at once"],
    ifc: ["Filter criteria sets"],
    capabilities: ["S-CSCF capabilities"],
    dnd: ["Do not disturb", FLAG],
    absent: ["Absent", FLAG],
    withhold: ["Withhold number", FLAG],
    override: ["May override", FLAG],
    suspended: ["Suspended", FLAG],
  },
};

function field(name, [label, kind], held) {
  const value = [held?.[name] || ""].flat().join(" ");
  if (kind === FLAG) {
    return h("label", { class: "check" }, h("input", { name, type: FLAG, checked: !!value }), label);
  }
  const option = (each) => h("option", { value: each, selected: each === value }, each || "automatic");
  const secret = kind === SECRET && { autocomplete: "new-password", placeholder: held && "unchanged" };
  const input = Array.isArray(kind)
    ? h("select", { name }, kind.map(option))
    : h("input", { name, type: kind, value, autocomplete: "off", spellcheck: "false", ...secret });
  return h("label", { class: "field" }, label, input);
}

const valuesOf = (form) =>
  [...form.querySelectorAll("[name]")].map((i) => [i.name, i.type === FLAG ? i.checked : i.value]);

// Only what was changed is sent, so another operator's change to another field is kept.
function editor(held, result, onSaved) {
  const path = held ? subscriberPath(keyOf(held)) : "subscribers";
  const onsubmit = reporting(result, async () => {
    const changes = valuesOf(form).filter(([name, value]) => value !== before.get(name));
    if (held && !changes.length) return notice("warn", "Nothing was changed.");
    const json = Object.fromEntries(changes);
    const saved = await api(path, { method: held ? "PATCH" : "POST", json });
    const made = saved.password ? ` The password, shown only now, is ${saved.password}` : "";
    const tone = saved.warnings.length ? "warn" : "good";
    if (form.isConnected) onSaved(saved.subscriber, notice(tone, `Saved.${made}`, saved.warnings));
  });
  const remove = reporting(result, async () => {
    if (!confirm(`Remove ${keyOf(held)}, and erase its keys and history?`)) return;
    await request(path, { method: "DELETE" });
    location.hash = address("subscribers");
  });
  const group = ([legend, fields]) =>
    h("fieldset", {}, h("legend", {}, legend), Object.entries(fields).map((f) => field(...f, held)));
  const form = h(
    "form",
    { class: "card", onsubmit },
    Object.entries(GROUPS).map(group),
    result,
    h(
      "div",
      { class: "bar actions" },
      h("button", { class: "primary" }, "Save"),
      held
        ? button("Remove", remove, "danger")
        : h("span", { class: "quiet" }, "With neither a password nor a SIM, a password is made."),
    ),
  );
  const before = new Map(valuesOf(form));
  return form;
}

function registration(held) {
  const sos = held.emergency_contacts.map((each) => ({ ...each, emergency: true }));
  const contacts = [...held.contacts, ...sos];
  const columns = {
    Contact: (each) => h("code", {}, each.uri),
    "Expires in": ({ expires, unreachable }) =>
      unreachable ? `${expires} s; cannot be reached: ${unreachable}` : `${expires} s`,
    "Served by": (each) => (each.emergency ? "for emergency calls only" : held.scscf),
  };
  return contacts.length ? card(table(columns, contacts)) : "";
}

export async function subscriber({ name }) {
  const page = h("div", { class: "stack" });
  function draw(held, news = "") {
    const form = editor(held, h("div", {}, news), (saved, message) => {
      history.replaceState(null, "", address("subscriber", { name: keyOf(saved) }));
      draw(saved, message);
      page.querySelector("button.primary").focus();
    });
    if (!held) return page.replaceChildren(heading("New subscriber"), form);
    const key = keyOf(held);
    page.replaceChildren(
      heading(key, stateOf(held), link("calls", { user: key }, "Recent calls"),
        link("records", { number: key }, "Call records")),
      registration(held),
      form,
      card(h("h2", {}, "History"), eventTable(`${subscriberPath(key)}/history`)),
    );
  }
  draw(name ? await api(subscriberPath(name)) : null);
  return [page];
}
