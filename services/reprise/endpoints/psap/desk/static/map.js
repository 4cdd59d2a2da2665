// The caller's position over the PSAP's area. North is up, and the scale is true at the centre.

import { distance, svg } from "./dom.js";

const METRES_A_DEGREE = 111195;
const LEAST_SPAN_M = 120;
const INSET = 104; // pixels
const TRAIL = 6; // positions

const wrapped = (degrees) => ((degrees + 540) % 360) - 180;
const narrowing = (lat) => Math.max(0.01, Math.cos((lat * Math.PI) / 180));
const place = (fix) => [fix.longitude, fix.latitude, fix.radius_m];

// `rings` are lists of [longitude, latitude]; `fixes` are `located` events, the latest last.
export function drawMap(element, rings, fixes, { whole, zoom }) {
  const { clientWidth: width, clientHeight: height } = element;
  const trail = fixes.slice(-TRAIL).map(place);
  const here = trail.at(-1);
  const everything = [...rings.flat(), ...trail.slice(-1)];
  if (!width || !everything.length) return element.replaceChildren();

  const close = here && !whole;
  const near = ([lon, lat]) => Math.hypot(wrapped(lon - here[0]), lat - here[1]) < 0.01;
  const shown = close ? [...trail.filter(near).map((each) => each.slice(0, 2)), here] : everything;
  let view = fitted(shown, width, height, close ? 0.6 : 0.88);
  if (zoom !== 1) view = viewOf(here ?? view.centre, view.metres / zoom, width, height);

  const step = roundBelow((view.metres * width) / 4);
  const bar = step / view.metres;
  const layers = [outline(rings, view), grid(bar, width, height)];
  if (here) {
    const points = trail.map(view.at);
    const [cx, cy] = points.at(-1);
    layers.push(
      svg("circle", { class: "uncertainty", cx, cy, r: here[2] / view.metres }),
      svg("polyline", { class: "trail", points: points.join(" ") }),
      ...points.slice(0, -1).map(([x, y]) => svg("circle", { class: "earlier", cx: x, cy: y, r: 4 })),
      svg("circle", { id: "marker", class: "marker", cx, cy, r: 7 }),
    );
  }
  if (close && rings.length) layers.push(inset(rings, everything, here, width));
  element.replaceChildren(
    ...layers,
    svg("path", { id: "scale", class: "scale", d: `M14 ${height - 20}v6h${bar}v-6` }),
    svg("text", { id: "scale-label", x: 20, y: height - 21 }, distance(step)),
    svg("text", { x: 12, y: 22 }, "↑ N"),
  );
}

function viewOf(centre, metres, width, height) {
  const pixels = METRES_A_DEGREE / metres;
  const at = ([lon, lat]) => [
    width / 2 + wrapped(lon - centre[0]) * narrowing(centre[1]) * pixels,
    height / 2 - (lat - centre[1]) * pixels,
  ];
  return { centre, metres, at };
}

// The view in which the places, each with its radius, take that share of the room.
function fitted(places, width, height, share) {
  const origin = places[0][0];
  let [west, east, south, north] = [Infinity, -Infinity, Infinity, -Infinity];
  for (const [lon, lat, radius = 0] of places) {
    const [x, up] = [wrapped(lon - origin), radius / METRES_A_DEGREE];
    const across = up / narrowing(lat);
    [west, east] = [Math.min(west, x - across), Math.max(east, x + across)];
    [south, north] = [Math.min(south, lat - up), Math.max(north, lat + up)];
  }
  const centre = [origin + (west + east) / 2, (south + north) / 2];
  const wide = Math.max(LEAST_SPAN_M, (east - west) * narrowing(centre[1]) * METRES_A_DEGREE);
  const high = Math.max(LEAST_SPAN_M, (north - south) * METRES_A_DEGREE);
  return viewOf(centre, Math.max(wide / width, high / height) / share, width, height);
}

function roundBelow(metres) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, metres)));
  return power * ([5, 2].find((factor) => factor * power <= metres) ?? 1);
}

function outline(rings, view) {
  const d = rings.map((ring) => `M${ring.map(view.at).join(" ")}Z`).join("");
  return svg("path", { class: "area", d });
}

function grid(step, width, height) {
  let d = "";
  for (let x = 14; x < width; x += step) d += `M${x} 0V${height}`;
  for (let y = height - 14; y > 0; y -= step) d += `M0 ${y}H${width}`;
  return svg("path", { class: "grid", d });
}

function inset(rings, everything, here, width) {
  const view = fitted(everything, INSET, INSET, 0.85);
  const [cx, cy] = view.at(here);
  return svg(
    "g",
    { transform: `translate(${width - INSET - 8} 8)` },
    svg("rect", { class: "inset", width: INSET, height: INSET, rx: 4 }),
    outline(rings, view),
    svg("circle", { class: "marker", cx, cy, r: 5 }),
  );
}
