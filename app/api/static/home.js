// The form is a plain client of the API; the lists are rendered by the server.
const form = document.getElementById("forecast");
let uploaded = null; // kept, so that a corrected outcome needs no second upload

async function call(path, options = {}) {
  const reply = await fetch(path, options);
  const body = await reply.json();
  if (!reply.ok || body.error) throw new Error(body.detail ?? body.error.message);
  return body;
}

async function refresh() {
  const reply = await fetch("/").catch(() => null);
  if (!reply?.ok) return; // the next round tries again
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").getElementById("recent");
  const shown = document.getElementById("recent");
  if (fresh && !fresh.isEqualNode(shown)) shown.replaceWith(fresh);
}

async function keepFresh() {
  await new Promise((done) => setTimeout(done, document.querySelector("progress") ? 700 : 4000));
  if (!document.hidden) await refresh();
  keepFresh();
}

function say(text, className = "muted") {
  Object.assign(document.getElementById("message"), { textContent: text, className });
}

async function upload(fields) {
  const [files, assignments] = ["file", "assignments"].map((field) => fields.getAll(field).filter((file) => file.name));
  const spec = { name: files[0].name.slice(0, 200), ...(assignments.length && { layout: "events" }) };
  for (const name of ["control", "experiment"]) if (fields.get(name)) spec[name] = fields.get(name);
  const body = new FormData();
  body.append("spec", JSON.stringify({ ...spec, ...JSON.parse(fields.get("spec") || "{}") }));
  for (const file of files) body.append("file", file);
  for (const file of assignments) body.append("assignments", file);
  say("Uploading…");
  let dataset = await call("/v1/datasets", { method: "POST", body });
  say("Reading the file…");
  await refresh();
  while (dataset.status !== "ready") dataset = await call(`/v1/datasets/${dataset.id}`, { headers: { Prefer: "wait=20" } });
  document.getElementById("metrics").replaceChildren(...dataset.metrics.map((name) => new Option(name)));
  return dataset;
}

async function forecast(fields) {
  uploaded ??= await upload(fields);
  const job = {
    kind: "forecast",
    dataset_id: uploaded.id,
    outcome: fields.get("outcome"),
    horizon: Number(fields.get("horizon")),
    observed_periods: Number(fields.get("observed_periods")) || null,
    model: fields.get("model"),
  };
  await call("/v1/jobs", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(job) });
  say("Submitted. The report will appear below.");
}

form?.addEventListener("change", ({ target }) => {
  if (["file", "assignments", "control", "experiment", "spec"].includes(target.name)) uploaded = null;
});

form?.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = form.querySelector("button");
  button.disabled = true;
  await forecast(new FormData(form)).catch((error) => say(error.message, "error"));
  button.disabled = false;
  await refresh();
});

keepFresh();
