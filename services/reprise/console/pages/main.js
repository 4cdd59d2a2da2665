// Who has signed in, and which page the address asks for.

import { api, me, request, token } from "./api.js";
import { audit } from "./audit.js";
import { calls, trace } from "./calls.js";
import { button, h, trouble } from "./dom.js";
import { overview } from "./overview.js";
import { live, records } from "./records.js";
import { signIn } from "./sign-in.js";
import { subscriber } from "./subscriber.js";
import { subscribers } from "./subscribers.js";
import { texts } from "./texts.js";

const READERS = ["admin", "viewer"];

// `draw` is `async (values, signal) => parts`. A role's first page here is its home.
const PAGES = new Map(
  Object.entries({
    overview: { draw: overview, label: "Overview" },
    subscribers: { draw: subscribers, label: "Subscribers" },
    subscriber: { draw: subscriber, under: "subscribers" },
    live: { draw: live, label: "Live" },
    records: { draw: records, label: "Records" },
    calls: { draw: calls, label: "Calls" },
    trace: { draw: trace, under: "calls" },
    texts: { draw: texts, label: "Texts", roles: [...READERS, "texts"] },
    audit: { draw: audit, label: "Audit" },
  }),
);
const [main, nav, door, account, who] = ["main", "nav", "#door", "#account", "#who"].map((each) =>
  document.querySelector(each),
);
let visit = new AbortController();

const myPages = () => [...PAGES].filter(([, { roles = READERS }]) => roles.includes(me.role));
const unsaved = () => main.querySelector("[data-unsaved]");
const mayLeave = () => !unsaved() || confirm(`${unsaved().dataset.unsaved} Leave this page?`);

async function show() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  if (nav.hidden) return main.replaceChildren();
  const [asked, search] = location.hash.slice(1).split("?");
  const [name, page] = myPages().find(([each]) => each === asked) ?? myPages()[0];
  for (const each of nav.querySelectorAll("a")) {
    each.ariaCurrent = each.hash === `#${page.under ?? name}` ? "page" : null;
  }
  main.replaceChildren(h("p", { class: "quiet" }, "Loading…"));
  const focused = document.activeElement;
  const values = Object.fromEntries(new URLSearchParams(search));
  const parts = await page.draw(values, signal).catch(failed(show));
  if (signal.aborted) return;
  main.replaceChildren(...parts.filter(Boolean));
  // Whoever has moved on to another link while this page loaded keeps their place.
  if (document.activeElement === focused || !nav.contains(document.activeElement)) {
    main.focus({ preventScroll: true });
  }
}

const failed = (again) => (error) => [trouble(error), h("div", {}, button("Try again", again))];

function enter({ name, role, token: given }) {
  const goesOn = name === me.name && role === me.role && unsaved();
  if (given) token.set(given);
  Object.assign(me, { name, role });
  const labelled = myPages().filter(([, page]) => page.label);
  nav.replaceChildren(...labelled.map(([each, { label }]) => h("a", { href: `#${each}` }, label)));
  who.textContent = `${name} · ${role}`;
  door.replaceChildren();
  nav.hidden = account.hidden = main.hidden = false;
  if (!goesOn) show();
}

// A page with unsaved work is only hidden, so that its operator finds it again.
function lock(why) {
  token.forget();
  nav.hidden = account.hidden = main.hidden = true;
  if (!unsaved()) show();
  signIn(door, why, enter);
}

async function signOut() {
  if (!mayLeave()) return;
  main.replaceChildren();
  const leaving = request("session", { method: "DELETE", secret: token.get(), patience: "read" });
  lock();
  await leaving.catch(({ status }) => {
    if (status !== 401 && !token.get()) lock("This tab has signed out, but the network was not told.");
  });
}

function begin() {
  if (!token.get()) return lock();
  api("session", { patience: "read" }).then(enter, (error) => {
    if (token.get()) main.replaceChildren(...failed(begin)(error));
  });
}

addEventListener("hashchange", ({ oldURL }) => (mayLeave() ? show() : history.replaceState(null, "", oldURL)));
addEventListener("beforeunload", (event) => unsaved() && event.preventDefault());
addEventListener("signedout", () =>
  lock(`Your sign-in is no longer valid. Sign in again${unsaved() ? ", and your unsaved work will be there" : ""}.`),
);
document.getElementById("sign-out").addEventListener("click", signOut);
begin();
