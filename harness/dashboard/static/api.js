// Talking to the server, and saying so when that stops working.

import { byId, html, show } from "./dom.js";
import { duration, localTime } from "./format.js";

const TIMEOUT_MS = 10_000;
// With no answer for this long the page is out of date, even if nothing has failed yet.
const STALE_MS = 8000;

// Starting a run, analysing one and writing a report all take their time.
const PATIENT_MS = 600_000;
const SLOW = /\/(results|report|export|form|draft)/;
const MAX_UPLOAD_BYTES = 25_000_000;

// Where the browser's storage is off or full, these last only as long as the page.
const unstored = {};

export function kept(name) {
  try {
    return unstored[name] ?? localStorage.getItem(name) ?? "";
  } catch {
    return "";
  }
}

export function keep(name, text) {
  try {
    localStorage.setItem(name, text);
    delete unstored[name];
  } catch {
    unstored[name] = text;
  }
}

const hasToken = () => kept("token") !== "";

/** Take a token, or a link that ends in one. An old link does not replace a token that works. */
export async function setToken(text) {
  const token = text.trim().split("token=").pop().replace(/[^\w-]/g, "");
  const works = (given) => call("lab", { headers: { Authorization: `Bearer ${given}` } }).then((lab) => lab.has_token, () => false);
  if (!hasToken() || await works(token) || !await works(kept("token"))) keep("token", token);
}

async function call(path, options = {}, read = (response) => response.json()) {
  const rights = { ...(hasToken() && { Authorization: `Bearer ${kept("token")}` }), ...(kept("session") && { "X-Operator": kept("session") }) };
  const signal = AbortSignal.timeout(options.method || SLOW.test(`/${path}`) ? PATIENT_MS : TIMEOUT_MS);
  let response, body;
  try {
    response = await fetch(`api/${path}`, { ...options, headers: { ...rights, ...options.headers }, signal });
    body = await (response.ok ? read(response) : response.json());
  } catch {
    throw new Error("The dashboard is not answering.");
  }
  if (!response.ok) throw Object.assign(new Error(body.error), body, { status: response.status });
  return body;
}

function withQuery(path, query) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export const get = (path, query = {}) => call(withQuery(path, query));

export const post = (path, body) =>
  call(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export async function upload(path, file, query = {}) {
  if (file.size > MAX_UPLOAD_BYTES) {
    throw Object.assign(new Error(`${file.name} is ${Math.ceil(file.size / 1e6)} MB, and the limit is 25 MB.`), { status: 413 });
  }
  const headers = { "Content-Type": "application/octet-stream" };
  return call(withQuery(path, { ...query, name: file.name.slice(-200) }), { method: "POST", headers, body: file });
}

/** A plain link would not carry the token. */
export const download = (path, query) => call(withQuery(path, query), {}, async (response) => {
  const disposition = response.headers.get("Content-Disposition");
  const name = /filename\*=UTF-8''(.+)/.exec(disposition) ?? /filename="?([^";]+)/.exec(disposition);
  const href = URL.createObjectURL(new Blob([await response.blob()], { type: "application/octet-stream" }));
  html("a", { href, download: decodeURIComponent(name[1]) }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENT_MS);
});

/** Keep passing what `load` gives to `use`. Returns a function that asks again at once. */
export function poll(everyMs, load, use, fail) {
  let timer;
  let turn = 0;
  async function ask() {
    clearTimeout(timer);
    const mine = ++turn;
    try {
      const data = await load();
      if (mine === turn) use(data);
    } catch (error) {
      if (mine === turn) fail(error);
    }
    if (mine === turn) timer = setTimeout(ask, everyMs);
  }
  document.addEventListener("visibilitychange", () => document.hidden || ask());
  ask();
  return ask;
}

const link = { heardMs: null, error: null, title: "Burn-in" };

export function heard(title) {
  Object.assign(link, { heardMs: Date.now(), error: null, title });
  showLink();
}

export function lost(error) {
  link.error = error;
  showLink();
}

function showLink() {
  const ageMs = link.heardMs ? Date.now() - link.heardMs : 0;
  const locked = link.error?.status === 401;
  // A browser slows a hidden tab's timers, which is no fault of the connection.
  const down = !locked && (link.error !== null || (ageMs > STALE_MS && !document.hidden));
  const what = link.error?.status ? "Cannot read" : "Connection lost";
  document.body.classList.toggle("down", down);
  document.body.classList.toggle("locked", locked);
  byId("locked").hidden = !locked;
  byId("locked").querySelector(".error").hidden = !hasToken();
  byId("lost").hidden = !down;
  for (const id of ["controls", "prompts", "queues"]) byId(id).inert = down;
  if (locked) byId("freshness").textContent = "Locked";
  else if (down) byId("freshness").textContent = link.heardMs ? `${duration(ageMs / 1000)} out of date` : "No data";
  else if (link.heardMs) byId("freshness").textContent = "Connected";
  document.title = down ? `${what} · ${link.title}` : link.title;
  if (!down) return;
  const cause = link.error?.message ?? "The dashboard is not answering.";
  const since = link.heardMs ? ` What you see is from ${localTime(link.heardMs)}, and the run may have changed since.` : "";
  show(byId("lost"), html("strong", {}, `${what}. `), cause, since, " Trying again…");
}

setInterval(showLink, 1000);
