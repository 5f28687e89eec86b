// Talking to the server, and saying so when that stops working.

import { byId, html, show } from "./dom.js";
import { duration, localTime } from "./format.js";

const TIMEOUT_MS = 10_000;
// With no answer for this long the page is out of date, even if nothing has failed yet.
const STALE_MS = 8000;

let token = "";
try {
  token = localStorage.getItem("token") ?? "";
} catch {
  // Storage is switched off, so the token lasts only as long as the page.
}

export const hasToken = () => token !== "";

/** Take a token, or a link that ends in one. */
export function setToken(text) {
  token = text.trim().split("token=").pop().replace(/[^\w-]/g, "");
  try {
    localStorage.setItem("token", token);
  } catch {
    // As above.
  }
}

async function call(path, options = {}) {
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  let response, body;
  try {
    response = await fetch(`api/${path}`, { ...options, headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
    body = await response.json();
  } catch {
    throw new Error("The dashboard is not answering.");
  }
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return body;
}

export function get(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null);
  return call(given.length ? `${path}?${new URLSearchParams(given)}` : path);
}

export const post = (path, body) =>
  call(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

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
  for (const id of ["controls", "prompts"]) byId(id).inert = down;
  if (locked) byId("freshness").textContent = "Locked";
  else if (down) byId("freshness").textContent = link.heardMs ? `${duration(ageMs / 1000)} out of date` : "No data";
  else if (link.heardMs) byId("freshness").textContent = "Connected";
  document.title = down ? `${what} · ${link.title}` : link.title;
  if (!down) return;
  const cause = link.error?.message ?? "The dashboard is not answering.";
  const since = link.heardMs ? ` What you see is from ${localTime(link.heardMs)}, and the run may have changed since.` : "";
  show(byId("lost"), [what, cause, since], () => [html("strong", {}, `${what}. `), cause, since, " Trying again…"]);
}

setInterval(showLink, 1000);
