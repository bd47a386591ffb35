"""A design over HTTP, through the client."""

import numpy as np

from app.simulate.company import history
from longlift_client import Client
from tests.support.data import autoregressive


def test_a_history_is_designed_on_with_a_prior(celery):
    untreated = autoregressive(lifts={"control": 0}).drop(columns="arm")
    with Client(celery.url) as client:
        past = client.upload(history(np.random.default_rng(0), 6, lasting=1).to_pandas(), layout="snapshots")
        client.learn(past, name="lasting")
        dataset = client.upload(untreated, history=True)
        result = client.design(dataset, outcome="y", lift=0.03, horizon=6, prior="lasting")
    assert result.recommended in result.options
    assert {each.power for each in result.options} == {0.8}
