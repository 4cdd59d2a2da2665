// The API, with the token that this tab was given.

const KEY = "reprise.token";

export const token = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => sessionStorage.setItem(KEY, value),
  forget: () => sessionStorage.removeItem(KEY),
};

export const query = (values) =>
  new URLSearchParams(Object.entries(values).filter(([, value]) => value));

export const subscriberPath = (name) => `subscribers/${encodeURIComponent(name)}`;

// A refusal is thrown as an Error, with the `faults` and `passwords` of an upload if it has any.
export async function request(path, { method = "GET", json, body, secret } = {}) {
  const headers = { Authorization: `Bearer ${secret ?? token.get()}` };
  if (json) headers["Content-Type"] = "application/json";
  const response = await fetch(`api/${path}`, {
    method,
    headers,
    body: json ? JSON.stringify(json) : body,
  }).catch(() => {
    throw new Error("the console does not answer; is the network running?");
  });
  if (response.ok) return response;
  if (response.status === 401 && secret === undefined) dispatchEvent(new Event("signedout"));
  const refusal = await response.json().catch(() => ({ error: `HTTP ${response.status}` }));
  throw Object.assign(new Error(refusal.error), { faults: refusal.faults, passwords: refusal.passwords });
}

export const api = async (path, options) => (await request(path, options)).json();
