// An incident's events, as the lines of its conversation.

import { clock, html } from "./dom.js";
import { withLosses } from "./losses.js";
import { nameOf } from "./words.js";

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
const TROUBLES = ["trouble", "waiting", "missed", "not_passed"];
const because = (reason) => (reason ? ` (${reason})` : "");

const NOTES = {
  opened: (event) => `${KINDS[event.kind]} opened`,
  located: (event) => event.source !== "cell" && `Location: ${event.words ?? event.text}`,
  media: (event) => (!event.address ? "No audio" : event.held && "The caller’s side has put the call on hold"),
  sound: (event) => SOUNDS[event.state],
  dtmf: (event) => `The caller pressed ${event.keys}`,
  trouble: (event) => `Trouble: ${event.text}`,
  voice_asked: () => "Asking for voice",
  calling_back: () => "Calling back",
  resumed: () => "The PSAP was restarted, and goes on with this call",
  ended: (event) => `Call ended ${ENDERS[event.by]}${because(event.reason)}`,
  closed: () => "Incident closed",
  taken: ({ taker }) => (taker ? `${nameOf(taker)} took the incident` : "The incident was released"),
  joined: ({ taker }) => `${nameOf(taker)} is on the call`,
  held: ({ taker }) => `${nameOf(taker)} put the caller on hold`,
  waiting: ({ reason }) => reason && `Ringing again: ${reason}`,
  missed: () => "The call was missed",
  passing: ({ taker, target }) => `${nameOf(taker)} is passing the call on to ${target}`,
  passed: ({ target }) => `${target} has the call`,
  not_passed: ({ target, reason }) => `The call was not passed on to ${target}${because(reason)}`,
  acknowledged: ({ taker }) => `${nameOf(taker)} marked this as dealt with`,
  vehicle: () => "The vehicle sent its data",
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
    const { id, at, text } = event;
    if (event.event === "text" || event.event === "text_begun") {
      const whole = event.event === "text";
      const line = begun.get(event.reference) ?? {};
      // Another long text may have the same reference. It must not wipe out this one.
      const same = line.text?.split("[…]").every((piece) => text.includes(piece.replaceAll("\ufffd", "")));
      const target = same ? line : lines[lines.push({ kind: "theirs", who: "Caller", at }) - 1];
      Object.assign(target, { id, text, state: whole ? "" : "begun", mark: whole ? "" : "Incomplete" });
      if (whole) begun.delete(event.reference);
      else begun.set(event.reference, target);
    } else if (event.event === "reply") {
      const who = (event.automatic ? "Automatic" : "Desk") + (event.sms ? ", by SMS" : "");
      lines.push({ kind: "ours", who, at, text, state: "sending", mark: MARKS.sending });
      replies.set(event.reply, lines.at(-1));
    } else if (event.event === "typed") {
      const [kind, who] = event.by === "caller" ? ["theirs", "Caller"] : ["ours", event.automatic ? "Automatic" : "Desk"];
      lines.push({ id, kind, who: `${who}, in real time`, at, text, state: "typed" });
    } else if (event.event === "delivery") {
      const mark = MARKS[event.state] + because(event.reason);
      Object.assign(replies.get(event.reply) ?? {}, { state: event.state, mark });
    } else {
      const kind = TROUBLES.includes(event.event) ? "trouble" : "note";
      const notes = tellers.map((each) => each[event.event]?.(event)).filter(Boolean);
      lines.push(...notes.map((note) => ({ kind, at, text: note })));
    }
  }
  return lines;
}

export function lineElement({ kind, who, at, text, state, mark }, fresh) {
  const made = text instanceof Element && text.closest("li");
  if (made) return made; // a recording goes on playing, and keeps the focus
  if (!who) return html("li", { class: kind }, html("time", {}, clock(at)), " ", html("bdi", {}, text));
  const marked = mark ? [" · ", html("b", { class: "mark" }, mark)] : [];
  const head = html("small", {}, `${who} · ${clock(at)}`, ...marked);
  return html("li", { class: `${kind} ${state}${fresh ? " fresh" : ""}` }, head, html("p", {}, ...(state === "typed" ? withLosses(text) : [text])));
}
