// Calls to the service. This file is served from ROOT/static/, whatever prefix a proxy puts before it.
const ROOT = new URL("..", import.meta.url);
const ACTIVE = ["queued", "running", "ingesting"];
const MAX_FAILED_POLLS = 30;
const UNREACHABLE = "The service could not be reached. Try again.";

export const url = (path) => new URL(path, ROOT).href;
export const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

function refusal(status, body) {
  let message = body?.detail ?? (status ? `The service answered with the error ${status}. Try again.` : UNREACHABLE);
  if (status === 401) message = "You are no longer signed in. Sign in again in another tab, then try again here.";
  return Object.assign(new Error(message), { fields: status === 401 ? [] : body?.fields, passing: !status || status === 429 || status >= 500 });
}

export async function call(path, options) {
  const reply = await fetch(url(path), options).catch(() => null);
  const body = await reply?.json().catch(() => null);
  if (!reply?.ok || !body) throw refusal(reply?.status, body);
  return body;
}

export function post(path, body) {
  return call(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}

// fetch cannot tell how much has been sent.
export function send(path, body, onProgress, signal) {
  return new Promise((resolve, reject) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    request.open("POST", url(path));
    request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total || 0);
    request.onloadend = () => {
      if (request.status === 202) resolve(request.response);
      else reject(signal.aborted ? new Error("The upload was cancelled.") : refusal(request.status, request.response));
    };
    signal.onabort = () => request.abort();
    request.send(body);
  });
}

// A job or a dataset, once it has ended. Each wait is short, so that progress shows and no proxy gives up.
export async function follow(path, onState) {
  for (let failures = 0; ; ) {
    try {
      const state = await call(path, { headers: { Prefer: "wait=1" } });
      if (!ACTIVE.includes(state.status)) return state;
      failures = 0;
      onState(state);
    } catch (error) {
      if (!error.passing) throw error;
      if (++failures > MAX_FAILED_POLLS) throw new Error("The service stopped answering. The work is kept: look for it in the lists later.");
      await pause(2000);
    }
  }
}

// One element of a page that the server renders.
export async function partOf(address, id) {
  const reply = await fetch(address).catch(() => null);
  if (!reply?.ok) throw refusal(reply?.status);
  return new DOMParser().parseFromString(await reply.text(), "text/html").getElementById(id);
}
