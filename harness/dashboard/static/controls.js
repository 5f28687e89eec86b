// The campaign's buttons, its alerts, and the questions that its run asks.

import { post, upload } from "./api.js";
import { byId } from "./dom.js";
import { localTime } from "./format.js";
import { alertClass } from "./status.js";
import { problem, render, ui } from "./view.js";

const viewOnly = (campaign) =>
  (campaign.can_sign_in ? "View only. Sign in for controls." : "View only. For controls, open the link that burnin serve printed.");

const isActive = ({ live, state }) => live && ["ready", "running", "paused"].includes(state);
const canCarryOn = ({ live, state }) => !live && !["finished", "imported", "backup"].includes(state);

export function showControls(campaign, orders) {
  const { state, pending, can_control: allowed, signed_in_as: operator } = campaign;
  const button = (id, label, tone, disabled) =>
    ui`<button key=${id} id=${id} class=${tone} disabled=${disabled || !allowed} onClick=${() => orders[id]()}>${label}</button>`;
  render([
    !allowed && (isActive(campaign) || campaign.can_sign_in) && ui`<span class="note">${viewOnly(campaign)}</span>`,
    operator && button("note", "Add a note"),
    operator && campaign.revision !== null && ui`<a id="amend" class="button" href=${`?campaign=${campaign.id}&amend`}>Amend</a>`,
    isActive(campaign) && [
      state === "paused" ? button("resume", "Resume", "primary", pending !== null) : button("pause", "Pause", "", pending !== null || campaign.stale),
      button("stop", "Stop", "danger"),
    ],
    operator && canCarryOn(campaign) && button("resume", "Resume", "primary"),
    operator && !isActive(campaign) && (campaign.alarm || state === "interrupted") && button("stop", "Switch off", "danger"),
  ], byId("controls"));
}

const PENDING = {
  pausing: "The bench is cooling under bias. It is live until the state says Paused.",
  stopping: "The bench is on its way down. It is live until the run has ended.",
};
const HEAT_NEWS_MS = 12 * 3.6e6;

/** What the page itself has to say, beside the campaign's alerts. */
function cautions({ pending, stale, chamber, updated_utc: utc, dry_run: dry }) {
  if (pending && stale) {
    return [{ level: "alarm", title: "The request has not been taken up", message: "The run is not responding, so the bench is still as it was. If that lasts, use the bench's own switch." }];
  }
  if (pending in PENDING) return [{ level: "warning", title: "Do not open the chamber yet", message: PENDING[pending] }];
  const unsafe = { hot: "may still be hot", cold: "may still be cold enough to gather frost" }[chamber?.state];
  if (!unsafe || (!dry && Date.now() - Date.parse(utc) > HEAT_NEWS_MS)) return [];
  const message = `The bench is off, but it last read ${chamber.temperature_c.toFixed(0)} °C, at ${localTime(utc)}. Read the chamber's own display before you open it.`;
  return [{ level: "warning", title: `The chamber ${unsafe}`, message }];
}

/** Set each command in a message as code. Any other backtick is someone's own text. */
const withCommands = (message) => message.split(/`(burnin [^`]+)`/).map((part, index) => (index % 2 ? ui`<code>${part}</code>` : part));

export function showAlerts(campaign, orders) {
  const operator = campaign.signed_in_as;
  function remedy({ action }) {
    if (!operator || !action) return null;
    if (action === "switch off") return ui`<button onClick=${orders.stop}>Switch off…</button>`;
    if (action === "reinstate" && campaign.state === "running") {
      return ui`<button onClick=${orders.pause} disabled=${campaign.pending !== null}>Pause, to reinstate…</button>`;
    }
    return campaign.state !== "backup" && ui`<button onClick=${orders.resume}>${action === "resume" ? "Resume…" : "Reinstate…"}</button>`;
  }
  render([...campaign.alerts, ...cautions(campaign)].map((alert) => ui`
    <div key=${alert.title + alert.id} class=${alertClass(alert)}>
      <div>
        <strong>${alert.title}${alert.since_utc && ui`<span class="since"> since ${localTime(alert.since_utc)}</span>`}</strong>
        <span>${withCommands((operator && alert.problem) || alert.message)}</span>
        ${alert.acknowledged && ui`<span class="acknowledged">✓ ${alert.acknowledged} (${localTime(alert.acknowledged_utc)})</span>`}
      </div>
      <div class="row">
        ${remedy(alert)}
        ${alert.id && !alert.acknowledged && campaign.can_control && ui`<button class="acknowledge" onClick=${() => orders.acknowledge(alert)}>Acknowledge</button>`}
      </div>
    </div>`), byId("alerts"));
}

// These outlast the question, so that whoever answered second still learns of it.
const answering = { typed: {}, busy: false, error: null };

export function showPrompts(path, campaign, refresh) {
  const draw = () => showPrompts(path, answering.campaign, refresh);
  const lapsed = answering.campaign?.prompts.find(({ id }) => answering.typed[id] && !campaign.prompts.some((p) => p.id === id));
  if (lapsed && !answering.busy) answering.error ??= `The question was answered elsewhere, so your “${answering.typed[lapsed.id]}” was not sent.`;
  answering.campaign = campaign;

  async function send(prompt, sending) {
    if (answering.busy) return;
    Object.assign(answering, { busy: true, error: null });
    draw();
    try {
      await sending();
      delete answering.typed[prompt.id];
      answering.done = prompt.id;
    } catch (error) {
      answering.error = error.status ? error.message : `${error.message} This may not have reached the run.`;
    }
    answering.busy = false;
    draw();
    refresh();
  }

  function form(prompt) {
    const typed = answering.typed[prompt.id] ?? "";
    const off = answering.busy || answering.done === prompt.id;
    // A question that names its own words would only be asked again after a yes.
    const takesYes = /answer yes/.test(prompt.question) || !/answer "/.test(prompt.question);
    const answer = (text) => send(prompt, () => post(`${path}/answer`, { prompt: prompt.id, text }));
    function submit(event) {
      event.preventDefault();
      if (typed.trim()) return answer(typed);
      answering.error = "Type an answer first.";
      draw();
    }
    function type(event) {
      answering.typed[prompt.id] = event.target.value;
      draw();
    }
    const datalog = ({ target: { files: [file] } }) => file && send(prompt, () => upload(`${path}/datalog`, file, { prompt: prompt.id }));
    // "Yes" would throw away a typed reading, and attest the setpoint in its place.
    return ui`<form key=${prompt.id} class="prompt panel" onSubmit=${submit}>
      <h2>The run is waiting for you</h2>
      <p class="question">${prompt.question}</p>
      ${campaign.can_control ? ui`<div class="row">
          ${takesYes && ui`<button type="button" class=${typed ? "" : "primary"} disabled=${off || typed !== ""} onClick=${() => answer("yes")}>Yes, done</button>`}
          <div class="row typed">
            <input aria-label="A reading or another answer" placeholder=${takesYes ? "Or type an answer" : "Type the answer"} maxlength="200" value=${typed} onInput=${type} />
            <button class=${typed || !takesYes ? "primary" : ""} disabled=${off}>Send</button>
          </div>
        </div>` : ui`<p class="note">${viewOnly(campaign)} It can also be answered with burnin answer.</p>`}
      ${campaign.signed_in_as && campaign.at_ate && ui`<label class="field">Or upload the ATE's datalog, of up to 25 MB <input id="datalog" type="file" disabled=${off} onChange=${datalog} /></label>`}
    </form>`;
  }

  function dismiss() {
    answering.error = null;
    draw();
  }
  render([campaign.prompts.map(form), answering.error && ui`
    <div id="answer-error" class="panel panel-head">${problem(answering.error)}<button onClick=${dismiss}>Dismiss</button></div>`,
  ], byId("prompts"));
}
