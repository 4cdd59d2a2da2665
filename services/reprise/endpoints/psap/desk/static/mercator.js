// Web Mercator, in which tiles are cut. The world is a square of side 1, with y growing southwards.
// A view is { x, y, side, width, height }: its centre, and the world's side and its own in pixels.

const EQUATOR_M = 40075017;
const LEAST_SPAN_M = 120;

export const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
const wrapped = (turns) => turns - Math.round(turns);

export function projected([lon, lat]) {
  const sine = Math.sin((clamp(lat, -85.05, 85.05) * Math.PI) / 180);
  return [lon / 360 + 0.5, 0.5 - Math.atanh(sine) / (2 * Math.PI)];
}

// The length of the parallel at that height.
export const metresRound = (y) => EQUATOR_M / Math.cosh((0.5 - y) * 2 * Math.PI);

export function pixel(view, place) {
  const [x, y] = projected(place);
  return [view.width / 2 + wrapped(x - view.x) * view.side, view.height / 2 + (y - view.y) * view.side];
}

// The view in which places, each [longitude, latitude, radius], take that share of the room.
export function fitted(places, width, height, share, leastSpan = LEAST_SPAN_M) {
  const [origin] = projected(places[0]);
  let [west, east, north, south] = [Infinity, -Infinity, Infinity, -Infinity];
  for (const place of places) {
    const [across, y] = projected(place);
    const [x, radius] = [wrapped(across - origin), (place[2] ?? 0) / metresRound(y)];
    [west, east] = [Math.min(west, x - radius), Math.max(east, x + radius)];
    [north, south] = [Math.min(north, y - radius), Math.max(south, y + radius)];
  }
  const y = (north + south) / 2;
  const least = leastSpan / metresRound(y);
  const side = share * Math.min(width / Math.max(least, east - west), height / Math.max(least, south - north));
  return { x: origin + (west + east) / 2, y, side, width, height };
}

export function panned(view, right, down) {
  return { ...view, x: view.x - right / view.side, y: clamp(view.y - down / view.side, 0, 1) };
}

// What lies at that pixel stays there.
export function zoomed(view, factor, [x, y] = [view.width / 2, view.height / 2]) {
  const [right, down] = [x - view.width / 2, y - view.height / 2];
  const side = clamp(view.side * factor, 512, 2 ** 31);
  return panned({ ...panned(view, -right, -down), side }, right, down);
}
