// An incident's events, as the lines of its conversation and as what is known of its place.

import { clock, html } from "./dom.js";

const MARKS = {
  sending: "Sending…",
  delivered: "✓✓ Delivered to the phone",
  accepted: "✓ Accepted, may not have reached the phone",
  retrying: "Not yet delivered, trying again",
  failed: "✕ Not delivered",
};
const KINDS = { voice: "Voice call", text: "Text conversation", maybe: "Call with no media yet" };
const SOUNDS = {
  arriving: "Sound is arriving",
  silent: "Only silence is arriving",
  stopped: "No sound is arriving",
};
const ENDERS = { caller: "by the caller’s side", psap: "from here", network: "by the network" };
const because = (reason) => (reason ? ` (${reason})` : "");

const NOTES = {
  opened: (event) => `${KINDS[event.kind]} opened`,
  located: (event) => event.source !== "cell" && `Location: ${event.text}`,
  media: (event) => (!event.address ? "No audio" : event.held ? "On hold" : "Voice is connected"),
  sound: (event) => SOUNDS[event.state],
  dtmf: (event) => `The caller pressed ${event.keys}`,
  trouble: (event) => `Trouble: ${event.text}`,
  voice_asked: () => "Asking for voice",
  calling_back: () => "Calling back",
  resumed: () => "The PSAP was restarted, and goes on with this call",
  ended: (event) => `Call ended ${ENDERS[event.by]}${because(event.reason)}`,
  closed: () => "Incident closed",
};

const tellers = [NOTES];

// Adds lines for further events. Each function gives a text, an element, or nothing.
export const tellAlso = (notes) => tellers.push(notes);

// The network repeats what the phone has said, perhaps late. That is no news, and no move back.
export function withoutEchoes(events) {
  const said = new Set();
  return events.filter(({ event, source, text }) => {
    if (event !== "located") return true;
    if (source === "call") said.add(text);
    return source !== "server" || !said.has(text);
  });
}

// Each has `kind` (theirs, ours, note or trouble), `at` and `text`; a text has `state` and `mark`.
export function linesOf(events) {
  const lines = [];
  const [replies, begun] = [new Map(), new Map()];
  for (const event of events) {
    const { at, text } = event;
    if (event.event === "text" || event.event === "text_begun") {
      const whole = event.event === "text";
      const line = begun.get(event.reference) ?? {};
      // Another long text may have the same reference. It must not wipe out this one.
      const same = line.text?.split("[…]").every((piece) => text.includes(piece.replaceAll("\ufffd", "")));
      const target = same ? line : lines[lines.push({ kind: "theirs", who: "Caller", at }) - 1];
      Object.assign(target, { text, state: whole ? "" : "begun", mark: whole ? "" : "Incomplete" });
      if (whole) begun.delete(event.reference);
      else begun.set(event.reference, target);
    } else if (event.event === "reply") {
      const who = event.automatic ? "Automatic" : "Desk";
      lines.push({ kind: "ours", who, at, text, state: "sending", mark: MARKS.sending });
      replies.set(event.reply, lines.at(-1));
    } else if (event.event === "delivery") {
      const mark = MARKS[event.state] + because(event.reason);
      Object.assign(replies.get(event.reply) ?? {}, { state: event.state, mark });
    } else {
      const kind = event.event === "trouble" ? "trouble" : "note";
      const notes = tellers.map((each) => each[event.event]?.(event)).filter(Boolean);
      lines.push(...notes.map((note) => ({ kind, at, text: note })));
    }
  }
  return lines;
}

export function lineElement({ kind, who, at, text, state, mark }) {
  if (!who) return html("li", { class: kind }, `${clock(at)} · `, html("bdi", {}, text));
  const marked = mark ? [" · ", html("b", { class: "mark" }, mark)] : [];
  const head = html("small", {}, `${who} · ${clock(at)}`, ...marked);
  return html("li", { class: `${kind} ${state}` }, head, html("p", {}, text));
}

export function placeOf(events) {
  const located = events.filter((each) => each.event === "located");
  const vague = located.filter((each) => each.latitude === null);
  return {
    fixes: located.filter((each) => each.latitude !== null),
    address: vague.findLast((each) => each.source !== "cell"),
    cell: vague.findLast((each) => each.source === "cell"),
  };
}
