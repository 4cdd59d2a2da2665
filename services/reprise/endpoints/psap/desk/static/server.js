// Requests to the PSAP.

import { $, capital, write } from "./dom.js";

export const SILENCE_MS = 12000; // the server speaks every 5 s

let signedOut = () => {};
export const whenSignedOut = (work) => (signedOut = work);

// A GET or, with a body, a POST. What it throws has a message that is fit to show.
export async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" } };
  const options = body ? { ...post, body: JSON.stringify(body) } : {};
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(SILENCE_MS) }).catch(() => {
    throw new Error("The PSAP does not answer.");
  });
  if (response.ok) return response.status === 204 ? null : response.json();
  if (response.status === 401) signedOut();
  const { detail } = await response.json().catch(() => ({ detail: response.statusText }));
  throw Object.assign(new Error(`${capital(detail)}.`), { status: response.status });
}

// Says whether it worked, and otherwise shows why not.
export async function attempt(path, body, errorLine = $("error")) {
  write(errorLine, "");
  try {
    await ask(path, body);
    return true;
  } catch (error) {
    write(errorLine, error.message);
    return false;
  }
}
