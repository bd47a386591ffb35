"""Runs beside a client that openapi-python-client made, as the package `generated`. Prints what it read."""

import json
import sys
from pathlib import Path

from generated import Client, models
from generated.api.datasets import upload_dataset
from generated.api.experiments import get_experiment, get_track_record
from generated.api.jobs import get_artifact, get_result, submit_job
from generated.types import File

client = Client(sys.argv[1], timeout=90, raise_on_unexpected_status=True)


def upload(name, **spec):
    with Path(name).open("rb") as file:
        body = models.UploadDatasetBody(file=File(file, name), spec=json.dumps(spec))
        return upload_dataset.sync(client=client, body=body, prefer="wait=80").id


data = {"dataset_id": upload("experiment.csv", experiment="made/by generator"), "outcome": "y"}
quick = {"horizon": 10, "observed_periods": 4, "model": models.Last()}
read = {}
for spec in (
    models.LearnSpec(kind="learn", name="generated", dataset_id=upload("history.csv", layout="snapshots")),
    models.ForecastSpec(kind="forecast", **data, horizon=10, observed_periods=4),
    models.BacktestSpec(kind="backtest", **data, models=[models.Last()]),
    models.AssumptionTestsSpec(kind="assumption_tests", **data, pairs=[[2, 3]]),
    models.SensitivitySpec(kind="sensitivity", **data, horizon=10, thetas=[1]),
    models.PlanSpec(kind="plan", **data, **quick, inference=models.Inference(level=0.9)),
    models.DesignSpec(kind="design", **data, lift=0.1, horizon=5),
    models.ReadoutSpec(
        kind="readout", dataset_id=data["dataset_id"], metrics=[models.ReadoutMetric(models.Share("y"))], **quick
    ),
):
    job = submit_job.sync(client=client, body=spec, prefer="wait=80")
    result = get_result.sync(job.id, client=client)
    read[spec.kind] = [type(result).__name__, job.id, result.to_dict()]

assert "<html" in get_artifact.sync(job.id, "report.html", client=client)
assert get_experiment.sync("made/by generator", client=client).latest_readout_id == job.id
assert get_track_record.sync("made/by generator", client=client).items
assert get_result.sync("nope", client=client).code == "job_not_found"
print(json.dumps(read))
