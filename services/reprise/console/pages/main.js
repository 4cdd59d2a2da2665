// Signing in, and which page the address asks for. A page is `async (values, signal) => parts`.

import { request, token } from "./api.js";
import { audit } from "./audit.js";
import { calls, trace } from "./calls.js";
import { h, heading, reporting, trouble } from "./dom.js";
import { health } from "./health.js";
import { live, records } from "./records.js";
import { subscriber } from "./subscriber.js";
import { subscribers } from "./subscribers.js";

const PAGES = new Map(
  Object.entries({ health, subscribers, subscriber, live, records, calls, trace, audit }),
);
const UNDER = { subscriber: "subscribers", trace: "calls" };
const [main, nav] = ["main", "nav"].map((tag) => document.querySelector(tag));
let visit = new AbortController();

async function show() {
  visit.abort();
  const { signal } = (visit = new AbortController());
  nav.hidden = !token.get();
  if (nav.hidden) return signIn();
  const [asked, search] = location.hash.slice(1).split("?");
  const name = PAGES.has(asked) ? asked : "health";
  for (const each of nav.querySelectorAll("a")) {
    each.ariaCurrent = each.hash === `#${UNDER[name] ?? name}` ? "page" : null;
  }
  main.replaceChildren(h("p", { class: "quiet" }, "Loading…"));
  const focused = document.activeElement;
  const values = Object.fromEntries(new URLSearchParams(search));
  const parts = await PAGES.get(name)(values, signal).catch((error) => [trouble(error)]);
  if (signal.aborted) return;
  main.replaceChildren(...parts.filter(Boolean));
  // Whoever has moved on to another link while this page loaded keeps their place.
  if (document.activeElement === focused || !nav.contains(document.activeElement)) {
    main.focus({ preventScroll: true });
  }
}

function signIn() {
  const input = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const result = h("div");
  const onsubmit = reporting(result, async () => {
    const secret = input.value.trim();
    if (!/^[!-~]+$/.test(secret)) throw new Error("that is not this network's token");
    await request("openapi.json", { secret });
    token.set(secret);
    show();
  });
  const where = ["It is in ", h("code", {}, "api.token"), " in the network's data folder, unless "];
  main.replaceChildren(
    h(
      "form",
      { class: "card sign-in", onsubmit },
      heading("Sign in"),
      h("label", { class: "field" }, "Token", input),
      h("p", { class: "quiet" }, where, h("code", {}, "REPRISE_API_TOKEN"), " gives another."),
      h("button", { class: "primary" }, "Sign in"),
      result,
    ),
  );
  input.focus();
}

function signOut() {
  token.forget();
  show();
}

addEventListener("hashchange", show);
addEventListener("signedout", signOut);
document.getElementById("sign-out").addEventListener("click", signOut);
show();
