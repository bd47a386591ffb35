"""A deployment with a job that lasts long enough to be disturbed."""

from types import SimpleNamespace

from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import eventually

SLOW = {"model": "knn", "observed_periods": 3, "inference": {"replicates": 8}}
ENDLESS = SLOW | {"inference": {"replicates": 20_000}}


def prepared(stack):
    dataset = stack.api.upload(csv_bytes(autoregressive(1200, periods=3)))
    return SimpleNamespace(stack=stack, api=stack.api, dataset=dataset, undisturbed=stack.api.analyse(dataset, **SLOW))


def submit(site, spec=SLOW):
    reply = site.api.submit(site.dataset, **spec)
    assert reply.status_code == 202, reply.text
    return reply.headers["Location"]


def under_way(site, spec=SLOW):
    path = submit(site, spec)
    eventually(lambda: site.stack.sql("SELECT 1 FROM tasks WHERE status = 'running' AND step != ''"))
    return path
