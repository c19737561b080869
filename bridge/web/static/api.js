// Requests to the bridge. Every URL is relative, so the page works under ingress.

/** Throws an Error whose message can be shown. */
async function request(path, options = {}) {
  // fetch() refuses a URL that is relative to one with a login in it, and location.href has none.
  const response = await fetch(new URL(`api/${path}`, location.href), options).catch(() => {
    throw new Error("The bridge did not answer.");
  });
  if (!response.ok) throw new Error((await response.text()) || `The bridge answered ${response.status}.`);
  return response;
}

export async function get(path) {
  return (await request(path, { signal: AbortSignal.timeout(5000) })).json();
}

export function send(path, body, signal) {
  const headers = { "Content-Type": "application/json" };
  return request(path, { method: "POST", headers, body: JSON.stringify(body), signal });
}

export async function post(path, body) {
  return (await send(path, body)).json();
}
