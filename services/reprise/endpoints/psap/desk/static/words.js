// How the list and the chosen incident's heading put a summary into words.

import { capital } from "./dom.js";
import { kept } from "./kept.js";

const SHARED = "desk"; // the name of all who sign in with the shared password
const LINES = { text: "Text", voice: "Voice", silent: "No media", ringing: "Ringing", ended: "Ended" };
const CALLS = {
  ringing: "Ringing",
  dialling: "Calling back",
  talking: "In a call",
  held: "On hold",
  passed: "Passed on",
  automatic: "Answered by machine",
};

// For each reason for attention: its tag, the tag's tone, and a sentence.
const NEEDS = {
  ringing: () => ["Ringing", "bad", ""],
  missed: () => ["Missed call", "bad", "A call was missed."],
  unseen: ({ unseen }) => [`${unseen} new`, "wait", "A text has not been read."],
  unanswered: () => ["Unanswered", "wait", "A text has no answer."],
  undelivered: () => ["Undelivered", "bad", "A reply was not delivered."],
  held: () => ["On hold", "wait", "The caller is on hold."],
  new: () => ["New", "wait", "Nobody has dealt with this yet."],
};

export const callerOf = (incident) => incident.caller || "No number";
export const serviceOf = ({ service }) =>
  capital(service.replace(/^sos\.?/, "") || "general").replace(/^Ecall\.(.+)/, "eCall ($1)");
export const rings = (incident) => incident.call?.state === "ringing";
export const waits = (incident) => incident.attention.length > 0;
export const isMine = ({ taker }) => taker === kept.taker;
export const isAnothers = (incident) => Boolean(incident.taker) && !isMine(incident);
export const nameOf = (taker) => (taker === SHARED ? "Desk" : taker);
export const takerOf = (incident) => (isMine(incident) && incident.taker !== SHARED ? "You" : nameOf(incident.taker));
export const outsideOf = ({ outside }) => (outside ? "Outside our area" : "");

export function lineOf({ call, closed, line }) {
  if (call?.passing_to) return `${call.state === "passed" ? "Passed" : "Passing"} on to ${call.passing_to}`;
  return CALLS[call?.state] ?? (closed ? "Closed" : LINES[line]);
}

// A reason that another implies is left out: a text that is unread is unanswered too.
export function needsOf(incident) {
  const { attention } = incident;
  const implied = { unanswered: attention.includes("unseen"), new: attention.length > 1 };
  return attention
    .filter((reason) => !implied[reason])
    .map((reason) => NEEDS[reason](incident))
    .map(([label, tone, sentence]) => ({ label, tone, sentence }));
}
