// The map itself: tiles, site plans, the area, and the caller over them. North is up.

import { distance, html, svg, write } from "./dom.js";
import { clamp, fitted, metresRound, panned, pixel, zoomed } from "./mercator.js";
import { tileLayer } from "./tiles.js";

const INSET = 84; // pixels
const PLAN = 1000; // the side of the square that a plan's image is stretched over
const STEPS = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };
const ZOOMS = { "+": 2, "=": 2, "-": 0.5 };

const same = (one, other) => one.toLowerCase() === other.toLowerCase();

export function chart() {
  const [under, over] = [svg("g", {}), svg("g", {})];
  const label = "Map. Arrow keys move it, and plus and minus zoom.";
  const map = svg("svg", { id: "map", role: "img", tabindex: 0, "aria-label": label }, under, over);
  const [note, credit] = [html("p", { id: "map-note" }), html("small", { id: "map-credit" })];
  const floors = html("select", { id: "floor", "aria-label": "Floor shown", hidden: "" });
  const button = (zoom, text, name = text) => html("button", { "data-zoom": zoom, "aria-label": name }, text);
  const [toCaller, toArea, toPlan] = [button("caller", "Caller"), button("area", "Whole area"), button("plan", "Plan")];
  const controls = html(
    "div",
    { id: "zoom", role: "group", "aria-label": "Map" },
    ...[toCaller, toArea, toPlan, floors, button("in", "+", "Zoom in"), button("out", "−", "Zoom out")],
  );
  let [rings, plans, tiles] = [[], [], null];
  let [trail, floor] = [[], ""]; // the caller's
  let aim = "caller"; // or "area", "plan", or "" once the taker has moved the map
  let [view, magnified, frame] = [null, 1, 0];

  const redraw = () => (frame ||= requestAnimationFrame(draw));
  const plansShown = () => plans.filter((plan) => !plan.floor || plan.floor === floors.value);

  function setGround(ground) {
    rings = ground.rings;
    tiles = ground.zooms.length ? tileLayer(ground.zooms, redraw) : null;
    plans = ground.plans.map((plan, n) => {
      const image = svg("image", { class: "plan", href: `/map/plans/${n}`, width: PLAN, height: PLAN, preserveAspectRatio: "none" });
      const shown = { ...plan, image };
      image.addEventListener("error", () => redraw((shown.broken = true)));
      return shown;
    });
    plans.sort((a, b) => !!a.floor - !!b.floor); // a floor lies over the grounds
    under.replaceChildren(...(tiles ? [tiles.element] : []), ...plans.map((plan) => plan.image));
    const names = [...new Set(plans.map((plan) => plan.floor))].filter(Boolean);
    floors.replaceChildren(...names.map((name) => html("option", { value: name }, `Floor ${name}`)));
    floors.hidden = !names.length;
    map.classList.toggle("pictured", !!(tiles || plans.length));
    write(credit, ground.credit);
    chooseFloor();
    draw();
  }

  function chooseFloor() {
    floors.selectedIndex = Math.max(0, [...floors.options].findIndex((each) => same(each.value, floor)));
  }

  function show(fixes, callersFloor, anew) {
    trail = fixes.map((fix) => [fix.longitude, fix.latitude, fix.radius_m]);
    if (anew) [aim, magnified] = ["caller", 1];
    if (anew || floor !== callersFloor) (floor = callersFloor), chooseFloor();
    draw();
  }

  function aimed(width, height) {
    const [here, site] = [trail.at(-1), plansShown().flatMap((plan) => plan.corners)];
    if (!aim) return { ...view, width, height };
    if (aim === "caller" && here) {
      const near = ([lon, lat]) => Math.hypot(lon - here[0], lat - here[1]) < 0.01;
      const places = [...(magnified === 1 ? trail.filter(near).map((each) => each.slice(0, 2)) : []), here];
      return zoomed(fitted(places, width, height, 0.6, site.length ? 40 : undefined), magnified);
    }
    const places = site.length && (aim !== "area" || !rings.length) ? site : [...rings.flat(), ...trail.slice(-1)];
    return places.length ? zoomed(fitted(places, width, height, 0.88, 10), magnified) : null;
  }

  function draw() {
    frame = 0;
    const { clientWidth: width, clientHeight: height } = map;
    const [here, shown] = [trail.at(-1), plansShown()];
    [toCaller.hidden, toArea.hidden, toPlan.hidden] = [!here, !rings.length, !plans.length];
    if (!width || !height) return;
    view = aimed(width, height);
    under.style.display = view ? "" : "none";
    if (!view) return over.replaceChildren(), write(note, "");

    const gaps = tiles?.draw(view);
    for (const plan of plans) lay(plan, view, shown.includes(plan));
    const metres = metresRound(view.y) / view.side; // in a pixel
    const step = roundBelow((metres * width) / 4);
    over.replaceChildren(
      outline(rings, view),
      grid(step / metres, view),
      ...caller(trail, view, metres),
      ...(here && rings.length && aim !== "area" ? [inset(rings, here, width)] : []),
      svg("path", { id: "scale", class: "scale", d: `M14 ${height - 26}v6h${step / metres}v-6` }),
      svg("text", { id: "scale-label", x: 20, y: height - 27 }, distance(step)),
      svg("text", { x: 12, y: 22 }, "↑ N"),
    );
    const [x, y] = here ? pixel(view, here) : [0, 0];
    const notes = [
      (x !== clamp(x, 0, width) || y !== clamp(y, 0, height)) && "The caller is out of view.",
      !here && "The caller is not on this map.",
      floors.value && floor && !same(floors.value, floor) && `The address says floor ${floor}; this is floor ${floors.value}.`,
      floors.value && !floor && "The caller’s floor is not known.",
      ...shown.map((plan) => plan.broken && `The plan “${plan.name}” cannot be shown.`),
      gaps && !tiles.element.children.length && "No map tiles here at this scale.",
    ];
    write(note, notes.filter(Boolean).join(" "));
  }

  function move(change) {
    if (view) redraw(([aim, view] = ["", change(view)]));
  }

  // Buttons and keys keep the map on what it follows.
  function magnify(factor) {
    if (!aim || !view) return move((now) => zoomed(now, factor));
    magnified *= zoomed(view, factor).side / view.side;
    draw();
  }

  controls.onclick = ({ target: { dataset: { zoom } } }) => {
    if (zoom === "in" || zoom === "out") magnify(zoom === "in" ? 2 : 0.5);
    else if (zoom) draw(([aim, magnified] = [zoom, 1]));
  };
  floors.onchange = draw;
  map.onkeydown = (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key in STEPS) move((now) => panned(now, ...STEPS[event.key]));
    else if (event.key in ZOOMS) magnify(ZOOMS[event.key]);
    else return;
    event.preventDefault();
  };
  handle(map, move);
  new ResizeObserver(redraw).observe(map);
  return { elements: [html("div", { id: "map-frame" }, map, note, credit), controls], setGround, show };
}

// A drag moves the map, and the wheel or two fingers zoom it.
function handle(map, move) {
  const pointers = new Map();
  const at = ({ clientX, clientY }) => {
    const { x, y } = map.getBoundingClientRect();
    return [clientX - x, clientY - y];
  };
  const apart = (one, other) => Math.max(1, Math.hypot(one[0] - other[0], one[1] - other[1]));
  map.onpointerdown = (event) => {
    if (event.button) return;
    map.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, at(event));
  };
  map.onlostpointercapture = (event) => pointers.delete(event.pointerId);
  map.onpointermove = (event) => {
    const [was, now] = [pointers.get(event.pointerId), at(event)];
    if (!was || apart(was, now) < 2) return; // a click is no drag
    pointers.set(event.pointerId, now);
    const other = [...pointers.values()].find((each) => each !== now);
    if (other) move((view) => zoomed(view, apart(now, other) / apart(was, other), other));
    else move((view) => panned(view, now[0] - was[0], now[1] - was[1]));
  };
  map.onwheel = (event) => {
    event.preventDefault();
    const turn = clamp(event.deltaY * (event.deltaMode ? 40 : 1), -200, 200);
    move((view) => zoomed(view, 2 ** (-turn / 200), at(event)));
  };
}

function lay({ image, corners, broken }, view, shown) {
  const [[x, y], right, , below] = corners.map((corner) => pixel(view, corner));
  const axes = [right[0] - x, right[1] - y, below[0] - x, below[1] - y].map((each) => each / PLAN);
  image.setAttribute("transform", `matrix(${axes} ${x} ${y})`);
  image.style.display = shown && !broken ? "" : "none";
}

function caller(trail, view, metres) {
  if (!trail.length) return [];
  const points = trail.map((place) => pixel(view, place));
  const [cx, cy] = points.at(-1);
  return [
    svg("circle", { class: "uncertainty", cx, cy, r: trail.at(-1)[2] / metres }),
    svg("polyline", { class: "trail", points: points.join(" ") }),
    ...points.slice(0, -1).map(([x, y]) => svg("circle", { class: "earlier", cx: x, cy: y, r: 4 })),
    svg("circle", { id: "marker", class: "marker", cx, cy, r: 7 }),
  ];
}

function roundBelow(metres) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, metres)));
  return power * ([5, 2].find((factor) => factor * power <= metres) ?? 1);
}

function outline(rings, view) {
  const d = rings.map((ring) => `M${ring.map((place) => pixel(view, place)).join(" ")}Z`).join("");
  return svg("path", { class: "area", d });
}

// It moves with the ground, so that a drag over an empty map can be seen.
function grid(step, { x, y, side, width, height }) {
  const first = (centre, pixels) => (pixels / 2 - centre * side) % step;
  let d = "";
  for (let at = first(x, width); at < width; at += step) d += `M${at} 0V${height}`;
  for (let at = first(y, height); at < height; at += step) d += `M0 ${at}H${width}`;
  return svg("path", { class: "grid", d });
}

function inset(rings, here, width) {
  const view = fitted([...rings.flat(), here], INSET, INSET, 0.85);
  const [cx, cy] = pixel(view, here);
  return svg(
    "g",
    { class: "overview", transform: `translate(${width - INSET - 8} 8)` },
    svg("rect", { class: "inset", width: INSET, height: INSET, rx: 4 }),
    outline(rings, view),
    svg("circle", { class: "marker", cx, cy, r: 5 }),
  );
}
