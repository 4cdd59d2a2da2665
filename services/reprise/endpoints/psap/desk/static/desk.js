// The call taker's page. The server streams a summary of each incident that changes, and the
// chosen one is then fetched whole. Nothing that arrives moves the focus or changes the choice.

import { alarm, announce, chime, remind, ring, warn } from "./alerts.js";
import { showConversation } from "./conversation.js";
import { $, onSubmit, write } from "./dom.js";
import { act, clearError, confirmFirst, showIncident } from "./incident.js";
import { keep, keepFor, kept } from "./kept.js";
import { focusRow, incidents, oldestFirst, ordered, put, showAges, showList } from "./list.js";
import * as panels from "./panels.js";
import { SILENCE_MS, ask, attempt, whenSignedOut } from "./server.js";
import { callerOf, isAnothers, isMine, nameOf, needsOf, outsideOf, rings, waits } from "./words.js";

const GRACE_MS = 20000;

const unheededSince = new Map(); // by number
let firstReply = "";
let stream, watchdog;
let [fetches, fetched] = [0, 0];

// The server

async function connect() {
  disconnect();
  try {
    await ask("/area"); // unlike a stream, a request can tell of a session that has ended
  } catch (error) {
    if (error.status !== 401) lost();
    return;
  }
  panels.mount();
  $("sign-in").hidden = true;
  $("desk").hidden = false;
  let first = true;
  stream = new EventSource("/changes");
  stream.onerror = lost;
  watchdog = setTimeout(lost, SILENCE_MS);
  stream.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, SILENCE_MS);
    take(JSON.parse(data), first);
    first = false;
  };
}

function disconnect() {
  stream?.close();
  clearTimeout(watchdog);
  ring(false);
}

function lost() {
  disconnect();
  $("desk").hidden = !$("sign-in").hidden;
  alarm($("bar").classList.contains("lost"));
  $("bar").classList.add("lost");
  write($("link"), "No connection");
  warn("link", "The PSAP does not answer: new calls and texts are not shown. Trying again…");
  document.title = "No connection · Emergency desk";
  watchdog = setTimeout(connect, 1000);
}

function take(change, complete) {
  firstReply = change.first_reply;
  write($("edit-first-reply"), `Automatic reply: ${firstReply ? "on" : "off"}`);
  if (complete) begin(change.taker);
  const before = new Map(incidents);
  if (complete) incidents.clear();
  for (const now of change.incidents) {
    put(now);
    tellOf(now, before.get(now.number));
  }
  if (!incidents.has(kept.chosen)) choose(ordered().find((each) => waits(each) || !each.closed)?.number ?? null);
  else if (!before.size) choose(kept.chosen);
  else if (change.incidents.some((each) => [each.number, ...each.related].includes(kept.chosen))) fetchStory();
  showList();

  const all = ordered();
  ring(all.some(rings), all.some(isMyCall));
  if (all.filter(isNeglected).length) remind();
  panels.list(all, change.taker);
}

function begin(taker) {
  if (taker !== kept.taker) {
    incidents.clear();
    display(null);
  }
  keepFor(taker);
  showView(kept.view);
  write($("me"), nameOf(taker));
  write($("link"), "Live");
  $("bar").classList.remove("lost");
  warn("link", "");
  clearError();
}

const isMyCall = ({ call }) => call && !rings({ call }) && call.state !== "passed" && isMine(call);

// Whoever has an incident gets some time to notice. Then everybody is reminded: they may have gone.
function isNeglected(incident) {
  const { number, taker, attention } = incident;
  if (!attention.some((reason) => reason !== "unanswered" && reason !== "held")) unheededSince.delete(number);
  else if (!unheededSince.has(number)) unheededSince.set(number, Date.now());
  return taker ? Date.now() - unheededSince.get(number) > GRACE_MS : waits(incident);
}

function tellOf(now, was) {
  // The rest of a long text is news. Each letter of real-time text is not.
  const grown = now.unanswered > 0 && now.preview !== was?.preview && !now.realtime.caller;
  const texted = grown || now.unseen > (was?.unseen ?? 0);
  const needed = now.attention.some((reason) => reason !== "unanswered" && reason !== "held" && !was?.attention.includes(reason));
  const strayed = was && now.outside && !was.outside;
  if (!texted && !needed && !strayed) return;
  const news = [...needsOf(now).map((each) => each.label), outsideOf(now), texted && now.preview];
  announce(`Incident ${now.number}, ${callerOf(now)}. ${news.filter(Boolean).join(". ")}`);
  if (!rings(now) && !isAnothers(now)) chime();
}

// The chosen incident

function display(incident) {
  showIncident(incident);
  showConversation(incident);
  panels.update(incident);
}

function choose(number) {
  keep({ chosen: number });
  showList();
  if (number === null) return display(null);
  display({ ...incidents.get(number), events: [], loading: true }); // never one caller's texts under another's number
  fetchStory();
}

async function fetchStory() {
  const [number, turn] = [kept.chosen, ++fetches];
  const story = await ask(`/incidents/${number}`).catch((error) => void (error.status === 401 || lost()));
  if (!story || number !== kept.chosen || turn < fetched) return;
  fetched = turn;
  display(story);
}

function open(number) {
  if (number !== kept.chosen) choose(number);
  showView("talk");
}

// A narrow screen has room for one of the list, the conversation and the location.
function showView(view) {
  keep({ view });
  $("desk").dataset.view = view;
  for (const button of $("views").children) button.ariaPressed = button.dataset.view === view;
}

// Signing in and out

async function showSignIn() {
  disconnect();
  if (!$("sign-in").hidden) return;
  if (!$("desk").hidden) {
    alarm();
    write($("signed-out"), "Your session has ended. No calls are shown until you sign in.");
  }
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  $("desk").hidden = true;
  document.title = "Signed out · Emergency desk";
  const { named, shared } = await ask("/sign-in").catch(() => ({ named: true, shared: true }));
  $("naming").hidden = !named;
  $("name").required = named && !shared;
  $("name-hint").hidden = !shared;
  $("sign-in").hidden = false;
  $(named ? "name" : "password").focus();
}

onSubmit($("sign-in"), async () => {
  const login = { name: $("name").value.trim(), password: $("password").value };
  if (!(await attempt("/sign-in", login, $("sign-in-error")))) return $("password").select();
  $("password").value = "";
  connect();
});

$("sign-out").onclick = () => {
  const mine = oldestFirst((each) => isMine(each) && !each.closed).map((each) => `#${each.number}`);
  confirmFirst("Sign out?", mine.length ? `You still have ${mine.join(", ")}.` : "", "Sign out", async () => {
    disconnect();
    await ask("/sign-out", {}).then(() => (keepFor(null), location.reload()), lost);
  });
};

// The call taker

function answer() {
  const [first] = oldestFirst(rings);
  if (!first) return;
  open(first.number);
  act("answer", first.number);
}

function nextWaiting() {
  const waiting = oldestFirst(waits);
  const next = waiting.find((each) => each.number > kept.chosen) ?? waiting[0];
  if (next) open(next.number);
}

function openClicked({ target }) {
  const number = Number(target.closest("button")?.value);
  if (!incidents.has(number)) return;
  open(number);
  // On a phone, the focus would bring up a keyboard over the conversation.
  $(matchMedia("(pointer: coarse)").matches ? "log" : "reply").focus();
}

$("list").onclick = $("related").onclick = openClicked;
$("answer").onclick = ({ detail }) => detail > 1 || answer();
$("ringing-call").onclick = () => open(oldestFirst(rings)[0].number);
$("waiting").onclick = nextWaiting;
$("try-sound").onclick = chime;
for (const button of $("views").children) button.onclick = () => showView(button.dataset.view);

$("edit-first-reply").onclick = () => {
  $("first-reply-text").value = firstReply;
  write($("first-reply-error"), "");
  $("first-reply").showModal();
};

onSubmit($("first-reply").firstElementChild, async () => {
  const text = $("first-reply-text").value;
  if (!(await attempt("/first-reply", { text }, $("first-reply-error")))) return;
  $("first-reply").close();
  $("open-menu").focus();
});

for (const button of document.querySelectorAll("[data-dismiss]")) {
  button.onclick = () => button.closest("dialog").close();
}

$("list").onkeydown = (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const numbers = ordered().map((each) => each.number);
  const next = numbers[numbers.indexOf(kept.chosen) + step];
  if (next) choose(next);
  focusRow();
};

const SHORTCUTS = {
  KeyA: answer,
  KeyL() {
    showView("list");
    focusRow();
  },
  KeyN() {
    nextWaiting();
    $("reply").focus();
  },
  KeyR() {
    showView("talk");
    $("reply").focus();
  },
};

document.onkeydown = (event) => {
  if (!event.altKey || event.ctrlKey || !SHORTCUTS[event.code]) return;
  if ($("desk").hidden || document.querySelector("dialog[open]")) return;
  event.preventDefault();
  SHORTCUTS[event.code]();
};

setInterval(showAges, 1000);
whenSignedOut(showSignIn);
connect();
