// Where the caller is, in words and on the map.

import { $, age, arrange, distance, html, svg, tag, write } from "./dom.js";
import { drawMap } from "./map.js";
import { ask } from "./server.js";
import { placeOf, withoutEchoes } from "./story.js";

const SOURCES = { call: "the phone", server: "the network" };
let [story, view, rings] = [null, null, []];

export function mount(element) {
  const button = (zoom, text, label = text) => html("button", { "data-zoom": zoom, "aria-label": label }, text);
  element.append(
    html("h2", {}, "Location ", html("span", { id: "in-area", class: "tag" })),
    html("p", { id: "position" }),
    html("p", { id: "fix" }),
    svg("svg", { id: "map", role: "img", "aria-labelledby": "position fix" }),
    html(
      "div",
      { id: "zoom", role: "group", "aria-label": "Map" },
      ...[button("caller", "Caller"), button("area", "Whole area")],
      ...[button("in", "+", "Zoom in"), button("out", "−", "Zoom out")],
    ),
    html("dl", { id: "details" }),
  );
  $("zoom").onclick = ({ target }) => {
    const { zoom } = target.dataset;
    if (zoom === "in") view.zoom = Math.min(view.zoom * 2, 16);
    else if (zoom === "out") view.zoom = Math.max(view.zoom / 2, 1 / 1024);
    else if (zoom) view = { whole: zoom === "area", zoom: 1 };
    showPlace();
  };
  ask("/area").then((outline) => {
    rings = outline;
    showPlace();
  });
  new ResizeObserver(showPlace).observe(element);
  setInterval(showAgeOfFix, 1000);
  return { update };
}

function update(incident) {
  if (incident?.number !== story?.number) view = { whole: false, zoom: 1 };
  story = incident && { ...incident, ...placeOf(withoutEchoes(incident.events)), device: incident.events[0]?.device };
  showPlace();
}

function showPlace() {
  if (!story) return;
  const { fixes, address, cell, device } = story;
  const fix = fixes.at(-1);
  const degrees = fix && `${fix.latitude.toFixed(5)}, ${fix.longitude.toFixed(5)}`;
  write($("position"), degrees ?? address?.text ?? (!story.loading ? "Not known: ask the caller" : "…"));
  const inside = fix?.in_area;
  tag($("in-area"), inside === undefined ? "" : inside ? "In our area" : "Outside our area", inside ? "good" : "bad");
  const details = [
    ["Found by", fix?.text.match(/\((.+)\)$/)?.[1]],
    ["Address", fix && address?.text],
    ["Cell", cell?.text],
    ["Device", device],
  ].filter(([, value]) => value);
  arrange($("details"), details.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
  showAgeOfFix();
  drawMap($("map"), rings, fixes, view);
}

function showAgeOfFix() {
  const fix = story?.fixes.at(-1);
  const within = fix?.radius_m ? `Within ${distance(fix.radius_m)}` : "Uncertainty not stated";
  write($("fix"), fix ? `${within} · from ${SOURCES[fix.source]} · ${age(fix.at)} ago` : "");
}
