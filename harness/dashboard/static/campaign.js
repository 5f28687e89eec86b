// One campaign's page: the heading, alerts and tiles, and the panels below them.

import { get, heard, lost, poll } from "./api.js";
import { startCalendar } from "./calendar.js";
import { startCharts } from "./charts.js";
import { showAlerts, showControls, showPrompts } from "./controls.js";
import { startDevices } from "./devices.js";
import { byId, html, show } from "./dom.js";
import { startEvents } from "./events.js";
import { startFigures } from "./figures.js";
import { duration, earned, localTime, number, plural, readoutName } from "./format.js";
import { ordersFor } from "./orders.js";
import { showSession } from "./session.js";
import { activity, hasAlarm, isOnSchedule, isStanding, progressBar, stateName, statePill } from "./status.js";

export function showCampaign(path, inLab) {
  let campaign = null;
  let devices = null;
  const now = () => campaign;
  const orders = ordersFor(path, now, () => refresh());
  const showTiles = () => campaign && show(byId("tiles"), tiles(campaign, devices));
  const refresh = poll(1500, () => get(path), (fresh) => {
    campaign = fresh;
    byId("campaign").hidden = false;
    byId("calendar").hidden = campaign.next_readout_hours === null;
    showSession(campaign);
    showHeading(campaign);
    showControls(campaign, orders);
    showAlerts(campaign, orders);
    showPrompts(path, campaign, refresh);
    showTiles();
    charts.follow(campaign);
    // The panels that are quick come first.
    if (devices) followResults(campaign);
    const mark = hasAlarm(campaign) ? "ALARM · " : "";
    heard(`${mark}${campaign.simulated ? "SIMULATED · " : ""}${campaign.name}: ${stateName(campaign)}`);
  }, lost);
  const [charts, followResults] = [startCharts(path), startFigures(path)];
  startDevices({ path, orders, now }, (counts) => {
    devices = counts;
    showTiles();
  });
  startEvents(path);
  startCalendar(path, now);
  if (inLab) watchOthers(path);
}

function watchOthers(path) {
  const link = byId("to-lab");
  // The page's own poll reports a lost connection.
  poll(10_000, () => get("campaigns"), (entries) => {
    const count = entries.filter((c) => !c.error && !path.endsWith(c.id) && c.needs_attention).length;
    show(link, "All campaigns", count > 0 && html("b", { title: "Others that need attention" }, count));
  }, () => {});
}

function showHeading(campaign) {
  byId("name").textContent = campaign.name;
  show(byId("state"), statePill(campaign));
  const resumable = ["stopped", "tripped"].includes(campaign.state) && !campaign.live && !campaign.signed_in_as && !campaign.alerts.length;
  show(byId("activity"), activity(campaign), resumable && [" To carry on: ", html("code", {}, campaign.resume_command)]);
  byId("file").textContent = [campaign.file, campaign.operator && `Operator: ${campaign.operator}`,
    "Times are in this browser's time zone"].filter(Boolean).join(" · ");

  const pace = campaign.dry_run
    ? `A dry run in virtual time${campaign.skipped_polls ? ", which skips polls while the bench is steady" : ""}.`
    : campaign.clock_speed > 1 && `Its clock runs at ${number(campaign.clock_speed)} times real time.`;
  document.body.classList.toggle("is-simulated", campaign.simulated);
  byId("simulated").hidden = !campaign.simulated;
  show(byId("simulated"), html("strong", {}, "SIMULATED"), " Not a measurement of real devices. ", html("span", { class: "wide" }, pace));
}

const tile = (id, label, value, ...below) =>
  html("div", { id, class: "tile panel" }, html("h2", {}, label), html("p", { class: "value" }, value), below);

const note = (text) => html("p", { class: "note" }, text);

function tiles(campaign, devices) {
  const planned = html("small", {}, ` of ${number(campaign.planned_hours, 3)} h`);
  return [
    campaign.state !== "imported" && [
      tile("earned", "Stress earned", [earned(campaign.stress_hours), planned], progressBar(campaign), shortfalls(campaign)),
      readoutTile(campaign),
      endTile(campaign),
      chamberTile(campaign),
    ],
    devicesTile(devices),
    alarmsTile(campaign),
  ];
}

function shortfalls({ isolated_boards: isolated, board_hours: hours, lost_hours: lost }) {
  const most = Math.max(0, ...Object.values(lost));
  const boards = Object.keys(isolated);
  return [
    most > 0 && note(`${duration(most * 3600)} lost to gaps${Object.keys(hours).length > 1 ? ", on the board that lost most" : ""}`),
    boards.length > 0 && html("p", { class: "note bad-text" }, boards.length > 2 ? `Not for the ${boards.length} isolated boards`
      : boards.map((board) => `Board ${board} has ${earned(hours[board] ?? 0)} h`).join(". ")),
  ];
}

function chamberTile({ chamber, updated_utc: utc, live, simulated }) {
  if (!chamber) return null;
  const read = `${simulated ? "The simulated one is off" : "Off"}. It read ${chamber.temperature_c?.toFixed(0)} °C, ${localTime(utc)}`;
  const [value, tone, text] = {
    live: ["Keep closed", "", live ? "The bench is live" : "The bench may be live"],
    hot: ["May be hot", "warn-text", read],
    cold: ["May be cold", "warn-text", read],
    safe: ["Safe to open", "good-text", read],
    unknown: ["Not known", "", "Its temperature was never read"],
    taken: ["Used since", "", html("a", { href: `?campaign=${chamber.campaign}` }, "See the later campaign")],
  }[chamber.state];
  return tile("chamber", "Chamber", html("span", { class: tone }, value), note(text));
}

function readoutTile(campaign) {
  const make = (value, text) => tile("next-readout", "Next readout", value, note(text));
  if (campaign.next_readout_hours === null) return make("None", "No readout is left");
  const name = readoutName(campaign.next_readout_hours);
  if (!isOnSchedule(campaign)) return make("On hold", `The ${name} readout`);
  if (!campaign.stressing) return make("Now", `The ${name} readout`);
  return make(localTime(campaign.next_readout_utc), `At ${name}, ${until(campaign, campaign.next_readout_utc)}${orLater(campaign)}`);
}

function endTile(campaign) {
  if (campaign.state === "finished") {
    return tile("end", "Ended", localTime(campaign.updated_utc), note(`After ${duration(campaign.elapsed_hours * 3600)}`));
  }
  if (!isOnSchedule(campaign)) {
    return tile("end", "Expected end", "On hold", note(`${duration(campaign.remaining_hours * 3600)} of work is left`));
  }
  return tile("end", "Expected end", localTime(campaign.end_utc), note(until(campaign, campaign.end_utc).replace("in", "In") + orLater(campaign)));
}

const orLater = (campaign) => (campaign.has_working_hours ? ", or later for working hours. See the calendar." : "");

/** Counted from the run's own clock, since the browser's may be wrong. */
function until(campaign, utc) {
  const leftS = campaign.remaining_hours * 3600 / campaign.clock_speed;
  return `in ${duration(leftS - (Date.parse(campaign.end_utc) - Date.parse(utc)) / 1000)}`;
}

function devicesTile(counts) {
  if (!counts) return tile("failed", "Devices failed", "…");
  if (counts.error) return tile("failed", "Devices failed", "Not known", note("They could not be read"));
  const { failed = 0, bits = 0, control = 0 } = counts;
  const total = counts.total - control;
  const unknown = ["no-result", "not-measured", "station-error"].reduce((sum, key) => sum + (counts[key] ?? 0), 0);
  if ((counts["no-result"] ?? 0) === total) return tile("failed", "Devices failed", "No results", note(plural(total, "device")));
  const others = [bits && `${number(bits)} with a few bad bits`, unknown && `${number(unknown)} not fully measured`,
    ...["discounted", "pulled"].map((key) => counts[key] && `${number(counts[key])} ${key}`)].filter(Boolean);
  return tile("failed", "Devices failed",
    [html("span", { class: failed ? "bad-text" : "" }, number(failed)), html("small", {}, ` of ${number(total)}`)],
    note(others.join(", ") || (failed === total ? "None passed" : failed ? "The rest passed" : "All passed")));
}

function alarmsTile(campaign) {
  const standing = campaign.alerts.filter(isStanding);
  const alarms = standing.filter((alert) => alert.level === "alarm").length;
  const warnings = standing.length - alarms;
  const value = alarms ? html("span", { class: "bad-text" }, plural(alarms, "alarm"))
    : warnings ? html("span", { class: "warn-text" }, plural(warnings, "warning")) : campaign.alerts.length ? "Acknowledged" : "None";
  return tile("alarms", "Alarms", value, note(`${plural(campaign.deviations, "deviation")} in the log`));
}
