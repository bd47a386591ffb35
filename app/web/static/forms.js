// What the two forms share. A control is named after its field of the spec.

export const element = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });
export const split = (text) => text.split(",").map((each) => each.trim()).filter(Boolean);
export const controls = (form) => [...form.querySelectorAll("[name]:enabled")];

export function showOnly(form, ...cases) {
  for (const part of form.querySelectorAll("[data-only]")) part.hidden = !part.dataset.only.split(" ").some((each) => cases.includes(each));
  for (const control of form.querySelectorAll("input, select")) control.disabled = Boolean(control.closest("[data-only][hidden]"));
}

// The fields that are filled in.
export function values(form) {
  const found = {};
  for (const control of controls(form).filter(({ type }) => type !== "file")) {
    let value = control.tagName === "SELECT" ? control.value : control.value.trim();
    if (control.multiple) value = [...control.selectedOptions].map((option) => option.value);
    else if ("many" in control.dataset) value = split(value);
    if (value.length) found[control.name] = control.type === "number" ? Number(value) : value;
  }
  return found;
}

// Shows a notice, with the form's own label in place of each field that it speaks of.
export function complain(form, { message, fields = [] }) {
  for (const control of form.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
  const letters = [...message]; // the service counts code points
  for (const { name, value, start, end } of [...fields].reverse()) {
    const control = controls(form).find((each) => each.name === name.split(".").at(-1));
    if (!name) letters.splice(start, end - start, "the form");
    if (!control) continue;
    control.setAttribute("aria-invalid", "true");
    control.closest("details")?.setAttribute("open", "");
    letters.splice(start, end - start, `“${control.labels[0].textContent}”${value === null ? "" : `: ${JSON.stringify(value)}`}`);
  }
  form.querySelector(".problem").textContent = letters.join("").replace("The spec is not valid. ", "");
}

// Runs `work` on submission, one at a time, with its progress and any error beside the button.
export function onSubmit(form, work) {
  const [button, bar, status, cancel] = ["[type=submit]", "progress", "[role=status]", "[data-cancel]"].map((each) => form.querySelector(each));
  const report = (text, share, onCancel) => {
    if (status.textContent !== text) status.textContent = text;
    bar.hidden = !text;
    if (share) bar.value = share;
    else bar.removeAttribute("value");
    Object.assign(cancel, { hidden: !onCancel, onclick: onCancel });
  };
  // A browser cannot point to a control that is folded away.
  form.addEventListener("invalid", ({ target }) => target.closest("details")?.setAttribute("open", ""), true);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (button.ariaDisabled === "true") return;
    button.ariaDisabled = "true"; // a disabled button would lose the keyboard's focus
    complain(form, { message: "" });
    await work(report).catch((error) => complain(form, error));
    report("");
    button.ariaDisabled = "false";
  });
}
