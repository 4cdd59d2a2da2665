// Who answers the roll call, asked again every two seconds.

import { api } from "./api.js";
import { badge, h, heading, notice, time, trouble } from "./dom.js";

const ROLES = {
  edge: "SIP transport and transactions",
  pcscf: "Knows the phones",
  icscf: "Finds each user's S-CSCF",
  scscf: "Registers phones, routes calls",
  hss: "Subscribers and their keys",
  mmtel: "Forwarding, barring, override",
  ipsmgw: "SMS",
  ecscf: "Routes emergency calls",
  eatf: "Hands emergency calls over",
  lrf: "Locates emergency callers",
  diameter: "Diameter peers",
  console: "These pages, the API, metrics",
};

const tile = (name, role, up, detail) =>
  h(
    "li",
    { class: `card tile ${up ? "" : "down"}` },
    h("div", {}, h("h2", {}, name), up ? badge("up", "good") : badge("down", "bad")),
    h("p", {}, role),
    h("p", { class: "quiet" }, detail),
  );

const worker = ({ pid, host }) => `pid ${pid} on ${host}`;

const tiles = ({ bus, log, services }) => [
  tile("bus", "Carries every event", bus, "NATS"),
  tile("log", "Remembers all state", log, "JetStream"),
  ...services.map(({ service, name, workers }) =>
    tile(name, ROLES[service], workers.length, workers.map(worker).join("\n") || "No answer"),
  ),
];

export async function health(_, signal) {
  const [summary, grid] = [h("div"), h("ul", { class: "tiles" })];
  const checked = h("span", { class: "quiet" });
  function say(news) {
    if (news.textContent !== summary.textContent) summary.replaceChildren(news);
  }
  async function refresh() {
    if (signal.aborted) return;
    try {
      const found = await api("health");
      if (found.ready) say(notice("good", `${found.domain} is ready: every service answers.`));
      else say(notice("bad", `${found.domain} is not ready.`, found.problems));
      grid.replaceChildren(...tiles(found));
      checked.replaceChildren("Checked at ", time(Date.now()));
    } catch (error) {
      say(trouble(error));
      grid.replaceChildren();
    }
    setTimeout(refresh, 2000);
  }
  const title = heading("Health", checked);
  await refresh();
  return [title, summary, grid];
}
