// Running a job of any kind on a dataset that is ready.
import { follow, post, url } from "./api.js";
import { onSubmit, showOnly, values } from "./forms.js";

// Without the float's noise, so that 1.1 per cent is sent as 0.011.
const scaled = (number, factor) => Number((number * factor).toPrecision(12));
const part = (row, name) => row.querySelector(`[data-part=${name}]`);

export function setUpJob(form) {
  const rows = form.querySelector("#metrics");
  const [kind, model, prior] = ["kind", "model", "prior"].map((name) => form.querySelector(`[name=${name}]`));
  const earlier = JSON.parse(form.dataset.earlier); // the specs of the last forecast and readout, the newer first
  const [latest] = earlier;

  function fit() {
    for (const row of [...rows.children].slice(1)) row.dataset.only = "readout";
    [...rows.children].forEach((row, index) => (row.ariaLabel = `Metric ${index + 1}`));
    if (rows.firstChild) {
      delete rows.firstChild.dataset.only;
      rows.firstChild.hidden = false;
    }
    showOnly(form, kind.value);
  }

  // Adds nothing if this dataset lacks the metric.
  function addRow({ outcome, role = "goal", better = "higher", threshold = 0, on }) {
    const row = form.querySelector("template").content.firstElementChild.cloneNode(true);
    const [metric, measure] = [part(row, "metric"), part(row, "measure")];
    const unused = [...metric.options].find(({ value }) => ![...rows.children].some((each) => part(each, "metric").value === value));
    metric.value = outcome?.any ?? outcome?.numerator ?? outcome ?? unused?.value ?? metric.value;
    measure.value = outcome?.any ? "any" : outcome?.denominator ? `per ${outcome.denominator}` : "";
    part(row, "role").value = role;
    part(row, "better").value = better;
    part(row, "on").value = on ?? "";
    part(row, "threshold").value = scaled(threshold, 100) || "";
    if (metric.selectedIndex >= 0 && measure.selectedIndex >= 0) rows.append(row);
    return row;
  }

  // A week later, the same question is asked of new data; and a sensitivity analysis is of the forecast that was made.
  const metrics = earlier.find((spec) => spec.kind === "readout")?.metrics ?? earlier.map(({ outcome }) => ({ outcome }));
  metrics.forEach(addRow);
  if (!rows.children.length) addRow({});
  if (latest) model.value = latest.model.name;
  if (prior && [...prior.options].some(({ value }) => value === latest?.prior)) prior.value = latest.prior;
  fit();

  kind.addEventListener("change", fit);
  form.addEventListener("click", ({ target }) => {
    if (target.id === "add-metric") part(addRow({ role: "guardrail" }), "metric").focus();
    else if ("remove" in target.dataset) {
      target.closest("fieldset").remove();
      form.querySelector("#add-metric").focus();
    } else return;
    fit();
  });

  onSubmit(form, async (report) => {
    report("Submitting…");
    const spec = specOf(form, [...rows.children]);
    if (spec.kind === "sensitivity" && latest?.dataset_id === spec.dataset_id && latest.model.name === spec.model) spec.model = latest.model;
    const { id } = await post("v1/jobs", spec);
    const cancel = () => post(`v1/jobs/${id}/cancel`).catch(() => null); // it may just have ended
    const job = await follow(`v1/jobs/${id}`, ({ status, stage, progress }) => {
      report(status === "queued" ? "Waiting for a worker…" : `Working: ${stage ?? "starting"}…`, progress, cancel);
    });
    if (job.status !== "succeeded") throw job.error ?? new Error("The job was cancelled.");
    // So that Back leads to this dataset, not to an empty upload form.
    history.replaceState(null, "", url(`datasets/${form.dataset.dataset}`));
    location.assign(url(`v1/jobs/${id}/artifacts/report.html`));
  });
}

function outcomeOf(row) {
  const [metric, measure] = [part(row, "metric").value, part(row, "measure").value];
  if (measure === "any") return { any: metric };
  return measure ? { numerator: metric, denominator: measure.slice("per ".length) } : metric;
}

function specOf(form, rows) {
  const { level, ...spec } = values(form);
  if (!spec.experiments) spec.dataset_id = form.dataset.dataset;
  if (level) spec.inference = { level: scaled(level, 0.01) };
  for (const name of ["discount_rate", "cap", "lift", "power", "allocation"]) if (spec[name]) spec[name] = scaled(spec[name], 0.01);
  if (spec.target_relative_width) spec.target_relative_width = scaled(spec.target_relative_width, 0.02); // from ± per cent
  if (typeof spec.observed_periods === "string") spec.observed_periods = spec.observed_periods.split(/[ ,]+/).map(Number);
  if (spec.kind === "readout") {
    spec.metrics = rows.map((row) => ({
      outcome: outcomeOf(row),
      role: part(row, "role").value,
      better: part(row, "better").value,
      on: part(row, "on").value || null,
      threshold: scaled(Number(part(row, "threshold").value), 0.01),
    }));
    if (spec.metrics.every(({ role }) => role === "info")) throw new Error("A readout needs a goal or a guardrail to decide on.");
  } else if (spec.kind !== "learn") spec.outcome = outcomeOf(rows[0]);
  return spec;
}
