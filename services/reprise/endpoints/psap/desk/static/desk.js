// The call taker's page. The server streams a summary of each incident that changes, and the
// chosen one is then fetched whole. Nothing that arrives moves the focus or changes the choice.

import { alertOf, announce } from "./alerts.js";
import { $, age, arrange, capital, clock, tag, write } from "./dom.js";
import * as panels from "./panels.js";
import { SILENCE_MS, ask, attempt, whenSignedOut } from "./server.js";
import { lineElement, linesOf, withoutEchoes } from "./story.js";

const LINES = { text: "Text", voice: "Voice", silent: "No media", ringing: "Ringing", ended: "Ended" };

const incidents = new Map(); // summaries, by number
const rows = new Map();
const drafts = new Map();
let chosen = null; // a number
let story = null; // of the chosen incident, once it has come
let firstReply = "";
let stream, watchdog;
let fetches = 0;
let sending = false;

// The server

async function connect() {
  disconnect();
  try {
    await ask("/area");
    await panels.mount();
  } catch (error) {
    if (error.status !== 401) lost();
    return;
  }
  $("sign-in").hidden = true;
  $("desk").hidden = false;
  let first = true;
  stream = new EventSource("/changes");
  stream.onerror = lost;
  watchdog = setTimeout(lost, SILENCE_MS);
  stream.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, SILENCE_MS);
    $("bar").classList.remove("lost");
    write($("link"), "Live");
    take(JSON.parse(data), first);
    first = false;
  };
}

function disconnect() {
  stream?.close();
  clearTimeout(watchdog);
}

function lost() {
  disconnect();
  $("bar").classList.add("lost");
  write($("link"), "No connection to the PSAP: new calls and texts are not shown. Trying again…");
  watchdog = setTimeout(connect, 1000);
}

function showSignIn() {
  disconnect();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  $("desk").hidden = true;
  $("sign-in").hidden = false;
  $("password").focus();
}

function take(change, complete) {
  firstReply = change.first_reply;
  write($("edit-first-reply"), `Automatic reply: ${firstReply ? "on" : "off"}`);
  const before = new Map(incidents);
  if (complete) incidents.clear();
  for (const now of change.incidents) {
    incidents.set(now.number, now);
    const was = before.get(now.number);
    if (!was && !now.closed) alertOf(`New incident ${now.number}. ${now.preview}`);
    else if (now.unanswered > was?.unanswered) alertOf(`Incident ${now.number}: ${now.preview}`);
    else if (now.undelivered && !was?.undelivered) alertOf(`Incident ${now.number}: not delivered`);
  }
  if (!incidents.has(chosen)) choose(ordered().find((each) => !each.closed)?.number ?? null);
  else if (change.incidents.some((each) => each.number === chosen)) fetchStory();
  showList();
  panels.list(ordered(), "");
}

// The list

const ordered = () => [...incidents.values()].sort((a, b) => a.closed - b.closed || b.number - a.number);
const waits = (incident) => !incident.closed && (incident.unanswered > 0 || incident.undelivered);
const serviceOf = ({ service }) => capital(service.replace(/^sos\.?/, "") || "general");
const lineOf = (incident) => (incident.closed ? "Closed" : LINES[incident.line]);

function showList() {
  const all = ordered();
  const focused = document.activeElement;
  for (const [number, row] of rows) {
    if (!incidents.has(number)) rows.delete(number) && row.remove();
  }
  all.forEach((incident, at) => {
    const row = rowOf(incident);
    if ($("list").children[at] !== row) $("list").insertBefore(row, $("list").children[at]);
  });
  if (focused !== document.activeElement) focused.focus();
  const waiting = all.filter(waits).length;
  write($("count"), `${all.filter((each) => !each.closed).length} open · ${waiting} waiting`);
  document.title = `${waiting ? `(${waiting}) ` : ""}Emergency desk`;
}

function rowOf(incident) {
  const { number, unanswered, undelivered } = incident;
  if (!rows.has(number)) {
    rows.set(number, $("row").content.firstElementChild.cloneNode(true));
    rows.get(number).onclick = () => {
      choose(number);
      $("reply").focus();
    };
  }
  const part = (selector) => rows.get(number).querySelector(selector);
  const button = part("button");
  button.className = incident.closed ? "closed" : "";
  button.setAttribute("aria-current", number === chosen);
  button.tabIndex = number === (chosen ?? number) ? 0 : -1;
  const service = incident.service !== "sos" && serviceOf(incident);
  const about = [`#${number}`, service, lineOf(incident), !incident.verified && "Not verified"];
  write(part(".caller"), incident.caller || "No number");
  write(part(".age"), age(incident.opened_at));
  write(part(".about"), about.filter(Boolean).join(" · "));
  write(part(".preview"), incident.preview);
  const need = !waits(incident) ? "" : undelivered ? "Undelivered" : `${unanswered} new`;
  tag(part(".tag"), need, undelivered ? "bad" : "wait");
  return rows.get(number);
}

function choose(number) {
  if (number === chosen) return;
  drafts.set(chosen, $("reply").value);
  [chosen, story] = [number, null];
  $("reply").value = drafts.get(number) ?? "";
  $("incident").hidden = number === null;
  $("idle").hidden = number !== null;
  write($("error"), "");
  showList();
  if (number === null) return panels.update(null);
  showStory({ ...incidents.get(number), events: [], loading: true }); // never one caller's texts under another's number
  fetchStory();
}

// The chosen incident

async function fetchStory() {
  const [number, turn] = [chosen, ++fetches];
  try {
    const told = await ask(`/incidents/${number}`);
    if (number === chosen && turn > (story?.turn ?? 0)) showStory({ ...told, turn });
  } catch (error) {
    if (error.status !== 401) lost();
  }
}

function showStory(told) {
  const events = withoutEchoes(told.events);
  const [lines, known] = [linesOf(events), story?.turn && story.lines];
  story = { ...told, lines };
  if (known) {
    lines.forEach((line, at) => {
      if (!line.who && !known[at]) announce(line.text);
      else if (line.kind === "ours" && line.mark !== known[at]?.mark) announce(line.mark);
    });
  }
  write($("caller"), told.caller || "No number");
  tag($("verified"), told.verified ? "✓ Verified" : "Not verified", told.verified ? "good" : "wait");
  const facts = [`Incident ${told.number}`, serviceOf(told), lineOf(told), `since ${clock(told.opened_at)}`];
  write($("facts"), facts.join(" · "));

  const connected = told.line !== "ended";
  const possible = {
    voice: told.line === "text" || told.line === "silent",
    "call-back": told.can_call_back,
    "hang-up": connected,
    close: !told.closed,
  };
  // Not `disabled`, which would drop the focus of a button that has just been pressed.
  for (const button of $("actions").children) button.ariaDisabled = !possible[button.dataset.action];
  $("send").ariaDisabled = !connected;
  const keys = "Enter sends. Shift+Enter starts a new line.";
  write($("reply-hint"), connected ? keys : "The call has ended, so no text can be sent.");

  const log = $("log");
  const following = !known || log.scrollHeight - log.scrollTop - log.clientHeight < 60;
  arrange(log, lines.map(lineElement));
  if (following) log.scrollTop = log.scrollHeight;
  panels.update(told);
}

// The call taker

function onSubmit(form, work) {
  form.onsubmit = (event) => {
    event.preventDefault();
    work();
  };
}

onSubmit($("sign-in"), async () => {
  if (!(await attempt("/sign-in", { password: $("password").value }, $("sign-in-error")))) {
    return $("password").select();
  }
  $("password").value = "";
  connect();
});

onSubmit($("compose"), async () => {
  const [number, text] = [chosen, $("reply").value];
  if (sending || !text.trim()) return;
  sending = true;
  if (await attempt(`/incidents/${number}/reply`, { text })) {
    drafts.delete(number);
    const typed = $("reply").value; // the call taker may have gone on typing
    if (number === chosen && typed.startsWith(text)) $("reply").value = typed.slice(text.length);
    $("log").scrollTop = $("log").scrollHeight;
  }
  sending = false;
});

$("reply").onkeydown = (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  $("compose").requestSubmit();
};

async function act(action, number) {
  try {
    await panels.before(action, number);
  } catch (error) {
    return write($("error"), error.message);
  }
  await attempt(`/incidents/${number}/${action}`, {});
}

$("actions").onclick = ({ target }) => {
  const { action } = target.dataset;
  if (!action || target.ariaDisabled === "true") return;
  const number = chosen;
  if (!["close", "hang-up"].includes(action) || story.line === "ended") return act(action, chosen);
  write($("question"), `${action === "close" ? "Close" : "Hang up"} incident ${chosen}?`);
  write($("confirmed"), target.textContent);
  $("confirmed").onclick = () => {
    $("confirm").close();
    act(action, number);
  };
  $("confirm").showModal();
};

$("edit-first-reply").onclick = () => {
  $("first-reply-text").value = firstReply;
  $("first-reply").showModal();
};

onSubmit($("first-reply").firstElementChild, async () => {
  const text = $("first-reply-text").value;
  if (await attempt("/first-reply", { text }, $("first-reply-error"))) $("first-reply").close();
});

for (const button of document.querySelectorAll("[data-dismiss]")) {
  button.onclick = () => button.closest("dialog").close();
}

$("sign-out").onclick = async () => {
  if (await attempt("/sign-out", {})) location.reload();
};

const focusRow = () => (rows.get(chosen) ?? $("list")).querySelector("button")?.focus();

$("list").onkeydown = (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const numbers = ordered().map((each) => each.number);
  choose(numbers[numbers.indexOf(chosen) + step] ?? chosen);
  focusRow();
};

const SHORTCUTS = {
  KeyL: focusRow,
  KeyR: () => $("reply").focus(),
  KeyN: () => {
    const waiting = ordered().filter(waits).reverse();
    choose((waiting.find((each) => each.number > chosen) ?? waiting[0])?.number ?? chosen);
    $("reply").focus();
  },
};

document.onkeydown = (event) => {
  if (!event.altKey || event.ctrlKey || !SHORTCUTS[event.code]) return;
  if (document.querySelector("dialog[open]")) return;
  event.preventDefault();
  SHORTCUTS[event.code]();
};

whenSignedOut(showSignIn);
connect();
