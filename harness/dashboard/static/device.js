// One device: its readouts, and for one of them the runs and where the bits are.

import { get } from "./api.js";
import { byId, html, svg, table } from "./dom.js";
import { earned, number, plural, readoutName } from "./format.js";
import { resultLabel } from "./results.js";

const BITS_LISTED = 200;
let turn = 0;

export async function openDevice(path, serial, hours = null) {
  const dialog = byId("device");
  const mine = ++turn;
  let body;
  try {
    body = details(path, await get(`${path}/device`, { serial, hours }));
  } catch (error) {
    body = html("p", { class: "error" }, error.message);
  }
  if (mine !== turn) return;
  dialog.replaceChildren(html("div", {},
    html("div", { class: "panel-head" },
      html("div", { class: "row" }, html("h2", {}, serial), html("span", { class: "simulated tag" }, "SIMULATED")),
      html("button", { onclick: () => dialog.close() }, "Close")),
    body));
  if (dialog.open) dialog.querySelector("[aria-pressed=true]")?.focus();
  else dialog.showModal();
}

function details(path, device) {
  const facts = [device.board !== null && `Board ${device.board}, site ${device.site}`, device.lot && `Lot ${device.lot}`,
    device.board !== null && `${earned(device.stress_hours)} stress hours`];
  return [
    html("p", { class: "muted" }, facts.filter(Boolean).join(" · ")),
    html("p", {}, html("strong", {}, resultLabel(device.result), ". "), device.why),
    device.readouts.length > 0 && [
      html("h3", {}, "Failing bits in the worst pattern of each readout"),
      html("div", { class: "history" }, device.readouts.map((readout) =>
        html("button", {
          "aria-pressed": String(readout.hours === device.hours),
          onclick: () => openDevice(path, device.device, readout.hours),
        }, html("small", {}, readoutName(readout.hours)), readout.text))),
      located(device),
      html("h3", {}, `Runs at ${readoutName(device.hours)}`),
      table(["Pattern", "°C", "V", "Failing bits", "Located"], device.runs.map(runRow)),
    ],
  ];
}

function runRow(run) {
  const measured = run.status === "measured";
  const outcome = !measured ? [run.status, run.note].filter(Boolean).join(": ")
    : run.failing_bits === null ? (run.passed ? "pass" : "fail") : number(run.failing_bits);
  const cells = [run.pattern, run.temperature_c ?? "–", run.voltage_v ?? "–", outcome, measured ? number(run.located_bits) : "–"];
  return html("tr", {}, cells.map((cell) => html("td", {}, cell)));
}

function located({ bits, shape, hours, all_bits_shown: complete }) {
  if (!bits.length) return !complete && html("p", { class: "note" }, "The failing bits were counted, and not located.");
  return [
    html("h3", {}, `${plural(bits.length, "bit")} located at ${readoutName(hours)}, over all patterns`),
    !complete && html("p", { class: "warn-text" }, "More bits failed than are shown here, so an empty area may not be a clean one."),
    html("div", { class: "located" },
      shape && bitmap(bits, shape),
      html("div", {},
        table(["Bank", "Row", "Column", "DQ"], bits.slice(0, BITS_LISTED).map((bit) =>
          html("tr", {}, bit.map((value) => html("td", {}, value))))),
        bits.length > BITS_LISTED && html("p", { class: "note" }, `The first ${BITS_LISTED}. `, html("code", {}, "burnin export"), " has all that were located."))),
  ];
}

/** The banks side by side, with rows running down and columns across. */
function bitmap(bits, { banks, rows, columns }) {
  const [left, top, width, height] = [44, 18, 392, 200];
  const bankWidth = width / banks;
  const inner = bankWidth * 0.94;
  const dots = bits.map(([bank, row, column]) =>
    `M${(left + bank * bankWidth + inner * column / columns).toFixed(1)} ${(top + height * row / rows).toFixed(1)}h0`);
  return svg("svg", { class: "bitmap", viewBox: "0 0 440 240", role: "img", "aria-label": "Where the failing bits are" },
    Array.from({ length: banks }, (_, bank) => [
      svg("rect", { x: left + bank * bankWidth, y: top, width: inner, height }),
      banks <= 16 && svg("text", { x: left + bank * bankWidth + inner / 2, y: 12, "text-anchor": "middle" }, banks <= 8 ? `Bank ${bank}` : bank),
    ]),
    svg("text", { x: left - 6, y: top + 9, "text-anchor": "end" }, "Row 0"),
    svg("text", { x: left - 6, y: top + height, "text-anchor": "end" }, rows - 1),
    svg("text", { x: left + width / 2, y: 235, "text-anchor": "middle" }, `Columns 0 to ${columns - 1} in each bank`),
    svg("path", { d: dots.join("") }));
}
