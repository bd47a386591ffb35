"""The examples in the API's documentation. The tests run them, in this order."""

import json

from fastapi.openapi.models import Example

INTRODUCTION = """
Upload a dataset, submit a job on it, then fetch its result or its report. The examples assume:

```sh
URL=http://127.0.0.1:8000
longlift simulate product_fading_slow --out experiment.csv
```

`$DATASET` and `$JOB` are the `id`s from the two POSTs, and `$HISTORY` is that of an upload of many experiments'
snapshots. Once a key has been made, add `-H "Authorization: Bearer $KEY"`.
"""

_CLICKS, _PERIODS = {"outcome": "clicks"}, {"observed_periods": 6, "horizon": 16}
_FORECAST = _CLICKS | _PERIODS
_METRICS = [_CLICKS, {"outcome": "sessions", "role": "guardrail", "threshold": 0.05}]
JOBS = {
    kind: Example(summary=summary, value={"kind": kind, "dataset_id": "$DATASET", **fields})
    for kind, summary, fields in (
        ("readout", "Should we ship?", {"metrics": _METRICS, **_PERIODS}),
        ("forecast", "The effect in each period up to 16", _FORECAST),
        ("backtest", "Which model would have worked?", _CLICKS | {"models": ["auto", "linear"]}),
        ("assumption_tests", "Do the assumptions hold?", _CLICKS | {"observed_periods": 6}),
        ("sensitivity", "What would overturn the forecast?", _FORECAST),
        ("plan", "Is it worth waiting?", _FORECAST | {"target_width": 0.3}),
        ("design", "How large must a test be?", _CLICKS | {"lift": 0.05, "horizon": 8}),
        ("learn", "A prior, from a history of snapshots", {"name": "shop", "dataset_id": "$HISTORY"}),
    )
}

_JSON, _WAIT = "-H 'Content-Type: application/json'", "-H 'Prefer: wait=50'"
_JOB_BODY = json.dumps(JOBS["forecast"]["value"]).replace("$DATASET", "'$DATASET'")
_SPEC, _SET = '{"experiment": "new-checkout"}', '{"surrogates": ["sessions", "orders"]}'
# By operation.
COMMANDS = {
    "upload_dataset": f"curl $URL/v1/datasets {_WAIT} -F file=@experiment.csv -F 'spec={_SPEC}'",
    "list_datasets": "curl $URL/v1/datasets",
    "get_dataset": "curl $URL/v1/datasets/$DATASET",
    "submit_job": f"curl $URL/v1/jobs {_WAIT} {_JSON} \\\n  -d '{_JOB_BODY}'",
    "list_jobs": 'curl "$URL/v1/jobs?status=succeeded&limit=10"',
    "get_job": f"curl $URL/v1/jobs/$JOB {_WAIT}",
    "get_result": "curl $URL/v1/jobs/$JOB/result",
    "list_artifacts": "curl $URL/v1/jobs/$JOB/artifacts",
    "get_artifact": "curl $URL/v1/jobs/$JOB/artifacts/report.html -o report.html",
    "cancel_job": "curl -X POST $URL/v1/jobs/$JOB/cancel",
    "delete_job": "curl -X DELETE $URL/v1/jobs/$JOB",
    "list_experiments": "curl $URL/v1/experiments",
    "get_experiment": "curl $URL/v1/experiments/new-checkout",
    "get_track_record": "curl $URL/v1/experiments/new-checkout/track-record",
    "put_surrogate_set": f"curl -X PUT $URL/v1/surrogate-sets/funnel {_JSON} -d '{_SET}'",
    "list_surrogate_sets": "curl $URL/v1/surrogate-sets",
    "get_surrogate_set": "curl $URL/v1/surrogate-sets/funnel",
    "delete_surrogate_set": "curl -X DELETE $URL/v1/surrogate-sets/funnel",
    "list_priors": "curl $URL/v1/priors",
    "get_prior": "curl $URL/v1/priors/shop",
    "delete_prior": "curl -X DELETE $URL/v1/priors/shop",
    "delete_dataset": "curl -X DELETE $URL/v1/datasets/$DATASET",
    "health": "curl $URL/healthz",
    "readiness": "curl $URL/readyz",
    "metrics": "curl $URL/metrics",
}
