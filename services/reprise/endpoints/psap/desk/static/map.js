// Where the caller is, in words and on the map.

import { announce } from "./alerts.js";
import { chart } from "./chart.js";
import { $, age, arrange, clock, distance, html, tag, write } from "./dom.js";
import { ask } from "./server.js";

const SOURCES = { call: "the phone", server: "the network" };
const STANDINGS = { inside: ["In our area", "good"], outside: ["Outside our area", "bad"], left: ["Has left our area", "bad"] };
const OUTCOMES = {
  changed: "a newer location has come",
  confirmed: "the same location is reported anew",
  nothing_newer: "the network has nothing newer",
  unknown: "the network knows no location",
  failed: "that failed",
  impossible: "there is nobody to ask",
};
const NOWHERE = { trail: [], address: null, cell: "", standing: "" };
const DATED_MS = 60000; // a report that its sender dates so much earlier is said to be
const RETRY_MS = 5000;

const outcome = (event) => OUTCOMES[event.outcome] + (event.reason ? ` (${event.reason})` : "");

export const notes = { location_asked: (event) => `Asked for a newer location: ${outcome(event)}` };

export function mount(element) {
  const map = chart();
  const asking = new Map(); // by incident: "" while under way, or why the PSAP did not ask
  let [incident, place] = [null, NOWHERE];
  element.append(
    html("h2", {}, "Location ", html("span", { id: "in-area", class: "tag" })),
    html("div", { id: "address" }),
    html("div", { id: "found" }, html("p", { id: "position" }), html("p", { id: "fix" })),
    html("div", { id: "newer" }, html("button", { id: "locate" }, "Ask for a newer location"), html("p", { id: "located" })),
    ...map.elements,
    html("dl", { id: "details" }),
  );

  $("locate").onclick = async () => {
    const number = incident?.number;
    if (!number || asking.get(number) === "") return;
    showAsking(asking.set(number, ""));
    await ask(`/incidents/${number}/locate`, {}).then(
      () => asking.delete(number),
      (error) => asking.set(number, error.message),
    );
    showAsking();
  };

  function showAsking() {
    const state = asking.get(incident?.number);
    const last = incident?.events.findLast((each) => each.event === "location_asked");
    const told = last ? `Asked at ${clock(last.at)}: ${outcome(last)}.` : "";
    write($("located"), state === "" ? "Asking…" : (state ?? told));
    $("located").className = state || (state !== "" && last?.outcome === "failed") ? "error" : "";
    $("locate").setAttribute("aria-disabled", state === "");
  }

  function showAges() {
    const [fix, { address }] = [place.trail.at(-1), place];
    const within = fix?.radius_m ? `Within ${distance(fix.radius_m)}` : "Uncertainty not stated";
    write($("fix"), fix ? `${within} · ${origin(fix)}` : "");
    if (address) write($("address-age"), `Address ${origin(address)}`);
  }

  function update(now) {
    const [anew, stood] = [now?.number !== incident?.number, place.standing];
    [incident, place] = [now, now?.place ?? NOWHERE];
    const [fix, { address, standing }] = [place.trail.at(-1), place];
    if (!anew && stood === "inside" && standing === "left") announce("The caller has left our area.");
    const unknown = now?.loading ? "…" : "Not known: ask the caller";
    write($("position"), fix ? `${fix.latitude.toFixed(5)}, ${fix.longitude.toFixed(5)}` : unknown);
    $("found").hidden = !!address && !fix;
    tag($("in-area"), ...(STANDINGS[standing] ?? ["", ""]));
    arrange($("address"), address ? addressElements(address) : []);
    const details = {
      "Found by": (fix ?? address)?.method || fix?.text.match(/\((.+)\)$/)?.[1],
      Altitude: fix?.text.match(/, altitude (-?\d+ m)/)?.[1],
      Cell: place.cell,
      Device: now?.events[0]?.device,
    };
    const known = Object.entries(details).filter(([, value]) => value);
    arrange($("details"), known.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
    showAges();
    showAsking();
    map.show(place.trail, address?.within.Floor ?? "", anew);
  }

  const fetchGround = () =>
    Promise.all([ask("/area"), ask("/map")]).then(
      ([rings, layers]) => map.setGround({ rings, ...layers }),
      () => setTimeout(fetchGround, RETRY_MS),
    );
  fetchGround();
  setInterval(showAges, 1000);
  return { update };
}

function origin({ source, at, dated }) {
  const earlier = at && dated && dated < at - DATED_MS ? `, but dated ${age(dated)} ago` : "";
  return `from ${SOURCES[source]} · ${at ? `${age(at)} ago` : "age not known"}${earlier}`;
}

function addressElements({ lines, within }) {
  const pair = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  return [
    html("address", {}, ...lines.map((line) => html("bdi", {}, line))),
    html("dl", { id: "within" }, ...Object.entries(within).map(pair)),
    html("p", { id: "address-age" }),
  ];
}
