// Building the page. Strings only ever become text nodes, so users' text cannot become markup.

export const byId = (id) => document.getElementById(id);

const shown = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === false || value == null) continue;
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else node.setAttribute(name, value === true ? "" : value);
  }
  for (const child of shown(children)) node.append(child);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const drawn = new WeakMap();

/** Put `children` in `parent`, unless that is what it was last given. Keep the focus and any scrolling. */
export function show(parent, ...children) {
  const fresh = html("div", {}, children);
  const markup = fresh.outerHTML;
  if (drawn.get(parent) === markup) return;
  drawn.set(parent, markup);
  const focus = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  const scrolled = [...parent.querySelectorAll(".scroll")].map((box) => [box.scrollLeft, box.scrollTop]);
  parent.replaceChildren(...fresh.childNodes);
  parent.querySelectorAll(".scroll").forEach((box, index) => box.scrollTo(...(scrolled[index] ?? [0, 0])));
  if (focus) parent.querySelector(`[data-key="${CSS.escape(focus)}"]`)?.focus({ preventScroll: true });
}

export const outOfDate = (error) => error && `Not up to date. ${error.message}`;

/** Say in a panel why it could not be brought up to date, or with no `error` stop saying so. */
export function showError(panel, error) {
  Object.assign(panel.querySelector(".error"), { hidden: !error, textContent: outOfDate(error) ?? "" });
}

export const segment = (label, chosen, onclick) =>
  html("button", { "aria-pressed": String(chosen), "data-key": label, onclick }, label);

export const table = (headers, rows) =>
  html("div", { class: "scroll" },
    html("table", {},
      html("thead", {}, html("tr", {}, headers.map((header) => html("th", {}, header)))),
      html("tbody", {}, rows)));
