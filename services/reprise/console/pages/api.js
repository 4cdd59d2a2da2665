// The API, with the token that this tab was given.

const KEY = "reprise.token";
const PATIENCE_S = { read: 8, search: 60, change: 30, file: 600 };

export const token = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => sessionStorage.setItem(KEY, value),
  forget: () => sessionStorage.removeItem(KEY),
};

// Who has signed in. The server decides what a role may do; this only spares a useless button.
export const me = { name: "", role: "" };
export const isAdmin = () => me.role === "admin";

export const query = (values) =>
  new URLSearchParams(Object.entries(values).filter(([, value]) => value));

export const subscriberPath = (name) => `subscribers/${encodeURIComponent(name)}`;

// A refusal is thrown as an Error, with its `status`, and an upload's `faults` and `passwords`.
// `patience` names a row of PATIENCE_S. With a `secret`, a 401 does not sign this tab out.
export async function request(path, { method = "GET", json, body, secret, patience } = {}) {
  const bearer = secret ?? token.get();
  if (bearer === null) throw new Error("You are not signed in."); // asking would count as a guess
  const headers = bearer ? { Authorization: `Bearer ${bearer}` } : {};
  if (json) headers["Content-Type"] = "application/json";
  const seconds = PATIENCE_S[patience ?? (method === "GET" ? "search" : "change")];
  function unheard({ name }) {
    const silence = name === "TimeoutError" ? `has not answered in ${seconds} seconds` : "cannot be reached";
    const doubt = method === "GET" || path === "session" ? "" : " This may have been done, or not.";
    throw new Error(`The console ${silence}.${doubt}`);
  }
  const response = await fetch(`api/${path}`, {
    method,
    headers,
    body: json ? JSON.stringify(json) : body,
    signal: AbortSignal.timeout(1000 * seconds),
  }).catch(unheard);
  if (response.ok) return { json: () => response.json().catch(unheard), blob: () => response.blob().catch(unheard) };
  if (response.status === 401 && secret === undefined && bearer === token.get()) {
    dispatchEvent(new Event("signedout"));
  }
  const { error, ...more } = await response.json().catch(() => ({ error: `HTTP ${response.status}` }));
  throw Object.assign(new Error(error), more, { status: response.status });
}

export const api = async (path, options) => (await request(path, options)).json();
