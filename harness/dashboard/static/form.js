// The fields of a plan, drawn from the server's description of its model.

import { problem, ui } from "./view.js";

const OPEN_AT_FIRST = ["parts", "cells", "schedule", "tests"];
const ONE_OF = { parts: "part", cells: "cell", tests: "test", steps: "step", rails: "rail", faults: "fault" };

const isTyped = (field) => ["value", "values"].includes(field.type);
const isEmpty = (value) => !value || (typeof value === "object" && Object.values(value).every(isEmpty));
const idOf = (path) => `f-${path.map((step) => encodeURIComponent(step)).join("-")}`;
const blank = (field) => ({ section: {}, list: [], named: [], variants: { kind: firstKind(field) } })[field.type] ?? "";
const firstKind = ({ variants = {} }) => ("functional" in variants ? "functional" : Object.keys(variants)[0]);

// Which fields of each table are out in the open. It is settled once, so that none moves while it is typed in.
const inTheOpen = new WeakMap();
const keys = new WeakMap();
let nextKey = 0;
const keyOf = (row) => keys.get(row) ?? keys.set(row, ++nextKey).get(row);

/** `form` has `errors`, `profiles` and `changed()`. Each error that finds its field is marked `shown`. */
export function planFields(description, plan, form) {
  const within = (path) => form.errors.some((error) => path.every((step, index) => error.path[index] === step));
  function errorAt(path) {
    const found = form.errors.filter((error) => idOf(error.path) === idOf(path));
    for (const error of found) error.shown = true;
    return found.map((error) => error.message).join(" ");
  }
  const change = (action) => (event) => {
    action(event.target.value);
    form.changed();
  };
  // A fold is opened for an error, and otherwise stays as the person left it.
  const opening = (path) => (fold) => fold && form.reveal && path.some(within) && (fold.open = true);

  function typed(field, holder, key, path) {
    const [id, error] = [idOf(path), errorAt(path)];
    const usual = (path[0] === "standard" && form.profiles[holder.profile]?.[key]?.toString()) || field.default || "";
    const given = {
      id, value: holder[key] ?? "", onInput: change((text) => (holder[key] = text)),
      "aria-invalid": Boolean(error), "aria-describedby": `${id}-help ${id}-error`, "aria-required": field.required,
    };
    const choices = field.type === "value" && field.takes.every((kind) => kind === "boolean") && (field.takes.length ? ["yes", "no"] : field.words);
    const lines = key === "notes" || (field.type === "values" && field.takes.includes("string"));
    return ui`<div class="field" key=${key}>
      <label for=${id}>${field.label}${field.unit && ui` <small>(${field.unit})</small>`}</label>
      ${choices ? ui`<select ...${given}><option value="">${usual ? `Default: ${usual}` : ""}</option>${choices.map((word) => ui`<option value=${word}>${word}</option>`)}</select>`
        : lines ? ui`<textarea rows=${Math.max(given.value.split("\n").length, 2)} placeholder=${usual.replaceAll(", ", "\n")} spellcheck=${false} ...${given} />`
          : ui`<input autocomplete="off" autocapitalize="off" placeholder=${usual} ...${given} />`}
      ${problem(error, `${id}-error`)}
      ${field.help && ui`<p class="note" id=${`${id}-help`}>${field.help}</p>`}
    </div>`;
  }

  function section({ fields }, table, path, before) {
    if (!inTheOpen.has(table)) inTheOpen.set(table, new Set(Object.keys(table).filter((key) => !isEmpty(table[key]))));
    const isMain = (field) => field.required || inTheOpen.get(table).has(field.key)
      || (isTyped(field) && (path.length < 2 || ["temperature_c", "temperatures_c", "voltage_v", "patterns"].includes(field.key) || fields.length <= 6));
    const ordered = fields.toSorted((a, b) => isTyped(b) - isTyped(a));
    const more = ordered.filter((field) => !isMain(field));
    const draw = (field) => any(field, table, field.key, [...path, field.key]);
    return ui`<div class="fields">${before}${ordered.filter(isMain).map(draw)}</div>
      ${more.length > 0 && ui`<details class="more" ref=${opening(more.map((field) => [...path, field.key]))}>
        <summary>More: ${more.map((field) => field.label.toLowerCase()).join(", ")}</summary><div class="fields">${more.map(draw)}</div>
      </details>`}`;
  }

  function entry(field, rows, index, path) {
    const [row, named, noun] = [rows[index], field.type === "named", ONE_OF[field.key] ?? "entry"];
    const [item, own, id] = [field.item, [...path, named ? row.name.trim() : index], `entry-${keyOf(row)}`];
    const head = named ? ui`<div class="field"><label for=${id}>Name</label><input id=${id} autocomplete="off" autocapitalize="off" value=${row.name} onInput=${change((text) => (row.name = text))} /></div>`
      : item.variants && ui`<div class="field"><label for=${id}>Kind</label><select id=${id} value=${row.kind} onInput=${change((kind) => (row.kind = kind))}>
          ${Object.keys(item.variants).map((kind) => ui`<option>${kind}</option>`)}</select></div>`;
    const table = named ? row.value : row;
    const remove = change(() => {
      rows.splice(index, 1);
      form.errors.length = 0;
    });
    return ui`<div class="entry" key=${keyOf(row)}>
      <button type="button" class="link remove" aria-label=${`Remove ${noun} ${named ? row.name : index + 1}`} onClick=${remove}>Remove</button>
      ${isTyped(item) ? ui`<div class="fields">${head}${typed({ ...item, label: "Value" }, row, "value", own)}</div>`
        : [problem(errorAt(own)), item.type === "named" ? [head, repeated(item, table, own)] : section(item.variants?.[row.kind] ?? item, table, own, head)]}
    </div>`;
  }

  function repeated(field, rows, path) {
    const add = change(() => rows.push(field.type === "named" ? { name: "", value: blank(field.item) } : blank(field.item)));
    return [rows.map((_, index) => entry(field, rows, index, path)),
      ui`<button type="button" class="add" onClick=${add}>Add ${field.key in ONE_OF ? `a ${ONE_OF[field.key]}` : "an entry"}</button>`];
  }

  function any(field, holder, key, path) {
    if (isTyped(field)) return typed(field, holder, key, path);
    const value = (holder[key] ??= blank(field));
    const body = [field.help && ui`<p class="note">${field.help}</p>`, problem(errorAt(path)),
      field.type === "section" ? section(field, value, path) : repeated(field, value, path)];
    if (path.length > 1) return ui`<fieldset key=${key} id=${idOf(path)}><legend>${field.label}${field.unit && ` (${field.unit})`}</legend>${body}</fieldset>`;
    return ui`<details key=${key} id=${idOf(path)} class="table" open=${OPEN_AT_FIRST.includes(key)} ref=${opening([path])}><summary>${field.label}</summary>${body}</details>`;
  }

  const draw = (field) => any(field, plan, field.key, [field.key]);
  return [ui`<div class="fields">${description.fields.filter(isTyped).map(draw)}</div>`, description.fields.filter((field) => !isTyped(field)).map(draw)];
}
