"""The track record's hit rate against the share of intervals that hold the truth."""

import numpy as np
import pytest

from app.analysis.actuals import measure_actuals
from app.stats.checks.hits import is_hit
from app.steps import Executor
from tests.support.data import panel_frame
from tests.support.local import Dataset


def trial(seed, later_effect):
    """Users differ a lot and have history, so the forecast is far more precise than a later difference of means."""
    rng = np.random.default_rng(seed)
    y = 20 + 4 * rng.normal(size=(2, 1000, 1, 1)) + rng.normal(size=(2, 1000, 14, 1))
    y[1, :, 4:10] += 0.3
    y[1, :, 10:] += later_effect
    dataset = Dataset(panel_frame(*y, metrics=("y",), first=-3))
    effects = dataset.forecast("auto", observed_periods=6).comparisons[0].effects[6:]
    [seen] = measure_actuals(Executor(lambda _: dataset.store), dataset.panel, "y", 10, {})
    return [
        (each.lower <= later_effect <= each.upper, is_hit(each.estimate, each.lower, each.upper, 0.95, *actual))
        for each, *actual in zip(effects, seen.effect[6:], seen.std_error[6:], strict=True)
    ]


@pytest.mark.parametrize(("later_effect", "seeds"), [(0.3, 40), (1.3, 10)], ids=["right", "wrong"])
def test_the_hit_rate_is_near_the_share_that_hold_the_truth(no_verdicts, later_effect, seeds):
    held, hit = np.mean([pair for seed in range(seeds) for pair in trial(seed, later_effect)], axis=0)
    assert hit == pytest.approx(held, abs=0.08)


def test_a_reading_without_noise_is_a_hit_only_inside_the_interval():
    assert [is_hit(1, 0, 4, 0.95, actual, 0) for actual in (-0.1, 0, 4, 4.1)] == [False, True, True, False]
    assert not is_hit(1, None, None, 0.95, 1, 1)
