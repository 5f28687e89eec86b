// The board map and the table of failing bits.

import { get, poll } from "./api.js";
import { openDevice } from "./device.js";
import { byId, html, show, showError, table } from "./dom.js";
import { earned, number, plural, readoutName } from "./format.js";
import { RESULTS, resultLabel } from "./results.js";

const FIRST_ROWS = 10;
const MORE_ROWS = 200;
// With more boards the map scrolls, so those in trouble go to its top.
const BOARDS_IN_VIEW = 3;
// Sites numbered further apart than this are packed together instead of leaving empty sockets.
const MOST_EMPTY_SITES = 64;
const MOST_LOOSE = 48;

const severity = (device) => Object.keys(RESULTS).indexOf(device.result);
const worstFirst = (a, b) => severity(a) - severity(b) || b.worst_bits - a.worst_bits;

/** A board's name is matched whole, since a letter is in many a serial. */
function matching(devices, typed) {
  const wanted = typed.trim().toLowerCase();
  const onBoard = devices.filter(({ board }) => board !== null && [board, `board ${board}`].some((name) => name.toLowerCase() === wanted));
  return onBoard.length ? onBoard : devices.filter((d) => [d.device, d.lot].some((text) => text.toLowerCase().includes(wanted)));
}

const showErrors = (error) => ["map", "bits"].forEach((id) => showError(byId(id), error));

/** `onCounts` is given the `total` and how many devices have each result, or else an `error`. */
export function startDevices(page, onCounts) {
  let data = null;
  let rows = FIRST_ROWS;

  function showTable() {
    const found = matching(data.devices, byId("find").value).sort(worstFirst);
    const listed = found.slice(0, rows);
    const more = () => {
      rows += MORE_ROWS;
      showTable();
    };
    show(byId("bit-table"),
      listed.length ? bitTable(page, data, listed) : html("p", { class: "empty" }, "No device matches."),
      html("div", { class: "panel-foot" },
        html("p", { class: "note" },
          `Wrong reads in the worst pattern of each readout, worst devices first. A device fails at ${number(data.failed_when_bits)}.`,
          data.earlier_readouts > 0 && " Select a device for its earlier readouts."),
        found.length > rows && html("button", { onclick: more },
          found.length > rows + MORE_ROWS ? "Show more" : `Show all ${number(found.length)}`)));
  }

  poll(3000, () => get(`${page.path}/devices`), (fresh) => {
    data = fresh;
    const counts = { total: data.devices.length };
    for (const { result } of data.devices) counts[result] = (counts[result] ?? 0) + 1;
    showErrors(null);
    show(byId("boards"), boards(page, data.devices));
    show(byId("map-key"), Object.keys(RESULTS).filter((result) => counts[result])
      .map((result) => html("span", {}, resultLabel(result), html("b", {}, number(counts[result])))));
    showTable();
    onCounts(counts);
  }, (error) => {
    showErrors(error);
    onCounts({ error });
  });
  byId("find").addEventListener("input", () => data && showTable());
}

function boards(page, devices) {
  const byBoard = new Map();
  for (const device of devices) {
    if (!byBoard.has(device.board)) byBoard.set(device.board, []);
    byBoard.get(device.board).push(device);
  }
  const troubled = ([, members]) => members.some((device) => device.result === "failed" || device.isolated_reason);
  const listed = [...byBoard];
  if (listed.length > BOARDS_IN_VIEW) listed.sort((a, b) => troubled(b) - troubled(a));
  return html("div", { class: "scroll" }, listed.map(([name, members]) => {
    if (name === null) return loose(page, members);
    const isolated = members[0].isolated_reason;
    return html("div", { class: `board ${isolated ? "isolated" : ""}` },
      html("h3", {}, `Board ${name}`,
        isolated ? html("span", { class: "bad-text", title: isolated }, `Isolated at ${earned(Math.max(...members.map((device) => device.stress_hours)))} h`)
          : html("span", { class: "note" }, plural(members.length, "device"))),
      html("div", { class: "sites" }, sockets(members).map((device) =>
        (device ? site(page, device) : html("span", { class: "site empty-site", title: "Empty site" })))));
  }));
}

/** Imported devices have no socket, so each is named, and only the worst are drawn. */
function loose(page, members) {
  const shown = [...members].sort(worstFirst).slice(0, MOST_LOOSE);
  return html("div", { class: "board" },
    html("h3", {}, shown.length < members.length ? `The worst ${shown.length}. Find any other under Devices.` : "By serial",
      html("span", { class: "note" }, plural(members.length, "device"))),
    html("div", { class: "sites named" }, shown.map((device) => site(page, device))));
}

function sockets(members) {
  const last = Math.max(...members.map((device) => device.site ?? Infinity));
  const bySite = new Map(members.map((device) => [device.site, device]));
  if (last > members.length + MOST_EMPTY_SITES || bySite.size < members.length || bySite.has(0)) return members;
  return Array.from({ length: last }, (_, index) => bySite.get(index + 1));
}

function site(page, { device, board, site: place, result, why }) {
  const label = `${device}${place === null ? "" : `, site ${place}`}. ${why}`;
  return html("button", {
    class: `site ${result}`, title: label, "aria-label": label, "data-key": device, onclick: () => openDevice(page, device),
  }, board === null ? html("span", {}, `${RESULTS[result][0]} ${device}`) : [html("small", {}, place), RESULTS[result][0]]);
}

function bitTable(page, data, devices) {
  const column = (hours) => [readoutName(hours), hours === data.unfinished_hours && html("small", {}, "so far")];
  const cell = (readout) =>
    html("td", { class: readout?.failed ? "bad-text" : readout?.bits ? "" : "muted" }, readout?.text ?? "–");
  return table(["Device", "Lot", "Result", "Stress h", ...data.readout_hours.map(column)], devices.map((device) =>
    html("tr", {},
      html("td", {}, html("button", { class: "link", "data-key": device.device, onclick: () => openDevice(page, device.device) }, device.device)),
      html("td", {}, device.lot),
      html("td", {}, resultLabel(device.result)),
      html("td", { class: "muted" }, device.board === null ? "–" : earned(device.stress_hours)),
      data.readout_hours.map((hours) => cell(device.readouts.find((readout) => readout.hours === hours))))));
}
