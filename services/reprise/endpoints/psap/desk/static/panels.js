// The parts of the page that look after an element of their own: voice, real-time text and the map.

import { $, html } from "./dom.js";
import { tellAlso } from "./story.js";

const ELEMENTS = { voice: "voice", realtime: "realtime", map: "where" }; // by module
const panels = [];
let mounted;

async function load([name, id]) {
  let module = await import(`./${name}.js`).catch((error) => error instanceof TypeError || reportError(error));
  if (module?.mount) {
    const sheet = html("link", { rel: "stylesheet", href: `/static/${name}.css` });
    await new Promise((done) => document.head.append(Object.assign(sheet, { onload: done, onerror: done })));
  } else if (name === "map") module = await import("./place.js");
  else return;
  tellAlso(module.notes ?? {});
  panels.push(module.mount($(id)));
}

export const mount = () => (mounted ??= Promise.all(Object.entries(ELEMENTS).map(load)));
export const update = (incident) => panels.forEach((each) => each.update?.(incident));
export const list = (summaries, me) => panels.forEach((each) => each.list?.(summaries, me));
export const refused = (action, number) => panels.forEach((each) => each.refused?.(action, number));
export const before = (action, number) => Promise.all(panels.map((each) => each.before?.(action, number)));
