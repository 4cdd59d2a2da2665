// The layer of tiles. Where one is lacking, a coarser one is stretched in its place.

import { svg } from "./dom.js";

// A browser has six connections to the desk, and a slow tile server must not hold up an answer.
const AT_ONCE = 2;
const MOST_IN_VIEW = 100;
const MOST_KEPT = 300;
const RETRY_MS = 30000;

export function tileLayer(zooms, redraw) {
  const element = svg("g", { id: "tiles" });
  const known = new Map(); // by "z/x/y", the longest unused first
  let loading = 0;

  function load(key) {
    const image = svg("image", { href: `/map/tiles/${key}`, preserveAspectRatio: "none" });
    const tile = { image, state: "loading" };
    const settle = (state) => () => {
      if (tile.state !== "loading") return;
      [tile.state, loading] = [state, loading - 1];
      if (state === "lacking") setTimeout(() => known.delete(key) && redraw(), RETRY_MS);
      redraw();
    };
    image.addEventListener("load", settle("there"));
    image.addEventListener("error", settle("lacking"));
    loading += 1;
    return tile;
  }

  // Gives whether a part of the view is known to have no tile.
  function draw(view) {
    const [shown, ideal] = [new Map(), Math.round(Math.log2(view.side / 256))];
    const finest = zooms.find((z) => z >= ideal) ?? zooms.at(-1);
    const cells = cellsOf(view, finest);
    let gaps = !cells.length;
    for (const [column, row] of cells) {
      let awaited = false;
      const covered = zooms.filter((z) => z <= finest).reverse().some((z) => {
        const [x, y, across] = [column >> (finest - z), row >> (finest - z), 2 ** z];
        const key = `${z}/${((x % across) + across) % across}/${y}`;
        const tile = known.get(key) ?? (!awaited && loading < AT_ONCE && load(key));
        if (tile) known.delete(key), known.set(key, tile);
        awaited ||= !tile || tile.state === "loading";
        return tile.state === "there" && shown.set(tile.image, [z, x, y]);
      });
      gaps ||= !covered && !awaited;
    }
    const images = [...shown.keys()].sort((a, b) => shown.get(a)[0] - shown.get(b)[0]);
    for (const image of images) place(image, view, ...shown.get(image));
    element.replaceChildren(...images);
    for (const key of [...known.keys()].slice(0, -MOST_KEPT)) known.delete(key);
    return gaps;
  }

  return { element, draw };
}

// The middle first.
function cellsOf({ x, y, side, width, height }, z) {
  const across = 2 ** z;
  const span = (centre, pixels) => [-1, 1].map((way) => Math.floor((centre + (way * pixels) / 2 / side) * across));
  const [[west, east], [north, south]] = [span(x, width), span(y, height)];
  if ((east - west + 1) * (south - north + 1) > MOST_IN_VIEW) return [];
  const cells = [];
  for (let row = Math.max(0, north); row <= Math.min(across - 1, south); row++) {
    for (let column = west; column <= east; column++) cells.push([column, row]);
  }
  const away = ([column, row]) => Math.hypot(column + 0.5 - x * across, row + 0.5 - y * across);
  return cells.sort((a, b) => away(a) - away(b));
}

// On whole pixels, so that no seam shows.
function place(image, view, z, column, row) {
  const left = (n) => Math.round(view.width / 2 + (n / 2 ** z - view.x) * view.side);
  const top = (n) => Math.round(view.height / 2 + (n / 2 ** z - view.y) * view.side);
  const box = { x: left(column), y: top(row), width: left(column + 1) - left(column), height: top(row + 1) - top(row) };
  for (const [name, value] of Object.entries(box)) image.setAttribute(name, value);
}
