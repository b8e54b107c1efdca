// Pages are built from elements and text nodes, never from markup, so a user's text stays text.

// el("p.muted", { title: "…" }, "text", child). Properties are optional; empty children are left out.
export function el(selector, ...parts) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (parts[0]?.constructor === Object) Object.assign(element, parts.shift());
  return fill(element, parts);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

// A page that is redrawn as it streams must leave alone what has not changed: it may hold the focus.
const lastDrawn = new WeakMap();

export function fillIfChanged(element, state, draw) {
  const key = JSON.stringify(state);
  if (lastDrawn.get(element) === key) return element;
  lastDrawn.set(element, key);
  return fill(element, draw());
}

// Runs `task` soon, however often it is asked for meanwhile.
export function throttled(task) {
  let pending = false;
  return () => {
    if (pending) return;
    pending = true;
    setTimeout(() => {
      pending = false;
      task();
    }, 80);
  };
}

export const notice = (kind, title, ...text) =>
  el(`div.notice.${kind}`, { role: kind === "error" ? "alert" : "note" }, el("strong", title), el("p", text));

export const placeholder = (text) => el("p.placeholder", text);

export const loading = (text) => el("p.placeholder.loading", { role: "status" }, text);

export const facts = (className, pairs) =>
  el(
    `dl.${className}`,
    pairs.filter(Boolean).map(([name, value]) => el("div", el("dt", name), el("dd", value))),
  );

export const field = (label, control, hint) => el("label.field", label, control, hint && el("small", hint));

export const input = (name, properties) => el("input", { name, autocomplete: "off", ...properties });

export const select = (name, choices) =>
  el(
    "select",
    { name },
    Object.entries(choices).map(([value, text]) => el("option", { value }, text)),
  );

// One of a few, as a row of radio buttons.
export function segmented(label, choices, chosen, onChange) {
  const option = ([value, text]) =>
    el(
      "label",
      input(label, { type: "radio", checked: value === chosen, onchange: () => onChange(value) }),
      text,
    );
  return el("div.segmented", { role: "radiogroup", ariaLabel: label }, Object.entries(choices).map(option));
}

export const filledIn = (form) =>
  Object.fromEntries([...new FormData(form)].filter(([, value]) => value !== ""));

// Marks the control that a refusal names, and brings it into view.
export function blame(form, error) {
  const name = error?.field?.split(".").at(-1).replace(/[_-]/g, "").toLowerCase();
  for (const control of form.elements) {
    const blamed = control.name.toLowerCase() === name;
    control.ariaInvalid = blamed ? "true" : null;
    if (blamed) control.closest("details")?.setAttribute("open", "");
  }
}
