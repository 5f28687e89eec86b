// A plan's periods against the clock.

import { get, poll } from "./api.js";
import { byId, showError } from "./dom.js";
import { duration, localTime } from "./format.js";
import { grid, render, ui } from "./view.js";

/** The first period begins now. */
export function calendar(timeline, speed = 1) {
  const startsAt = (period) => localTime(Date.now() + (period.start_hours - timeline[0].start_hours) * 3.6e6 / speed);
  return ui`<div class="calendar">${grid(["Starts", "What", "Takes"], timeline.map((period) => [
    startsAt(period),
    [period.what, period.needs_operator && ui` <span class="pill warn">Needs a person</span>`],
    duration(period.duration_hours * 3600),
  ]), "Calendar")}</div>`;
}

export function startCalendar(path, now) {
  const panel = byId("calendar");
  const refresh = poll(30_000, () => panel.open && get(`${path}/calendar`), (found) => {
    showError(panel, null);
    if (!found) return;
    render([
      now().state !== "running" && ui`<p class="note">As it would be if the run went on now.</p>`,
      calendar(found.timeline, now().clock_speed),
    ], byId("periods"));
  }, (error) => showError(panel, error));
  panel.addEventListener("toggle", refresh);
}
