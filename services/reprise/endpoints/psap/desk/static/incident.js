// The chosen incident's heading: who calls, who has it, what it needs, and what can be done.

import { $, arrange, dated, html, onSubmit, show, tag, write } from "./dom.js";
import * as panels from "./panels.js";
import { attempt } from "./server.js";
import { callerOf, isAnothers, isMine, lineOf, needsOf, outsideOf, rings, serviceOf, takerOf } from "./words.js";

const MOST_RELATED = 5;
const CUT_OFF = "The caller is still connected, and will be cut off.";

const buttons = [...document.querySelectorAll("[data-action]")];
const buttonFor = (action) => buttons.find((each) => each.dataset.action === action);
let shown = null;

export const clearError = () => write($("error"), "");
const stateOf = (incident) => incident && [incident.number, lineOf(incident), incident.taker].join();

export function showIncident(incident) {
  if (stateOf(incident) !== stateOf(shown)) clearError(); // it was about how things stood before
  shown = incident;
  $("incident").hidden = !incident;
  $("idle").hidden = Boolean(incident);
  tag($("talk-badge"), incident?.unseen ? `${incident.unseen}` : "", "wait");
  tag($("where-badge"), incident && outsideOf(incident) ? "Outside" : "", "odd");
  if (!incident) return;

  const { verified, number, taker, related } = incident;
  write($("caller"), callerOf(incident));
  tag($("verified"), verified ? "✓ Verified" : "Not verified", verified ? "good" : "odd");
  write($("facts"), [`#${number}`, serviceOf(incident), lineOf(incident), dated(incident.opened_at)].join(" · "));
  const name = takerOf(incident) || "Nobody";
  write($("taker"), `${name} ${name === "You" ? "have" : "has"} this`);
  $("taker").className = taker ? "had" : "";
  const latest = related.toSorted((a, b) => a - b).slice(-MOST_RELATED);
  const links = latest.map((each) => html("button", { value: each, class: "link" }, `#${each}`));
  arrange($("related"), links.length ? [html("span", {}, "Same caller:"), ...links] : []);
  showCallData(incident.events);

  for (const button of buttons) show(button, offers(incident, button.dataset.action), $("actions"));
  const ending = { dialling: "Stop calling", ringing: "Turn away" }[incident.call?.state];
  write(buttonFor("hang-up"), ending ?? "Hang up");
  write(buttonFor("take"), isAnothers(incident) ? "Take over" : "Take");
  const needs = needsOf(incident).map((each) => each.sentence).filter(Boolean).join(" ");
  write($("needs").firstElementChild, needs);
  show($("needs"), Boolean(needs), $("actions"));
}

// What the call itself brought: a vehicle's data, and the providers and identifiers of RFC 7852.
function showCallData(events) {
  const [vehicle, identified] = ["vehicle", "identified"].map((name) => events.findLast(({ event }) => event === name));
  write($("vehicle"), vehicle?.text ?? "");
  $("vehicle").hidden = !vehicle;
  $("identified").hidden = !identified;
  if (!identified) return;
  const providers = identified.providers.map(({ ours, name, contact, service }) => [
    ours ? "Provider" : "Unconfirmed provider",
    [name, contact, service].filter(Boolean).join(" · "),
  ]);
  const facts = [...providers, ["Incident", identified.incident_id], ["Call", identified.call]].filter(([, text]) => text);
  arrange($("identified").lastElementChild, facts.flatMap(([term, text]) => [html("dt", {}, term), html("dd", {}, text)]));
}

// The server says what an incident allows. Of that, some is for one taker alone.
function offers(incident, action) {
  const { call, can } = incident;
  if (!can.includes(action)) return false;
  if (action === "take") return !isMine(incident) && !incident.closed;
  if (action === "release") return isMine(incident) && !incident.closed && !rings(incident);
  if (action === "acknowledge") return !incident.unseen; // what has not been read cannot be waved away
  const engaged = ["talking", "dialling"].includes(call?.state) && call.taker;
  return !engaged || isMine(call);
}

export async function act(action, number, body = {}, query = "") {
  try {
    await panels.before(action, number);
  } catch (error) {
    return write($("error"), error.message);
  }
  if (!(await attempt(`/incidents/${number}/${action}${query}`, body))) panels.refused(action, number);
}

// What the call taker should know first, if anything.
function consequenceOf(action, incident) {
  if (action === "close") return `${incident.close_warning} ${incident.line === "ended" || incident.call ? "" : CUT_OFF}`.trim();
  if (action === "take") return isAnothers(incident) ? `${takerOf(incident)} has it now.` : "";
  if (action === "release") return incident.call?.taker ? "The call will ring for the other takers." : "";
  if (action !== "hang-up" || incident.call?.state === "dialling") return "";
  return rings(incident) ? "The network will try another PSAP, if it has one." : CUT_OFF;
}

export function confirmFirst(question, consequence, label, work) {
  if (!consequence) return work();
  write($("question"), question);
  write($("consequence"), consequence);
  write($("confirmed"), label);
  $("confirmed").onclick = () => {
    $("confirm").close();
    work();
  };
  $("confirm").showModal();
}

function press({ currentTarget: target, detail }) {
  if (detail > 1) return; // the second half of a double click may land on a button that has just come
  const { action } = target.dataset;
  const { number, last } = shown; // what comes while a question is open is not covered by its answer
  if (action === "pass") return askWhereTo(number);
  const body = action === "acknowledge" ? { upto: last } : {};
  const work = () => act(action, number, body, action === "close" ? `?upto=${last}` : "");
  const verb = action === "close" ? "Close" : target.textContent;
  confirmFirst(`${verb} incident ${number}?`, consequenceOf(action, shown), target.textContent, work);
}

function askWhereTo(number) {
  write($("pass-error"), "");
  onSubmit($("pass").firstElementChild, async () => {
    const target = $("pass-target").value.trim();
    if (await attempt(`/incidents/${number}/pass`, { target }, $("pass-error"))) $("pass").close();
  });
  $("pass").showModal();
  $("pass-target").select();
}

for (const button of buttons) button.onclick = press;
$("dismiss-error").onclick = () => {
  clearError();
  $("actions").focus();
};
