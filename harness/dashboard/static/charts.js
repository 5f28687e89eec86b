// The conditions panel: which time and which boards are charted, and the latest readings.

import { get, poll } from "./api.js";
import { byId, html, segment, show, showError } from "./dom.js";
import { localTime, number } from "./format.js";
import { plot } from "./plot.js";

const QUANTITIES = [
  { key: "temperature_c", title: "Temperature", unit: "°C", decimals: 1, leastSpan: 2, height: 170 },
  { key: "voltage_v", title: "Voltage", unit: "V", decimals: 3, leastSpan: 0.05, offBelow: 0.05, height: 130 },
  { key: "current_a", title: "Current", unit: "A", decimals: 3, leastSpan: 0.01, height: 120 },
];
const RANGES = [["1 h", 1], ["6 h", 6], ["24 h", 24], ["7 days", 168], ["All", null]];
const SET_COLOURS = 6;
// Steps of this many degrees never come back to a hue.
const GOLDEN_ANGLE = 137.508;
// With more traces than this, a key would be taller than its chart.
const MOST_IN_KEY = 12;
const NARROWEST_HOURS = 0.02;

export function startCharts(path) {
  const panel = byId("conditions");
  const picker = byId("chart-board");
  let view = viewInAddress();
  let data;
  let campaign = null;
  let dragging = false;

  // The view is in the address, so it outlasts a reload, and Back undoes a zoom.
  function setView(next) {
    const query = new URLSearchParams(location.search);
    for (const key of ["last", "start", "end"]) {
      if (next[key] == null) query.delete(key);
      else query.set(key, +next[key].toFixed(4));
    }
    history.pushState({ zoomed: true }, "", `?${query}`);
    followAddress();
  }

  function followAddress() {
    view = viewInAddress();
    showRanges();
    refresh();
  }

  function showRanges() {
    const back = () => (history.state?.zoomed ? history.back() : setView({ last: null }));
    show(byId("ranges"),
      "start" in view && html("button", { id: "zoom-back", onclick: back }, "↩ Back"),
      RANGES.map(([label, last]) => segment(label, view.last === last, () => setView({ last }))));
  }

  const actions = {
    dragging: (now) => (dragging = now),
    zoom: (start, end) => setView({ start, end: Math.max(end, start + NARROWEST_HOURS) }),
    clock: (hours) =>
      localTime(Date.parse(campaign.updated_utc) - (campaign.elapsed_hours - hours) * 3.6e6 / campaign.clock_speed),
  };

  function draw() {
    panel.hidden = data === null;
    const width = byId("charts").clientWidth;
    if (!data || !campaign || !width || dragging) return;
    const boards = [...new Set(data.traces.map((trace) => trace.board).filter((board) => board !== null))];
    picker.hidden = boards.length < 2;
    show(picker, html("option", { value: "" }, "All boards"), boards.map((board) => html("option", { value: board }, `Board ${board}`)));
    const traces = data.traces
      .filter((trace) => !picker.value || trace.board === null || trace.board === picker.value)
      .map((trace) => named(trace, data.traces, boards));
    const times = data.traces.filter((trace) => trace.hours.length).map((trace) => trace.hours);
    const polled = [Math.min(...times.map((hours) => hours[0])), Math.max(...times.map((hours) => hours.at(-1)))];
    for (const quantity of QUANTITIES) {
      const own = traces.filter((trace) => trace.quantity === quantity.key);
      const figure = byId(quantity.key);
      show(figure.querySelector(".key"), key(quantity, own, campaign));
      const axes = { width, start: data.start_hours, end: data.end_hours, polled, simulated: campaign.simulated };
      show(figure.querySelector(".plot"), plot(quantity, own, axes, actions));
    }
  }

  const refresh = poll(4000, () => get(`${path}/charts`, view), (fresh) => {
    data = fresh;
    showError(panel, null);
    draw();
  }, (error) => showError(panel, error));
  show(byId("charts"), QUANTITIES.map(({ key, title, unit }) =>
    html("figure", { id: key },
      html("figcaption", {}, html("h3", {}, title, html("small", {}, ` ${unit}`)), html("div", { class: "key" })),
      html("div", { class: "plot" }))));
  showRanges();
  picker.addEventListener("change", draw);
  addEventListener("resize", draw);
  addEventListener("popstate", followAddress);
  return {
    follow(fresh) {
      campaign = fresh;
      draw();
    },
  };
}

function viewInAddress() {
  const query = new URLSearchParams(location.search);
  const [last, start, end] = ["last", "start", "end"].map((key) => Number(query.get(key)));
  return end > start && start >= 0 ? { start, end } : { last: last > 0 ? last : null };
}

const colourOf = (index, count) => (count <= SET_COLOURS ? `var(--series-${index})`
  : `oklch(${[0.62, 0.75, 0.5][index % 3]} 0.16 ${(255 + index * GOLDEN_ANGLE) % 360})`);

/** A board keeps its colour on every chart. */
function named(trace, all, boards) {
  const alike = all.filter((other) => other.board === trace.board && other.quantity === trace.quantity);
  const board = alike.length > 1 ? `${trace.board} (${trace.source})` : trace.board;
  const label = `${trace.board === null ? trace.source : `Board ${board}`}${trace.attested ? " (attested)" : ""}`;
  const colour = trace.board === null ? "var(--air)" : colourOf(boards.indexOf(trace.board), boards.length);
  return { ...trace, label, colour };
}

function key(quantity, traces, { readings }) {
  if (traces.length > MOST_IN_KEY) return html("span", {}, `${traces.length} traces. Choose a board to see its readings.`);
  return traces.map((trace) => {
    const latest = readings.find(({ kind, source }) => kind === trace.kind && source === trace.source);
    const value = latest?.[quantity.key === "current_a" ? "current_a" : "value"];
    return html("span", { title: trace.source },
      html("i", { class: "swatch", style: { background: trace.colour } }), trace.label,
      latest && (value === null
        ? html("b", { class: "bad-text" }, "no reading")
        : html("b", {}, number(value, quantity.decimals, true))));
  });
}
