// The event log, newest first.

import { get, poll } from "./api.js";
import { byId, html, segment, show, showError } from "./dom.js";
import { localTime, number } from "./format.js";

export function startEvents(path) {
  let query = { problems: false, before: null };

  function change(changes) {
    query = { ...query, before: null, ...changes };
    byId("events").querySelector(".scroll")?.scrollTo(0, 0);
    refresh();
  }

  const refresh = poll(3000, () => get(`${path}/events`, query), (page) => {
    showError(byId("log"), null);
    show(byId("event-filter"),
      segment("All", !query.problems, () => change({ problems: false })),
      segment("Problems", query.problems, () => change({ problems: true })));
    show(byId("events"),
      page.events.length
        ? html("ol", { class: "scroll", tabindex: 0 }, page.events.map(entry))
        : html("p", { class: "empty" }, query.problems ? "No warnings, deviations or alarms." : "Nothing has happened yet."),
      html("div", { class: "row" },
        query.before !== null && html("button", { onclick: () => change({}) }, "Newest"),
        page.more && html("button", { onclick: () => change({ before: page.events.at(-1).event_id }) }, "Older")));
  }, (error) => showError(byId("log"), error));
}

const entry = ({ severity, time_utc: time, elapsed_hours: hours, kind, message }) =>
  html("li", { class: severity },
    html("p", { class: "note" },
      severity !== "info" && html("b", {}, severity),
      [localTime(time), hours !== null && `${number(hours, 1, true)} h`, kind].filter(Boolean).join(" · ")),
    html("p", {}, message));
