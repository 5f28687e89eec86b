// The pieces of a campaign's status that both pages show.

import { html } from "./dom.js";
import { localTime } from "./format.js";

const TONES = {
  running: "good", finished: "done", imported: "done",
  ready: "warn", paused: "warn", pausing: "warn", resuming: "warn", stopping: "warn",
  "needs you": "warn", "paused, not watched": "warn", stopped: "idle",
};

/** Whether an alert still needs attention. */
export const isStanding = (alert) => alert.persists || !alert.acknowledged;

export const alertClass = (alert) => `alert ${alert.level} ${isStanding(alert) ? "" : "seen"}`;

export const hasAlarm = (campaign) => campaign.alerts.some((alert) => alert.level === "alarm" && isStanding(alert));

export function stateName(campaign) {
  if (campaign.stale) return "not responding";
  if (campaign.state === "paused" && !campaign.live) return "paused, not watched";
  return campaign.pending ?? (campaign.prompts.length ? "needs you" : campaign.state);
}

export function activity(campaign) {
  const unseen = campaign.stale || campaign.state === "interrupted";
  return `${unseen ? `Last seen ${localTime(campaign.updated_utc)}: ` : ""}${campaign.activity}`;
}

export function statePill(campaign) {
  const name = stateName(campaign);
  const settled = !hasAlarm(campaign) && name === "tripped" ? "idle" : TONES[name];
  const tone = (!campaign.alarm && settled) || "bad";
  return [
    html("span", { class: `pill known ${tone}` }, name[0].toUpperCase() + name.slice(1)),
    html("span", { class: "pill unknown idle" }, "State unknown"),
  ];
}

/** Earned against planned hours, with a notch at each readout. */
export function progressBar({ stress_hours: hours, planned_hours: planned, readout_hours: readouts }) {
  const percent = (value) => `${Math.min(100 * value / (planned || 1), 100)}%`;
  const range = { "aria-label": "Stress hours", "aria-valuenow": hours, "aria-valuemax": planned };
  const notches = readouts.length > 40 ? [] : readouts.filter((at) => at > 0 && at < planned);
  return html("div", { class: "bar", role: "progressbar", ...range },
    html("div", { style: { width: percent(hours) } }),
    notches.map((at) => html("i", { style: { left: percent(at) } })));
}

/** A forecast holds only while the run is moving by itself. */
export const isOnSchedule = (campaign) =>
  campaign.end_utc !== null && !campaign.stale && !campaign.pending && !campaign.prompts.length;
