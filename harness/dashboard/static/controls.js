// Pausing, resuming and stopping, each after a confirmation, and answering prompts.

import { post } from "./api.js";
import { byId, html, show, showError } from "./dom.js";

const ORDERS = {
  pause: {
    title: "Pause",
    text: "The chamber cools with the bias on, and then the bench switches off. No stress is earned until you resume.",
    choices: [["pause", "Cool down and pause", "primary"]],
  },
  resume: {
    title: "Resume",
    text: "The boards will be powered and the chamber will heat. Make sure that it is closed and that nobody is working on the bench.",
    choices: [["resume", "Resume the run", "primary"]],
  },
  stop: {
    title: "Stop",
    text: "The chamber cools with the bias on, the bench switches off and the run ends. Results are kept, and the run can be resumed from a terminal. Removing bias at once skips the cooling, and is recorded as a deviation.",
    choices: [["trip", "Remove bias at once", "danger"], ["stop", "Cool down and stop", "primary"]],
  },
};

const VIEW_ONLY = "View only. For controls, open the link that burnin serve printed.";

export function showControls(path, campaign, refresh) {
  const { state, live, pending, can_control: allowed } = campaign;
  const active = live && ["ready", "running", "paused"].includes(state);
  const button = (order, disabled) => html("button", {
    id: order, "data-key": order, class: order === "stop" ? "danger" : "", disabled: disabled || !allowed,
    onclick: () => confirm(path, campaign, ORDERS[order], refresh),
  }, ORDERS[order].title);
  show(byId("controls"), [state, active, pending, allowed, campaign.name], () => active && [
    !allowed && html("span", { class: "note" }, VIEW_ONLY),
    button(state === "paused" ? "resume" : "pause", pending !== null),
    button("stop", false),
  ]);
}

/** Send with the buttons off, so that a double click sends once. Say whether it worked. */
async function send(within, path, body) {
  const buttons = [...within.querySelectorAll("button:enabled")];
  for (const button of buttons) button.disabled = true;
  try {
    await post(path, body);
    return true;
  } catch (error) {
    showError(within, error.status ? error.message : `${error.message} This may not have reached the run.`);
    for (const button of buttons) button.disabled = false;
    return false;
  }
}

function confirm(path, campaign, order, refresh) {
  const dialog = byId("confirm");
  async function choose(action) {
    if (await send(dialog, `${path}/control`, { action })) dialog.close();
    refresh();
  }
  dialog.replaceChildren(html("div", {},
    html("h2", { id: "confirm-title" }, `${order.title} “${campaign.name}”?`),
    html("p", { class: "note" }, campaign.simulated && "SIMULATED · ", campaign.file),
    html("p", {}, order.text),
    html("p", { class: "error", hidden: true }),
    html("div", { class: "row choices" },
      html("button", { autofocus: true, onclick: () => dialog.close() }, "Cancel"),
      order.choices.map(([action, label, tone]) =>
        html("button", { id: `confirm-${action}`, class: tone, onclick: () => choose(action) }, label)))));
  dialog.showModal();
}

export function showPrompts(path, { prompts, can_control: allowed }, refresh) {
  show(byId("prompts"), [prompts, allowed], () => prompts.map((prompt) => {
    const yes = html("button", { type: "button", class: "primary", onclick: (event) => answer(event, "yes") }, "Yes, done");
    // A question that names its own words would only be asked again after a yes.
    const takesYes = /answer yes/.test(prompt.question) || !/answer "/.test(prompt.question);
    const submit = html("button", { class: takesYes ? "" : "primary" }, "Send");
    const input = html("input", {
      // "Yes" would throw away a typed reading, and attest the setpoint in its place.
      oninput: () => {
        yes.disabled = input.value !== "";
        submit.classList.toggle("primary", yes.disabled || !takesYes);
        yes.classList.toggle("primary", !yes.disabled);
      },
      "aria-label": "A reading or another answer", placeholder: takesYes ? "Or type an answer" : "Type the answer", maxlength: 200, required: true,
    });
    async function answer(event, text) {
      event.preventDefault();
      await send(form, `${path}/answer`, { prompt: prompt.id, text });
      refresh();
    }
    const form = html("form", { class: "prompt panel", onsubmit: (event) => answer(event, input.value) },
      html("h2", {}, "The run is waiting for you"),
      html("p", { class: "question" }, prompt.question),
      allowed
        ? html("div", { class: "row" }, takesYes && yes, html("div", { class: "row typed" }, input, submit))
        : html("p", { class: "note" }, `${VIEW_ONLY} It can also be answered in the run's terminal.`),
      html("p", { class: "error", hidden: true }));
    return form;
  }));
}
