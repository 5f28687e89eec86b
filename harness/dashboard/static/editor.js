// Writing a new campaign, or amending one: the source, the plan, the devices and the review.

import { get, heard, keep, kept, lost, poll, post, upload } from "./api.js";
import { deviceList } from "./device-list.js";
import { byId } from "./dom.js";
import { planFields } from "./form.js";
import { amendmentReview, startReview } from "./review.js";
import { showSession, signIn } from "./session.js";
import { ask, problem, render, ui } from "./view.js";

const TEMPLATES = {
  quick: "two hours, to learn the tool or prove a bench", aging: "1008 h with bit location and retention", htol: "three lots for 1008 h, with FIT",
  retention: "retention in several cells", "step-stress": "hotter and higher, to destruction", screen: "a 160 h production burn-in",
  ddr3: "DDR3L on the FPGA tester", "ddr4-board": "DDR4 on boards with a console",
};

const newId = () => [...crypto.getRandomValues(new Uint8Array(6))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

/** `amending` is the id of a campaign, or null for a new one. The draft is kept in the browser. */
export async function showEditor(lab, amending) {
  const [page, store] = [byId("editor"), `draft-${amending ?? "new"}`];
  const title = amending ? "Amend the plan" : "New campaign";
  page.hidden = false;
  poll(4000, () => get("lab"), (fresh) => {
    showSession(fresh);
    heard(`${title} · Burn-in`);
  }, lost);
  if (!lab.signed_in_as) {
    return render(ui`<h1>${title}</h1><div class="panel panel-head"><p>This needs an operator. Anything that you had typed is kept.</p>
      ${lab.can_sign_in && ui`<button class="primary" onClick=${signIn}>Sign in</button>`}</div>`, page);
  }
  let model, campaigns;
  try {
    [model, campaigns] = await Promise.all([get("form"), get("campaigns")]);
  } catch (error) {
    return render(ui`<h1>${title}</h1>${problem(`${error.message} Reload this page to try again.`)}`, page);
  }
  let draft = JSON.parse(kept(store) || "null");

  const form = {
    errors: [], profiles: model.profiles, busy: null, reveal: false, sourceError: null,
    /** What a check or a rehearsal was made of, so that it is withdrawn after an edit. */
    print: () => JSON.stringify([draft.plan, draft.devices, draft.station], (_, value) => (value === "" ? undefined : value)),
    newId,
    changed() {
      keep(store, JSON.stringify(draft));
      draw();
    },
    forget: () => keep(store, ""),
    send: (path, more) => post(path, { plan: draft.plan, devices: draft.devices, station: draft.station || null, ...more }),
    /** Do one thing at a time, and lead the person to the first field at fault. */
    async attempt(name, work) {
      if (form.busy) return;
      Object.assign(form, { busy: name, errors: [] });
      draw();
      try {
        await work();
      } catch (error) {
        form.errors = error.fields ?? [{ path: [], message: error.message }];
      }
      Object.assign(form, { busy: null, reveal: true });
      draw();
      form.reveal = false;
      if (!form.errors.length) return;
      const first = page.querySelector("[aria-invalid=true]") ?? page.querySelector(".error");
      first.scrollIntoView({ block: "center" });
      first.focus({ preventScroll: true });
    },
  };

  async function begin(loading, example = false) {
    form.sourceError = null;
    try {
      const stations = Object.keys(model.stations);
      draft = { devices: [], station: !amending && stations.length === 1 ? stations[0] : "", ...await loading, example, amending, id: newId() };
    } catch (error) {
      form.sourceError = error.message;
    }
    form.errors = [];
    form.changed();
  }
  const fromCampaign = (campaign) => begin(get("draft", { campaign }));

  const startAgain = () => ask({
    title: "Start again?", text: "All that you have typed here is thrown away.", choices: [["again", "Throw it away", "danger"]],
    act() {
      form.forget();
      location.reload();
    },
  });

  function sources() {
    const earlier = campaigns.filter((each) => each.revision).sort((a, b) => b.updated_utc.localeCompare(a.updated_utc));
    const copy = (event) => {
      event.preventDefault();
      fromCampaign(byId("earlier").value);
    };
    return ui`<section class="panel stack"><h2>Start from a template</h2>
      <div class="templates">${model.templates.map((name) => ui`
        <button id=${`template-${name}`} onClick=${() => begin(get("draft", { template: name }), true)}>${name}<small>${TEMPLATES[name]}</small></button>`)}</div>
      ${earlier.length > 0 && ui`<form class="row ends" onSubmit=${copy}><div class="field"><label for="earlier">Or from an earlier campaign's plan and devices</label>
        <select id="earlier">${earlier.map((each) => ui`<option value=${each.id}>${each.name} (${each.file})</option>`)}</select></div><button id="copy">Copy</button></form>`}
      <div class="field"><label for="plan-file">Or from a plan file <small>(TOML, up to 1 MB)</small></label>
        <input id="plan-file" type="file" accept=".toml,.txt" onChange=${({ target }) => target.files[0] && begin(upload("draft/plan", target.files[0]))} /></div>
      ${problem(form.sourceError)}</section>`;
  }

  function steps() {
    for (const error of form.errors) error.shown = false;
    const [plan, devices] = [planFields(model.form, draft.plan, form), deviceList(draft, model.stations[draft.station] ?? [], form)];
    const elsewhere = form.errors.some((error) => error.shown) && problem("Something above needs putting right. It is marked in red.");
    const errors = [form.errors.filter((error) => !error.shown).map((error) => problem(error.message)), elsewhere];
    return ui`
      <section id="plan" class="panel stack"><h2>1. Plan <small>An empty field takes the value shown in grey</small></h2>${plan}</section>
      <section id="devices" class="panel stack"><h2>2. Devices</h2>${devices}</section>
      <section id="review" class="panel stack">${amending ? amendmentReview(draft, form, errors) : startReview(draft, model.stations, form, errors)}</section>`;
  }

  const draw = () => render(ui`
    <div class="heading">
      <div><h1>${title}</h1>${amending && draft && ui`<p class="muted"><a href=${`?campaign=${amending}`}>${campaigns.find((each) => each.id === amending)?.name}</a>, from revision ${draft.revision}</p>`}</div>
      ${draft && ui`<button id="again" onClick=${startAgain}>Start again</button>`}
    </div>
    ${draft ? steps() : amending ? problem(form.sourceError) : sources()}`, page);

  if (amending && !draft) await fromCampaign(amending);
  draw();
}
