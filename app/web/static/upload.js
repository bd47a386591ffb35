// Choosing a file, settling how to read it, and uploading it.
import { call, follow, partOf, send, url } from "./api.js";
import { complain, controls, element, onSubmit, showOnly, split, values } from "./forms.js";
import { setUpJob } from "./job.js";

const START_BYTES = 2 ** 20;
const SHOWN_ROWS = 5;
const READ_WHOLE = /^(PAR1|PK\x03\x04|ARROW1|FEA1|\xff{4}|\xd0\xcf\x11\xe0)|^[^]{257}ustar/;
const KEYS = { unit: "unit", arm: "arm", period: "period", timestamp: "time", metric_name: "metric’s name", metric_value: "value" };
// Not "metrics": the upload finds them from the whole file.
const GUESSED = ["layout", ...Object.keys(KEYS), "assigned_at", "columns", "control"];
const CHANGE_THE_PREVIEW = [...GUESSED, "sheet", "encoding"];

export function setUpUpload(form) {
  const field = (name) => form.querySelector(`[name=${name}]`);
  const [reading, uploaded] = ["reading", "uploaded"].map((id) => document.getElementById(id));
  const chosen = new Set(); // by the user, and so no longer guessed
  let looking = Promise.resolve();
  let looks = 0;

  function fit() {
    const layout = field("layout").value;
    const exposed = layout === "events" || (layout === "long" && field("assignments").files.length);
    showOnly(form, layout, exposed && "exposures");
    field("assignments").required = layout === "events";
  }

  async function look() {
    const turn = ++looks;
    const stated = Object.fromEntries(Object.entries(values(form)).filter(([name]) => chosen.has(name) && CHANGE_THE_PREVIEW.includes(name)));
    if (Object.keys(stated).some((name) => !["sheet", "encoding", "control"].includes(name))) stated.layout = field("layout").value;
    if (!stated.metric_name !== !stated.metric_value) for (const name of ["metric_name", "metric_value"]) delete stated[name];
    const preview = await previewOf(filesOf(form), stated, Number(form.dataset.maxPreviewBytes)).catch((error) => error);
    if (turn !== looks) return;
    reading.hidden = false;
    if (preview instanceof Error) {
      offerColumns(form, null);
      show(null, [`No preview. ${preview.message}`]);
    } else {
      offerColumns(form, preview);
      for (const name of GUESSED) if (!chosen.has(name)) field(name).value = preview.spec[name] ?? "";
      show(preview, preview.warnings.map((each) => each.message));
    }
    fit();
  }

  form.addEventListener("input", ({ target }) => chosen.add(target.name));
  form.addEventListener("change", ({ target }) => {
    const [file] = field("file").files;
    if (target.name === "file") {
      for (const name of CHANGE_THE_PREVIEW) chosen.delete(name);
      for (const name of CHANGE_THE_PREVIEW) field(name).value = name === "layout" ? "long" : "";
      if (!chosen.has("name")) field("name").value = file?.name.slice(0, 200) ?? "";
    }
    if (target.type === "file") {
      uploaded.replaceChildren();
      complain(form, { message: "" });
      reading.open = true;
    }
    fit();
    if (!file) reading.hidden = true;
    else if (target.type === "file" || CHANGE_THE_PREVIEW.includes(target.name)) looking = look();
  });

  onSubmit(form, async (report) => {
    await looking;
    const body = new FormData();
    body.append("spec", JSON.stringify(specOf(form)));
    for (const [name, files] of filesOf(form)) for (const file of files) body.append(name, file);
    uploaded.replaceChildren();
    const stop = new AbortController();
    const { id } = await send("v1/datasets", body, (share) => report("Uploading…", share, () => stop.abort()), stop.signal);
    report("Reading the file…");
    const dataset = await follow(`v1/datasets/${id}`, ({ progress }) => report("Reading the file…", progress));
    if (dataset.error) throw dataset.error;
    // The file stays chosen above, in case the warnings call for reading it another way.
    uploaded.replaceChildren(await partOf(url(`datasets/${id}`), "dataset"));
    setUpJob(document.getElementById("job"));
    reading.open = false;
    uploaded.focus({ preventScroll: true });
    uploaded.scrollIntoView();
  });

  field("experiment").value = new URLSearchParams(location.search).get("experiment") ?? "";
  fit();
  // A browser may bring the chosen file back with the page.
  addEventListener("pageshow", () => reading.hidden && field("file").files.length && field("file").dispatchEvent(new Event("change", { bubbles: true })));
}

function filesOf(form) {
  return controls(form).filter(({ files }) => files?.length).map(({ name, files }) => [name, [...files]]);
}

async function previewOf(files, stated, limit) {
  const body = new FormData();
  body.append("spec", JSON.stringify(stated));
  let size = START_BYTES / 16; // for the rest of the body
  for (const [name, parts] of files) {
    const file = parts.find((each) => each.size && !/^[._]/.test(each.name)) ?? parts[0];
    const head = String.fromCharCode(...new Uint8Array(await file.slice(0, 262).arrayBuffer()));
    const sent = READ_WHOLE.test(head) || /\.(parquet|tar)\.\w+$|\.tgz$/i.test(file.name) ? file : file.slice(0, START_BYTES);
    body.append(name, sent, file.name);
    size += sent.size;
  }
  if (size > limit) throw new Error(`A file of this kind is previewed only up to ${limit / 2 ** 20} MiB. Type the columns’ names, or leave them blank if they are the usual ones.`);
  return call("v1/datasets/preview", { method: "POST", body });
}

// Lists of the file's columns; without a preview, boxes to type their names in.
function offerColumns(form, preview) {
  for (let control of form.querySelectorAll("[data-columns]")) {
    const many = control.multiple || "many" in control.dataset;
    const kept = control.selectedOptions ? [...control.selectedOptions].map(({ value }) => value) : split(control.value);
    if (control.tagName !== (preview ? "SELECT" : "INPUT")) {
      const other = document.createElement(preview ? "select" : "input");
      for (const { name, value } of control.attributes) other.setAttribute(name, value);
      other.toggleAttribute("multiple", many && Boolean(preview));
      other.toggleAttribute("data-many", many);
      if (!preview) other.value = kept.join(", ");
      control.replaceWith(other);
      control = other;
    }
    if (!preview) continue;
    const { columns, assignment_columns: exposures } = preview;
    const names = { file: columns, units: exposures.length ? exposures : columns, both: new Set([...columns, ...exposures]) }[control.dataset.columns];
    const options = [...names].map((name) => new Option(name, name, false, kept.includes(name)));
    control.replaceChildren(...(many ? [] : [new Option(control.closest("details").id ? "Choose…" : "None", "")]), ...options);
  }
  document.getElementById("arms").replaceChildren(...(preview?.arms ?? []).map((arm) => new Option(arm, arm)));
}

function show(preview, doubts) {
  document.getElementById("doubts").replaceChildren(...doubts.map((text) => element("li", text)));
  document.getElementById("preview").replaceChildren(...(preview ? [tableOf(preview)] : []));
}

function tableOf({ columns, rows, spec, metrics }) {
  const table = document.createElement("table");
  const head = table.createTHead().insertRow();
  for (const name of columns) {
    const role = KEYS[Object.keys(KEYS).find((key) => spec[key] === name)] ?? (metrics.includes(name) ? "metric" : "");
    const cell = Object.assign(element("th", name), { scope: "col" });
    cell.prepend(element("small", role));
    head.append(cell);
  }
  const body = table.createTBody();
  for (const row of rows.slice(0, SHOWN_ROWS)) body.insertRow().append(...row.map((text) => element("td", text)));
  return table;
}

function specOf(form) {
  const { where, where_values: kept, allocation, day_first: dayFirst, billing: metric, interval, interval_column, ...spec } = values(form);
  if (!where !== !kept) throw new Error("“Where” and “Values to keep” go together. Fill in both, or neither.");
  if (where) spec.where = { [where]: split(kept) };
  if (metric || interval || interval_column) spec.billing = { metric, interval, interval_column };
  if (spec.history) spec.history = true;
  if (dayFirst) spec.day_first = dayFirst === "true";
  if (Number(spec.period_length)) spec.period_length = Number(spec.period_length);
  if (allocation) {
    const shares = split(allocation).map((each) => each.match(/^(.+?)\s*[:=]\s*(\d*\.?\d+)\s*%?$/));
    if (shares.includes(null)) {
      const fields = [{ name: "allocation", value: null, start: 4, end: 14 }];
      throw { message: "Set allocation to each arm with its share, like this: control: 90, new: 10", fields };
    }
    spec.allocation = Object.fromEntries(shares.map(([, arm, share]) => [arm, Number(share)]));
  }
  return spec;
}
