// The parts of the page that look after an element of their own: voice, real-time text and the map.
//
// Each module exports `mount(element)`, and perhaps `notes` for the log. What `mount` gives may have:
//   update(incident)         the chosen incident with its events, or null
//   list(summaries, taker)   every incident, at each message from the server
//   before(action, number)   awaited before an action is asked for; it throws to stop that
//   refused(action, number)  the server has then refused the action

import { $ } from "./dom.js";
import * as map from "./map.js";
import * as realtime from "./realtime.js";
import { tellAlso } from "./story.js";
import * as voice from "./voice.js";

const MODULES = { voice, realtime, where: map }; // by the id of the element
let panels = [];

// Only once there is a session, as a panel may ask the server at once.
export function mount() {
  if (panels.length) return;
  for (const { notes = {} } of Object.values(MODULES)) tellAlso(notes);
  panels = Object.entries(MODULES).map(([id, module]) => module.mount($(id)));
}

// A fault in one panel must not keep a call from the rest of the page.
function tell(method, ...values) {
  for (const panel of panels) {
    try {
      panel[method]?.(...values);
    } catch (error) {
      reportError(error);
    }
  }
}

export const update = (incident) => tell("update", incident);
export const list = (summaries, taker) => tell("list", summaries, taker);
export const refused = (action, number) => tell("refused", action, number);
export const before = (action, number) => Promise.all(panels.map((each) => each.before?.(action, number)));
