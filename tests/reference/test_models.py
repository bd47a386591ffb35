"""Each of the paper's other models against an independent answer, and against a known truth."""

from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import ElasticNet, LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.tsa.api import VAR

from app.errors import InvalidError
from app.simulate import markov
from tests.support.data import autoregressive, cube, one_law, scenario
from tests.support.literal import roll_units
from tests.support.local import Dataset, codes, figures

pytestmark = pytest.mark.usefixtures("no_verdicts")

ARMS = ("control", "treatment")
METRICS = ["y", "s"]


@pytest.fixture(scope="module")
def frame():
    return autoregressive(600, periods=4, first=-11)


@pytest.fixture(scope="module")
def chain():
    frame, truth = scenario("markov", 30_000)
    return Dataset(frame), truth


def difference(per_arm):
    return np.subtract(per_arm("treatment"), per_arm("control"))


def chained(frame, arm, knots):
    values = cube(frame, arm, METRICS, range(5))
    state = values[:, knots[0]]
    for gap in np.diff([*knots, 10]):
        state = LinearRegression().fit(values[:, 0], values[:, gap]).predict(state)
    return state[:, 0]


@pytest.mark.parametrize("knots", [None, [3, 5, 9]])
def test_linear_knots_chains_regressions_on_period_0(frame, knots):
    result = Dataset(frame).forecast({"name": "linear_knots", "knots": knots})
    assert figures(result)[-1] == pytest.approx(difference(lambda arm: chained(frame, arm, knots or [4, 8]).mean()))


def test_linear_knots_fits_strata_apart(frame):
    result = Dataset(frame).forecast({"name": "linear_knots", "stratify": True}, covariates=["region"])
    expected = difference(
        lambda arm: np.hstack([chained(part, arm, [4, 8]) for _, part in frame.groupby("region")]).mean()
    )
    assert figures(result)[-1] == pytest.approx(expected)


def test_longitudinal_is_the_plug_in_chain():
    frame, _ = scenario("markov", 500)

    def plug_in(arm):
        values = cube(frame, arm, METRICS, range(4))
        units_from = defaultdict(list)
        for unit in values:
            units_from[tuple(unit[0])].append(unit)

        def expected(cell, gaps):
            units = np.array(units_from[cell])
            if len(gaps) == 1:
                return units[:, gaps[0], 0].mean()
            cells, counts = np.unique(units[:, gaps[0]], axis=0, return_counts=True)
            return np.average([expected(tuple(each), gaps[1:]) for each in cells], weights=counts)

        return np.mean([expected(tuple(unit[3]), [3, 2]) for unit in values])

    result = Dataset(frame).forecast("longitudinal", horizon=8, observed_periods=3, replicates=5)
    assert figures(result)[-1] == pytest.approx(difference(plug_in))


def test_longitudinal_reports_unseen_cells():
    frame, _ = scenario("markov", 500)
    frame.loc[(frame.period > 0) & (frame.unit > 950), "s"] = 2
    result = Dataset(frame).forecast("longitudinal", observed_periods=3, replicates=5)
    assert result.comparisons[0].diagnostics["unseen_share"]["treated"] >= 0.1
    assert "unseen_cells" in codes(result)


def test_elastic_net_matches_scikit_learn(frame):
    def learner():
        net = make_pipeline(StandardScaler(), ElasticNet(alpha=0.05, l1_ratio=0.5, tol=1e-12))
        return TransformedTargetRegressor(net, transformer=StandardScaler())

    model = {"name": "elastic_net", "strengths": [0.05], "l1_shares": [0.5]}
    expected = difference(lambda arm: roll_units(cube(frame, arm, METRICS, range(1, 5)), 10, learner=learner)[:, 0])
    assert_allclose(figures(Dataset(frame).forecast(model, replicates=5)), expected, atol=1e-5)


def test_elastic_net_drops_noise_and_tunes_its_penalty(frame):
    noisy = Dataset(frame.assign(noise=np.random.default_rng(0).normal(size=len(frame))))
    strong = noisy.forecast({"name": "elastic_net", "strengths": [0.12], "l1_shares": [1]}, replicates=5)
    assert strong.comparisons[0].diagnostics["kept_surrogates"]["control"] == ["y", "s"]
    assert (
        noisy.forecast("elastic_net", replicates=5).comparisons[0].diagnostics["penalty"]["control"]["strength"] < 0.3
    )


def test_knn_matches_scikit_learn(frame):
    def rolled(arm):
        values = cube(frame, arm, METRICS, range(1, 5))
        scale = np.sqrt(values.var(axis=0).mean(axis=0))
        return roll_units(values / scale, 10, learner=lambda: KNeighborsRegressor(20))[:, 0] * scale[0]

    assert_allclose(figures(Dataset(frame).forecast("knn", replicates=2)), difference(rolled), atol=1e-9)


def test_knn_counts_every_tied_unit():
    frame, _ = scenario("markov", 500)

    def cell_means(arm):
        y = cube(frame, arm, ["y"], [1, 2])[..., 0]
        return np.mean([y[y[:, 0] == state, 1].mean() for state in y[:, 1]])

    result = Dataset(frame).forecast("knn", horizon=3, observed_periods=2, surrogates=[], replicates=2)
    assert figures(result)[-1] == pytest.approx(difference(cell_means))


def test_knn_samples_a_large_arm_and_says_so(frame):
    assert "units_sampled" in codes(Dataset(frame).forecast({"name": "knn", "max_units": 200}, replicates=2))


def within_arm_slopes(frame, inputs, target):
    """Of the outcome in `target` on the metrics in `inputs`, with a level for each arm."""
    x = np.vstack([(v := cube(frame, arm, METRICS, inputs).reshape(600, -1)) - v.mean(axis=0) for arm in ARMS])
    y = np.vstack([cube(frame, arm, ["y"], [target])[:, 0] for arm in ARMS])
    return LinearRegression().fit(x, y).coef_[0]


def test_additive_sums_carried_over_effects(frame):
    gap = difference(lambda arm: cube(frame, arm, METRICS, range(5)).mean(axis=0))
    expected = gap[4] @ within_arm_slopes(frame, [-6], 0) + gap[4] @ within_arm_slopes(frame, [-2], 0) + gap[2, 0]
    result = Dataset(frame).forecast("additive")
    assert figures(result)[-1] == pytest.approx(expected)
    assert "additive_overshoots" in codes(result)


def test_surrogate_index_learns_from_pre_periods_or_another_dataset(frame):
    gap = difference(lambda arm: cube(frame, arm, METRICS, range(1, 5)).mean(axis=0)).ravel()
    result = Dataset(frame).forecast("surrogate_index")
    assert figures(result)[-1] == pytest.approx(gap @ within_arm_slopes(frame, range(-9, -5), 0))
    assert "treatment_stops" in codes(result)

    past = autoregressive(periods=12, seed=5)
    history, values = Dataset(past), cube(past, "control", METRICS, range(1, 11))
    slopes = LinearRegression().fit(values[:, :4].reshape(400, -1), values[:, -1, 0]).coef_
    model = {"name": "surrogate_index", "history_dataset_id": history.panel.id}
    assert figures(Dataset(frame).forecast(model, history=history))[-1] == pytest.approx(gap @ slopes)


def test_var_matches_statsmodels_where_it_is_determined():
    frame = autoregressive(100, periods=24)

    def forecast(arm):
        means = cube(frame, arm, METRICS, range(1, 25)).mean(axis=0)
        return VAR(means).fit(5).forecast(means[-5:], 3)[:, 0]

    assert_allclose(figures(Dataset(frame).forecast({"name": "var", "lags": 5}, horizon=27))[24:], difference(forecast))


def test_var_is_constant_at_first_and_warns_later(frame):
    dataset = Dataset(frame)
    assert_allclose(*(figures(dataset.forecast(model, observed_periods=2)) for model in ("var", "constant")))
    assert "underdetermined_fit" in codes(dataset.forecast("var"))


def test_var_recovers_a_noiseless_autoregression(frame):
    effect = 1 - 0.7 ** np.arange(1, 11)
    level = np.where(frame.arm == "treatment", 1 - 0.7**frame.period, 0)
    result = Dataset(frame.assign(y=level + (-1) ** frame.unit), metrics=["y"]).forecast("var", observed_periods=3)
    assert_allclose(figures(result), effect)


@pytest.mark.parametrize("model", ["linear", "linear_knots", "longitudinal", "elastic_net", "additive"])
def test_recovers_the_true_effect_of_a_markov_chain(chain, model):
    dataset, truth = chain
    result = dataset.forecast(model, observed_periods=3, replicates=2)
    assert abs(figures(result)[-1] - truth[-1]) < 0.035 < 0.5 * (truth[-1] - truth[2])


def test_knn_recovers_the_true_effect_on_continuous_metrics_and_warns_of_coarse_ones(chain):
    carry = np.array([[0.5, 0.1], [0.2, 0.4]])
    truth = 0.3 * sum(np.linalg.matrix_power(carry, lag) for lag in range(10)).sum(axis=0)[0]
    result = Dataset(one_law("continuous", 10_000, 0)).forecast(
        {"name": "knn", "lags": 1}, replicates=2, observed_periods=2
    )
    assert figures(result)[-1] == pytest.approx(truth, rel=0.12)
    assert "coarse_surrogates" in codes(chain[0].forecast("knn", observed_periods=3, replicates=2))


def test_surrogate_index_recovers_the_effect_of_a_treatment_that_stops(chain):
    carried = sum(markov.PUSH @ np.linalg.matrix_power(markov.CARRY, lag) for lag in range(2, 5))
    assert figures(chain[0].forecast("surrogate_index", horizon=5, observed_periods=3))[-1] == pytest.approx(
        carried[0], abs=0.01
    )


@pytest.mark.parametrize(
    ("model", "first", "mentions"),
    [
        ("linear_knots", 1, "period 0"),
        ("longitudinal", 1, "period 0"),
        ("additive", -1, "history"),
        ("surrogate_index", -1, "history"),
        ({"name": "longitudinal", "bins": 30}, 0, "too many cells"),
        ({"name": "linear_knots", "knots": [2, 9]}, 0, "cannot jump"),
    ],
)
def test_a_model_refuses_data_that_cannot_support_it(model, first, mentions):
    with pytest.raises(InvalidError, match=mentions):
        Dataset(autoregressive(periods=4, first=first)).forecast(model)


def test_an_exploding_recursion_is_flagged_and_never_yields_nan():
    dataset = Dataset(scenario("irrelevant_surrogate", 300)[0].eval("y = s1 ** 3"))
    result = dataset.forecast(observed_periods=2, horizon=1000, surrogates=[])
    assert {"explosive_recursion", "undefined_estimate"} <= codes(result)
    assert result.comparisons[0].effects[-1].estimate is None
