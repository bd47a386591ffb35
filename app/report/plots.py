"""The plot that suits each kind of result."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from app.contracts.results import (
    AssumptionTest,
    AssumptionTestsResult,
    BacktestResult,
    Candidate,
    Comparison,
    ForecastResult,
    Interval,
    PlanResult,
    Score,
    SensitivityResult,
)
from app.contracts.specs import outcome_name
from app.contracts.track_record import Outcome
from app.report.drawing import ACCENT, ALERT, INK, MUTED, SERIES, Axes, Panel, figures, wrapped
from app.report.subject import Subject
from app.report.words import model_name
from app.stats.arrays import Array
from app.stats.checks import base, sample_ratio

MAX_ROWS = 60
MIN_WEIGHT = 0.05  # a lighter candidate is not worth a line, or room on the axes
SMALLEST_P = 1e-8


def _set_period_axes(axes: Axes, observed: int, outcome: str, frame: Sequence[Array]) -> tuple[float, float]:
    """Axes of effect against period that hold `frame` and zero, with T_E marked. Returns the vertical limits."""
    values = np.concatenate([[0], *frame])
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.08 * (high - low) or 1
    axes.set(xlabel="Period", ylabel=wrapped(f"Effect on {outcome}", 36), ylim=(low - margin, high + margin))
    axes.locator_params(axis="x", integer=True)
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.axvline(observed, color=MUTED, linewidth=1, linestyle=(0, (2, 3)), label=f"Last observed period ({observed})")
    return low - margin, high + margin


def _draw_path(axes: Axes, periods: Array, path: Array, name: str, index: int, limits: tuple[float, float]) -> None:
    low, high = limits
    inside = (low <= path) & (path <= high)
    label = name if inside.all() else f"{name}, off the scale"
    axes.plot(periods, np.where(inside, path, np.nan), linewidth=1.1, markevery=0.15, label=label, **SERIES[index])


def _candidates_to_show(candidates: list[Candidate]) -> list[Candidate]:
    """The first, which is the surrogate model wherever that was fitted, and the heaviest of the others."""
    if not candidates:
        return []
    first, *others = candidates
    heaviest = sorted(others, key=lambda each: -each.weight)[:3]
    return [first, *(each for each in heaviest if each.weight >= MIN_WEIGHT)]


def _draw_forecast(result: ForecastResult, comparison: Comparison, outcomes: list[Outcome], axes: Axes) -> None:
    periods, estimate, lower, upper = (
        figures(comparison.effects, each) for each in ("period", "estimate", "lower", "upper")
    )
    seen, later = slice(result.observed_periods), slice(result.observed_periods - 1, None)
    shown = _candidates_to_show(comparison.candidates)
    actual = figures(outcomes, "actual")
    frame = [estimate, lower, upper, actual, *(figures(each.forecast) for each in shown if each.weight >= MIN_WEIGHT)]
    axes.plot(periods[seen], estimate[seen], "o-", color=INK, label="Observed", zorder=4)
    axes.vlines(periods[seen], lower[seen], upper[seen], color=INK, linewidth=1)
    axes.plot(
        periods[later], estimate[later], color=ACCENT, linewidth=2.6, label=f"Forecast ({result.model})", zorder=3
    )
    band = {"color": ACCENT, "alpha": 0.15, "linewidth": 0, "label": f"{result.level * 100:g}% interval"}
    axes.fill_between(periods[later], lower[later], upper[later], **band)
    if outcomes:
        axes.plot(
            figures(outcomes, "period"), actual, "D", color=ALERT, markerfacecolor="white", label="Seen later", zorder=5
        )
    limits = _set_period_axes(axes, result.observed_periods, outcome_name(result.outcome), frame)
    for index, each in enumerate(shown):
        name = f"{model_name(each.model)}, weight {each.weight:.0%}"
        _draw_path(axes, periods[result.observed_periods :], figures(each.forecast), name, index, limits)


def _intervals_panel(title: str, label: str, rows: Sequence[tuple[str, Interval]]) -> Panel:
    """One interval under another, with a line through the first."""
    if len(rows) > MAX_ROWS:
        title += f" (the first {MAX_ROWS} of {len(rows)})"
    names = [wrapped(name, 20) for name, _ in rows[:MAX_ROWS]]
    intervals = [each for _, each in rows[:MAX_ROWS]]

    def draw(axes: Axes) -> None:
        places = range(len(names))
        axes.hlines(places, figures(intervals, "lower"), figures(intervals, "upper"), color=ACCENT, linewidth=2)
        axes.plot(figures(intervals, "estimate"), places, "o", color=ACCENT, label="Estimate and interval")
        axes.axvline(0, color=MUTED, linewidth=0.8)
        axes.axvline(figures(intervals, "estimate")[0], color=INK, linewidth=1, linestyle="--", label=rows[0][0])
        axes.set(yticks=places, yticklabels=names, ylim=(len(names) - 0.5, -0.5), xlabel=wrapped(label, 28))
        axes.locator_params(axis="x", nbins=5)

    row_height = 0.14 + 0.15 * max(name.count("\n") + 1 for name in names)
    return Panel(title, draw, 0.9 + len(names) * row_height)


def _forecast(subject: Subject) -> Iterator[Panel]:
    result: ForecastResult = subject.result
    overall = [each for each in result.comparisons if each.segment is None]
    for each in overall:
        outcomes = [outcome for outcome in subject.outcomes if outcome.arm == each.arm]
        yield Panel(f"{each.arm} against {each.control}", partial(_draw_forecast, result, each, outcomes), 3.8)
    for each in overall:
        parts = [part for part in result.comparisons if part.arm == each.arm and part.effects]
        rows = [(part.segment, part.effects[-1]) for part in parts if part.segment]
        if rows:
            label = f"Effect on {outcome_name(result.outcome)} in period {result.horizon}"
            yield _intervals_panel(f"{each.arm}, by {result.by}", label, [("All", each.effects[-1]), *rows])


def _readout(subject: Subject) -> Iterator[Panel]:
    for result in subject.result.forecasts:
        for each in result.comparisons:
            if each.segment is None and each.effects:
                title = f"{each.arm} against {each.control}: {outcome_name(result.outcome)}"
                yield Panel(title, partial(_draw_forecast, result, each, []))


def _draw_backtest(result: BacktestResult, scores: list[Score], axes: Axes) -> None:
    effects, cut = scores[0].effects, scores[0].observed_periods
    periods, actual = figures(effects, "period"), figures(effects, "actual")
    paths = [figures(score.effects, "estimate") for score in scores]
    # A model that ran away must not flatten the others.
    reach = 3 * np.nanmax(np.abs([0, *actual]))
    axes.plot(periods, actual, "o-", color=INK, label="Seen", zorder=4)
    frame = [actual, *(path for path in paths if (np.abs(path) <= reach).all())]
    limits = _set_period_axes(axes, cut, outcome_name(result.outcome), frame)
    models = list(dict.fromkeys((score.model, str(score.options)) for score in result.scores))
    for score, path in zip(scores, paths, strict=True):
        index = models.index((score.model, str(score.options)))
        _draw_path(axes, periods[cut:], path[cut:], model_name(score.model), index, limits)


def _backtest(subject: Subject) -> Iterator[Panel]:
    result: BacktestResult = subject.result
    scores = sorted((score for score in result.scores if score.effects), key=_arm_and_cut)
    for (arm, cut), group in groupby(scores, _arm_and_cut):
        yield Panel(
            f"{arm} against {result.control}, cut at period {cut}", partial(_draw_backtest, result, list(group))
        )


def _arm_and_cut(score: Score) -> tuple[str, int]:
    return score.arm, score.observed_periods


def _test_label(test: AssumptionTest) -> str:
    name = model_name(test.name)
    return f"{name}\n(not run)" if test.status == "not_applicable" else name


def _draw_tests(tests: list[AssumptionTest], axes: Axes) -> None:
    for status, marker, color in (("pass", "o", ACCENT), ("fail", "X", ALERT)):
        if rows := [row for row, test in enumerate(tests) if test.status == status]:
            p_values = figures([tests[row] for row in rows], "p_value").clip(SMALLEST_P)
            axes.plot(p_values, rows, marker, color=color, markersize=9, label=status.capitalize())
    levels = [sample_ratio.LEVEL if test.name == "sample_ratio" else base.LEVEL for test in tests]
    axes.plot(levels, range(len(tests)), "|", color=INK, markersize=18, label="Fails to the left of this")
    names = [_test_label(test) for test in tests]
    axes.set(xscale="log", xlim=(SMALLEST_P / 3, 3), xlabel="p-value", ylim=(len(tests) - 0.5, -0.5))
    axes.set(yticks=range(len(tests)), yticklabels=names, xticks=[SMALLEST_P, 1e-4, 0.01, 1])
    axes.set_xticklabels(["≤ 1e-8", "1e-4", "0.01", "1"])
    axes.minorticks_off()


def _assumption_tests(subject: Subject) -> Iterator[Panel]:
    result: AssumptionTestsResult = subject.result
    for arm in dict.fromkeys(test.arm for test in result.tests if test.arm):
        tests = [test for test in result.tests if test.arm in (arm, None)]
        yield Panel(f"{arm} against {result.control}", partial(_draw_tests, tests), 3)


def _sensitivity(subject: Subject) -> Iterator[Panel]:
    result: SensitivityResult = subject.result
    label = f"Effect on {outcome_name(result.outcome)} in period {result.horizon}"
    for base_case in result.tipping_points:
        rows: list[tuple[str, Interval]] = [(f"{result.model}, unchanged", base_case)]
        rows += [("auto, for comparison", each) for each in result.auto if each.arm == base_case.arm]
        rows += [(subset_name(each.left_out), each) for each in result.subsets if each.arm == base_case.arm]
        rows += [(f"Noise of {each.theta:g} s.d.", each) for each in result.omitted if each.arm == base_case.arm]
        yield _intervals_panel(f"{base_case.arm} against {result.control}", label, rows)


def subset_name(left_out: list[str]) -> str:
    if len(left_out) > 2:
        return f"Without {left_out[0]} and {len(left_out) - 1} more"
    return f"Without {' and '.join(left_out)}" if left_out else "All surrogates"


def _plan(subject: Subject) -> Iterator[Panel]:
    result: PlanResult = subject.result

    def draw(axes: Axes) -> None:
        periods = np.arange(result.observed_periods, result.horizon + 1)
        widths = figures([result.current_width, *(option.expected_width for option in result.options)])
        axes.plot(periods, widths, "o-", color=ACCENT, label="Expected width")
        axes.plot(periods[0], widths[0], "s", color=INK, markersize=8, label="Now")
        axes.axhline(figures([result.target_width])[0], color=ALERT, linestyle="--", label="Target")
        if run := result.recommended_periods:
            axes.axvline(run, color=MUTED, linestyle=":", label=f"Recommended run ({run})")
        axes.set(xlabel="Periods observed", ylabel=wrapped(f"Width, in {outcome_name(result.outcome)}", 36))
        axes.set_ylim(bottom=0)
        axes.locator_params(axis="x", integer=True)

    yield Panel(f"The interval for period {result.horizon}, as the experiment runs on", draw)


def _learn(subject: Subject) -> Iterator[Panel]:
    left = 100 * figures(subject.result.lift_left)

    def draw(axes: Axes) -> None:
        axes.plot(np.arange(1, len(left) + 1), left, color=ACCENT, linewidth=2.6, label="Expected")
        axes.axhline(0, color=MUTED, linewidth=0.8)
        axes.set(xlabel="Period", ylabel="% of period 1's true lift")
        axes.locator_params(axis="x", integer=True)

    yield Panel("How much of a lift lasts", draw)


PANELS: dict[str, Callable[[Subject], Iterator[Panel]]] = {
    "forecast": _forecast,
    "readout": _readout,
    "backtest": _backtest,
    "assumption_tests": _assumption_tests,
    "sensitivity": _sensitivity,
    "plan": _plan,
    "learn": _learn,
}
