// The verdict, FIT and retention, and the files to download.

import { download, get, poll } from "./api.js";
import { byId, outOfDate } from "./dom.js";
import { number, readoutName, significant } from "./format.js";
import { grid, problem, render, ui } from "./view.js";

const FILES = [
  ["report", "Report", "report", {}],
  ["pdf", "Report as PDF", "report", { format: "pdf" }],
  ["xlsx", "Workbook", "export", { format: "xlsx" }],
  ["csv", "CSV files", "export", { format: "zip" }],
  ["stdf", "STDF", "export", { format: "stdf" }],
];
const TONES = { accept: "good", "no failures": "good", reject: "bad", failures: "bad" };
const LOT_IS = { accept: "Accepted", reject: "Rejected", resubmit: "Resubmit", undecided: "Undecided" };

export function startFigures(path) {
  const state = { figures: null, error: null, making: null, wanted: false, unsaved: null, record: null };

  async function save([id, , route, query]) {
    Object.assign(state, { making: id, unsaved: null });
    draw();
    await download(`${path}/${route}`, query).catch((error) => (state.unsaved = error.message));
    state.making = null;
    draw();
  }

  function want() {
    state.wanted = true;
    draw();
    refresh();
  }

  const draw = () => render(ui`
    <div class="panel-head">
      <h2>Results</h2>
      <div class="row" role="group" aria-label="Download">${FILES.map((file) => ui`
        <button id=${`download-${file[0]}`} disabled=${state.making !== null} onClick=${() => save(file)}>
          ${state.making === file[0] ? "Preparing…" : `↓ ${file[1]}`}
        </button>`)}</div>
    </div>
    ${problem(state.unsaved)}${problem(state.error)}
    ${state.figures ? figures(state.figures) : state.wanted ? !state.error && ui`<p class="muted" role="status">Working out the results…</p>`
      : ui`<button id="show-results" class="link" onClick=${want}>Show the verdict, FIT and retention so far</button>`}`, byId("results"));

  const refresh = poll(20_000, () => state.wanted && get(`${path}/results`), (found) => {
    Object.assign(state, { figures: found, error: null });
    draw();
  }, (error) => {
    state.error = outOfDate(error);
    draw();
  });
  return (campaign) => {
    // A correction or an amendment can change the verdict, so the old one goes at once.
    const record = `${campaign.state} ${campaign.deviations}`;
    if (record === state.record) return;
    Object.assign(state, { record, figures: null });
    // The analysis takes seconds, so it runs unasked only once the campaign is over.
    if (state.wanted || ["finished", "imported"].includes(campaign.state)) want();
  };
}

const notes = (lines) => [...new Set(lines)].map((line) => ui`<p class="note">${line}</p>`);

const part = (id, title, answer, body) =>
  ui`<div id=${id}><h3>${title}</h3>${answer.available ? [body(answer), notes(answer.warnings)] : ui`<p class="note">${answer.reason}</p>`}</div>`;

function figures({ verdict, lot_verdicts: lots, fit_rate: rate, retention }) {
  const lotFit = (lot) => rate.lots?.[lot]?.fit;
  return ui`
    <p id="verdict" class="value">
      <span class=${`${TONES[verdict.outcome] ?? "warn"}-text`}>${verdict.headline}</span> <span class="simulated tag">SIMULATED</span>
    </p>
    ${verdict.details.map((line) => ui`<p class="muted">${line}</p>`)}
    <div class="figures">
      ${part("lots", "Lots", lots, () => grid(["Lot", "Verdict", "Why", "FIT at most"], lots.lots.map((lot) => [
        lot.lot || "(no lot)", ui`<span class=${`pill ${TONES[lot.disposition] ?? "warn"}`}>${LOT_IS[lot.disposition]}</span>`,
        lot.reason, significant(lotFit(lot.lot)),
      ]), "Lots"))}
      ${part("fit", "Failure rate", rate, () => ui`
        <p class="value">${significant(rate.fit)} FIT <small>at most</small></p>
        <p class="muted">With ${number(100 * rate.confidence, 1)}% confidence, at ${number(rate.use_temperature_c, 1)} °C in use.
          ${" "}${number(rate.failures)} failed in ${number(rate.device_hours, 1)} device-hours.</p>`)}
      ${part("retention", "Retention", retention, () => retentionTable(retention.conditions))}
    </div>`;
}

function retentionTable(conditions) {
  const varying = ["part", "cell", "pattern"].filter((key) => conditions.some((each) => each[key] !== conditions[0][key]));
  const share = `${number(100 * conditions[0]?.failed_fraction, 6)}%`;
  return [
    grid(["Readout", "°C", "V", "First bit lost by (s)", `${share} lost by (s)`], conditions.map((each) => [
      [readoutName(each.readout_hours), ...varying.map((key) => each[key])].join(", "), each.temperature_c ?? "–", each.voltage_v ?? "–",
      significant(each.first_failing_pause_s), significant(each.measured_time_to_fraction_s),
    ]), "Retention"),
    ui`<p class="note">As measured, with no fit. A dash means that the sweep did not show it. The report has the fits and their cautions.</p>`,
  ];
}
