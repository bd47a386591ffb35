// Starts whatever this page has: its forms, and its lists, which follow the work in progress.
import { follow, partOf, pause } from "./api.js";
import { setUpJob } from "./job.js";
import { setUpUpload } from "./upload.js";

async function keepFresh(address) {
  for (;;) {
    await pause(document.querySelector("progress:not([hidden])") ? 1000 : 5000);
    if (document.hidden) continue;
    const fresh = await partOf(address, "lists").catch(() => null); // the next round tries again
    const shown = document.getElementById("lists");
    if (fresh && !fresh.isEqualNode(shown) && !shown.contains(document.activeElement)) shown.replaceWith(fresh);
  }
}

const [upload, job, reading] = ["#upload", "#job", "[data-reading]"].map((each) => document.querySelector(each));
if (upload) setUpUpload(upload);
if (job) setUpJob(job);
if (reading) {
  const advance = ({ progress }) => (reading.querySelector("progress").value = progress);
  follow(`v1/datasets/${reading.dataset.reading}`, advance).finally(() => location.reload());
}
keepFresh(location.href);
