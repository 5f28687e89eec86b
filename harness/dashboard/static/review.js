// The editor's last step: checking, rehearsing and starting, or previewing and adopting.

import { get } from "./api.js";
import { calendar } from "./calendar.js";
import { LOADED, cautions, findings, summary } from "./checked.js";
import { duration, earned, number } from "./format.js";
import { ask, grid, ui } from "./view.js";

const REHEARSAL_POLL_MS = 1000;
const made = { check: null, rehearsal: null };

const current = (name, form) => made[name]?.print === form.print() && made[name].found;

async function make(name, form, work) {
  const print = form.print();
  made[name] = null;
  made[name] = { print, found: await work() };
}

const button = (form, id, label, working, action, tone) =>
  ui`<button id=${id} class=${tone} aria-disabled=${form.busy !== null} onClick=${() => form.attempt(id, action)}>${form.busy === id ? working : label}</button>`;

async function follow(rehearsal, form) {
  while (made.rehearsal?.found === rehearsal && rehearsal.status?.live !== false) {
    rehearsal.status = await get(`campaigns/${rehearsal.campaign}`).catch(() => rehearsal.status);
    if (made.rehearsal?.found === rehearsal && !document.querySelector("dialog[open]")) form.changed();
    await new Promise((done) => setTimeout(done, REHEARSAL_POLL_MS));
  }
}

function rehearsalLine({ campaign, status }) {
  const over = status?.live === false;
  return ui`<div id="rehearsal" class=${`alert ${over && (status.state !== "finished" || status.alerts.length) ? "warning" : "plain"}`} role="status">
    <strong>${over ? `The rehearsal ${status.state}` : "Rehearsing on the simulated bench…"}</strong>
    ${status && ui`<span>${earned(status.stress_hours)} of ${number(status.planned_hours, 3)} stress hours, in ${duration(status.elapsed_hours * 3600)}.
      ${" "}${status.alerts.map((alert) => alert.problem).join(" ")} <a href=${`?campaign=${campaign}`} target="_blank">See its charts and report</a></span>`}
  </div>`;
}

export function startReview(draft, stations, form, errors) {
  const [checked, rehearsal] = [current("check", form), current("rehearsal", form)];
  const check = () => make("check", form, () => form.send("draft/check"));
  async function rehearse() {
    await make("rehearsal", form, () => form.send("draft/order", { action: "rehearse", order_id: form.newId() }));
    follow(made.rehearsal.found, form);
  }
  async function order(action) {
    const { campaign } = await form.send("draft/order", { action, order_id: draft.id });
    made.rehearsal = null;
    form.forget();
    location.assign(campaign ? `?campaign=${campaign}` : "./");
  }
  const [facts, notes] = checked ? [summary(checked), findings(checked)] : [];
  const cells = draft.plan.cells.map(({ name, value }) =>
    (value.steps?.length ? value.steps : [value]).map((level) => `${level.temperature_c} °C at ${level.voltage_v} V`).join(", then ") + ` (${name})`);
  const example = draft.example && cautions("Example serials", ["The device list is still the template's."]);
  const start = () => ask({
    title: `Start “${checked.name}” on ${draft.station}?`,
    note: checked.simulated && "SIMULATED",
    text: [facts, `The boards will be powered and stressed at ${cells.join("; ")}.`, example, ...notes],
    fields: [LOADED], choices: [["start", "Start", "primary"]], act: order,
  });
  const queue = () => ask({
    title: `Add “${checked.name}” to the queue of ${draft.station}?`,
    text: [facts, "It waits for a person to load its boards. It starts by itself only straight after a campaign that finishes with the same devices in the same sockets.", example],
    choices: [["queue", "Add to the queue", "primary"]], act: order,
  });
  function choose(event) {
    draft.station = event.target.value;
    form.changed();
  }
  return ui`<h2>3. Check and start</h2>
    <div class="row ends">
      <div class="field"><label for="station">Station</label><select id="station" value=${draft.station} onInput=${choose}>
        <option value="">None: only check and rehearse</option>${Object.keys(stations).map((name) => ui`<option>${name}</option>`)}</select></div>
      ${button(form, "check", "Check", "Checking…", check, checked ? "" : "primary")}
      ${button(form, "rehearse", "Rehearse", "Starting…", rehearse)}
    </div>
    ${!checked && ui`<p class="note">Neither of these powers anything. A campaign can be started once it has been checked.</p>`}
    ${errors}
    ${rehearsal && rehearsalLine(rehearsal)}
    ${checked && ui`<div id="checked" class="stack">
      <p role="status"><strong class="good-text">The plan is valid${checked.instruments ? ", and the station can run it" : ""}.</strong> ${facts}</p>
      ${checked.station_in_use && cautions("The station is in use", ["Its wiring suits the plan. Its instruments and protections are checked when the campaign starts."])}
      ${notes}
      <h3>Calendar, if it starts now</h3>${calendar(checked.timeline)}
      ${checked.retest_hours >= 0.05 && ui`<p class="note">Retests of failing runs can add up to ${duration(checked.retest_hours * 3600)} to a readout.</p>`}
      ${draft.station && ui`<div class="row choices">
        <button id="queue" onClick=${queue}>Add to the queue…</button>
        ${!checked.station_in_use && ui`<button id="start" class="primary" onClick=${start}>Start…</button>`}
      </div>`}
    </div>`}`;
}

const spelt = (value) => (value === null ? "none" : typeof value === "object" ? JSON.stringify(value).replaceAll(",", ", ") : `${value}`);

export function amendmentReview(draft, form, errors) {
  const preview = current("check", form);
  const send = (reason) => form.send(`campaigns/${draft.amending}/amend`, { revision: draft.revision, reason });
  const criteria = preview?.failure_criteria_changed && cautions("This changes the failure criteria", ["It applies to past results too, and the report says so beside its verdict."]);
  const adopt = () => ask({
    title: `Adopt revision ${preview.revision}?`, text: ["A run that is alive follows it from its next poll.", criteria],
    fields: [{ name: "reason", label: "Reason, which is printed in the report" }], choices: [["adopt", "Adopt", "primary"]],
    async act(_, { reason }) {
      await send(reason);
      form.forget();
      location.assign(`?campaign=${draft.amending}`);
    },
  });
  return ui`<h2>3. Preview and adopt</h2>
    <div class="row">${button(form, "preview", "Preview the changes", "Comparing…", () => make("check", form, () => send(null)), preview ? "" : "primary")}</div>
    ${errors}
    ${preview && ui`<div id="checked" class="stack">
      ${grid(["Key", "Was", "Would be"], preview.changes.map(({ key, before, after }) => [key, spelt(before), spelt(after)]), "Changes")}
      ${criteria}
      <p>${number(preview.stress_hours, 3)} h of stress, and about ${duration(preview.remaining_days * 86400)} to go.</p>
      ${preview.timeline.length > 0 && calendar(preview.timeline)}
      <div class="row choices"><button id="adopt" class="primary" onClick=${adopt}>Adopt…</button></div>
    </div>`}`;
}
