import numpy as np
import pytest

from app.analysis.actuals import measure_actuals
from app.errors import InvalidError
from tests.support.buckets import summed, true_effect, unit_rows
from tests.support.executors import RoundTripExecutor
from tests.support.local import Dataset, codes, figures

ROWS = unit_rows(20_000, first=0)
LATE = unit_rows(20_000, late=True)


def units_of(rows, **spec):
    return Dataset(rows.drop(columns=["draw", "reach"]), absent="missing", **spec)


def buckets_of(frame, **spec):
    return Dataset(frame, layout="buckets", **spec)


def width(result):
    return figures(result, "upper")[-1] - figures(result, "lower")[-1]


def plain_effects(rows):
    means = rows.groupby(["arm", "period"]).y.mean()
    return (means["test"] - means["control"]).loc[1:].to_numpy()


@pytest.fixture(scope="module")
def both():
    spec = {"strata": ["region"]}
    return units_of(ROWS, **spec), buckets_of(summed(ROWS, 700, ["region"]), **spec)


@pytest.mark.parametrize("outcome", ["y", {"any": "orders"}, {"numerator": "orders", "denominator": "visits"}])
def test_observed_effects_and_units_are_those_of_the_unit_rows(both, outcome):
    units, sums = (each.forecast(outcome=outcome, by="region", replicates=100) for each in both)
    for index, comparison in enumerate(units.comparisons):
        assert sums.comparisons[index].units == comparison.units
        np.testing.assert_allclose(figures(sums, comparison=index)[:4], figures(units, comparison=index)[:4])
    np.testing.assert_allclose(figures(sums, "std_error")[:4], figures(units, "std_error")[:4], rtol=0.3)
    assert not both[1].warnings
    assert codes(sums) - {"few_buckets"} == codes(units)


def test_ten_thousand_buckets_lose_little():
    rows = unit_rows(200_000)
    units, sums = units_of(rows), buckets_of(summed(rows, 10_000))
    for model in ("linear", "auto"):
        assert 0.8 < width(sums.forecast(model)) / width(units.forecast(model)) < 1.3


def test_late_entry_is_kept_as_on_unit_rows():
    dataset = buckets_of(summed(LATE, 600))
    units, sums = (each.forecast(incomplete="keep") for each in (units_of(LATE), dataset))
    errors = figures(units, "std_error")[:4]
    assert list(dataset.warnings) == ["late_entry", "missing_values"]
    assert (np.abs(figures(sums) - figures(units))[:4] < errors).all()  # the slopes that fill differ by noise
    np.testing.assert_allclose(figures(sums, "std_error")[:4], errors, rtol=0.25)
    assert sums.comparisons[0].effects[3].units == units.comparisons[0].effects[3].units


def test_a_covariate_that_splits_the_buckets_adds_no_noise():
    plain, split = buckets_of(summed(ROWS, 900)), buckets_of(summed(ROWS, 300, ["region"]))
    errors = [figures(each.forecast("last"), "std_error")[:4] for each in (plain, split)]
    np.testing.assert_allclose(*errors, rtol=0.25)


def test_intervals_hold_with_few_buckets():
    held = []
    for seed in range(25):
        dataset = buckets_of(summed(unit_rows(3000, seed=seed, share=0.3, late=True), 20))
        result = dataset.forecast(incomplete="keep", surrogates=["s"], horizon=5, replicates=100)
        truth = true_effect(np.arange(1, 6))
        held.append((figures(result, "lower") < truth) & (truth < figures(result, "upper")))
        assert "few_units" in codes(result)
    assert np.mean(held) > 0.88


def test_every_kind_of_job_runs(both):
    _, sums = both
    quick = {"inference": {"replicates": 50}}
    assert sums.job("backtest", observed_periods=[3], **quick).warnings is not None
    assert sums.job("plan", horizon=8, target_width=0.2, **quick).current_width > 0
    assert sums.job("sensitivity", horizon=8, subsets=[[]], thetas=[1], **quick).omitted
    assert figures(sums.forecast("last", method="permutation"), "p_value")[3] < 0.01
    statuses = {test.name: test.status for test in sums.job("assumption_tests").tests}
    assert statuses["comparability"] == statuses["parallel_trends"] == "not_applicable"
    assert statuses["sample_ratio"] == statuses["attrition"] == "pass"
    actuals = [
        measure_actuals(RoundTripExecutor(lambda _, own=each: own.store), each.panel, "y", 4, {}) for each in both
    ]
    np.testing.assert_allclose(actuals[0][0].effect, actuals[1][0].effect)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"model": "knn"}, "sums by bucket"),
        ({"cap": 0.99}, "Apply it in the query"),
        ({"outcome": {"any": "y"}}, '"any_y"'),
        ({"by": {"metric": "y", "quantiles": 2}}, "Group by the band"),
    ],
)
def test_what_needs_units_is_refused(both, spec, message):
    with pytest.raises(InvalidError, match=message):
        both[1].forecast(**spec)


def test_clusters_do_not_fail_the_sample_ratio():
    frame = summed(unit_rows(20_000, cluster=50, seed=3), 100)
    for spec, code in (({}, "uneven_buckets"), ({"cluster": "bucket"}, "grouped_clusters")):
        dataset = buckets_of(frame, **spec)
        assert code in dataset.warnings
        assert dataset.job("assumption_tests").tests[0].status == "pass"


def test_lost_units_fail_the_sample_ratio():
    kept = ROWS[(ROWS.arm == "control") | (ROWS.unit % 10 > 0)]
    assert buckets_of(summed(kept, 100)).job("assumption_tests").tests[0].status == "fail"


@pytest.mark.parametrize(
    ("rows", "code"), [(LATE, "suspected_shared_buckets"), (ROWS[ROWS.orders > 0], "suspected_active_units")]
)
def test_units_that_vary_give_each_periods_own_mean(rows, code):
    result = buckets_of(summed(rows, 500, cohorts=False)).forecast(incomplete="keep")
    np.testing.assert_allclose(figures(result)[:4], plain_effects(rows))
    assert code in codes(result)


def test_omitted_inactive_buckets_count_as_zero():
    frame = summed(ROWS, 1000)[["bucket", "arm", "period", "units", "orders"]]
    whole, sparse = (buckets_of(each).forecast(outcome="orders") for each in (frame, frame[frame.orders > 0]))
    np.testing.assert_allclose(figures(sparse), figures(whole))
    assert "suspected_absent_buckets" in codes(sparse)


def test_a_column_of_numbers_that_splits_the_buckets_must_be_named():
    frame = summed(ROWS.assign(tier=ROWS.unit % 2), 50, ["tier"])
    with pytest.raises(InvalidError, match='name it in "strata"'):
        buckets_of(frame)
    assert list(buckets_of(frame, covariates=["tier"]).manifest.covariates) == ["tier"]


def test_nothing_due_yet_is_no_partial_period():
    rows = unit_rows(3000, periods=6)
    rows.loc[rows.period == 1, "visits"] = 0
    assert "suspected_partial_first_period" not in units_of(rows).warnings
