// Every campaign on one page, with those that need a person first.

import { get, heard, lost, poll } from "./api.js";
import { byId, html, show } from "./dom.js";
import { earned, localTime, number, plural, readoutName } from "./format.js";
import { showQueues } from "./queue.js";
import { activity, alertClass, hasAlarm, isOnSchedule, progressBar, statePill } from "./status.js";

const ALERTS_ON_CARD = 3;

const NO_QUEUES = { stations: [], entries: [] };

const urgency = (c) => (hasAlarm(c) ? 0 : c.needs_attention ? 1 : c.live ? 2 : 3);

export function showLab(lab) {
  const queues = () => (lab.can_sign_in ? get("queue").catch((error) => ({ ...NO_QUEUES, error: error.message })) : NO_QUEUES);
  byId("new").hidden = !lab.can_sign_in;
  const refresh = poll(2000, () => Promise.all([get("campaigns"), queues()]), ([entries, queued]) => {
    showQueues(queued, lab.signed_in_as, () => refresh());
    const campaigns = entries.filter((entry) => !entry.error);
    const unreadable = [...entries, { file: "The queue", error: queued.error }].filter((entry) => entry.error);
    campaigns.sort((a, b) => urgency(a) - urgency(b) || a.dry_run - b.dry_run || a.name.localeCompare(b.name));
    const waiting = campaigns.filter((campaign) => campaign.needs_attention).length
      + queued.entries.filter((entry) => entry.needs_a_person).length;
    const running = campaigns.filter((campaign) => campaign.state === "running").length;
    byId("lab").hidden = false;
    byId("lab-count").textContent =
      `${plural(campaigns.length, "campaign")} · ${running} running · ${waiting || "none"} needing attention`;
    show(byId("cards"), campaigns.length
      ? campaigns.map(card)
      : html("p", { class: "empty" }, "No campaigns yet. One appears here as soon as it is started in this folder."));
    show(byId("unreadable"), unreadable.map((entry) =>
      html("div", { class: "alert warning" }, html("strong", {}, `${entry.file} cannot be shown`), entry.error)));
    heard(`${waiting ? `(${waiting}) ` : ""}Campaigns · Burn-in`);
  }, lost);
}

function card(campaign) {
  const tone = ["alarmed", "waiting"][urgency(campaign)] ?? "";
  const orLater = campaign.has_working_hours ? " or later" : "";
  return html("a", { class: `card panel ${tone}`, href: `?campaign=${campaign.id}`, "data-key": campaign.id },
    campaign.simulated && html("div", { class: "simulated" }, "SIMULATED"),
    html("div", { class: "panel-head" }, html("h2", {}, campaign.name), statePill(campaign)),
    html("p", { class: "note" }, campaign.file),
    campaign.state !== "imported" && [
      html("p", {}, html("strong", {}, earned(campaign.stress_hours)), ` of ${number(campaign.planned_hours, 3)} stress hours`),
      progressBar(campaign),
    ],
    html("p", { class: "muted" }, activity(campaign)),
    isOnSchedule(campaign) && html("p", { class: "muted" },
      `${readoutName(campaign.next_readout_hours)} readout: `,
      campaign.stressing ? localTime(campaign.next_readout_utc) + orLater : "now",
      html("br"), `Ends: ${localTime(campaign.end_utc)}${orLater}`),
    campaign.alerts.slice(0, ALERTS_ON_CARD).map((alert) => html("div", { class: alertClass(alert) },
      html("strong", {}, alert.title), alert.acknowledged && " (acknowledged)")),
    campaign.alerts.length > ALERTS_ON_CARD && html("p", { class: "note" }, `and ${campaign.alerts.length - ALERTS_ON_CARD} more`),
    campaign.prompts.map((prompt) => html("div", { class: "alert warning" }, prompt.question)));
}
