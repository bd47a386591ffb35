"""The plots that suit each kind of result."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from statistics import NormalDist
from typing import Any

from app.contracts.results import (
    AssumptionTest,
    AssumptionTestsResult,
    BacktestResult,
    Comparison,
    DesignResult,
    Effect,
    ForecastResult,
    Interval,
    PlanResult,
    ReadoutResult,
    Score,
    SensitivityResult,
)
from app.contracts.specs import outcome_name
from app.contracts.track_record import Outcome
from app.report.drawing import Axis, Panel, axis_around
from app.report.drivers import driver_label
from app.report.figures import is_whole, model_name, subset_name
from app.report.marks import ACCENT, ALERT, INK, MUTED, Rule, Series, Style, Values
from app.report.subject import Subject
from app.report.terms import Terms
from app.stats.checks import base, sample_ratio

MAX_ROWS = 60
MIN_WEIGHT = 0.05  # a lighter candidate is not worth a line, or room on the axes
SMALLEST_P = 1e-8

OBSERVED, FORECAST = Style(INK, 1.3, marker="dot"), Style(ACCENT, 2.6)
LATER, TARGET = Style(ALERT, marker="diamond", is_hollow=True), Style(ALERT, 1.3, "6 4")
ZERO, DOTTED = Rule(None, Style(MUTED, 1), value=0), Style(MUTED, 1.2, "2 4")
COLORS, DASHES = (ACCENT, "#7b3fa0", "#00795c", "#9a6700", "#c0397b"), ("none", "7 4", "2 3", "9 3 2 3")


def _rival(index: int) -> Style:
    return Style(COLORS[index % len(COLORS)], 1.8, DASHES[index % len(DASHES)])


def _fields(items: Iterable[Any], *names: str) -> list[list[Any]]:
    rows = list(items)
    return [[getattr(row, name, None) for row in rows] for name in names]


def _figures(intervals: Iterable[Interval | None]) -> tuple[Values, Values, Values]:
    estimates, lowers, uppers = _fields(intervals, "estimate", "lower", "upper")
    return estimates, lowers, uppers


def _seen(label: str, style: Style, items: Iterable[Any], level: float) -> Series:
    """Return the effects that the data showed, with the interval of their own noise."""
    periods, actuals, errors = _fields(items, "period", "actual", "actual_std_error")
    critical, pairs = NormalDist().inv_cdf((1 + level) / 2), list(zip(actuals, errors, strict=True))
    lowers, uppers = (
        [None if None in (actual, error) else actual + side * critical * error for actual, error in pairs]
        for side in (-1, 1)
    )
    return Series(label, style, periods, actuals, lowers, uppers)


def _periods_axis(terms: Terms, first: int, last: int, label: str = "") -> Axis:
    margin = 0.02 * (last - first) or 0.5
    return Axis(label or terms.period.capitalize(), first - margin, last + margin, is_whole=True)


def _path(name: str, style: Style, periods: Sequence[int], values: Values, axis: Axis) -> Series:
    inside = [each if each is not None and axis.low <= each <= axis.high else None for each in values]
    return Series(name if inside == list(values) else f"{name}, off the scale", style, periods, inside)


def _within_reach(values: Values, others: Values, times: float) -> list[float | None]:
    """Clip values for an axis, as a model that ran away must not flatten the others into what looks like no effect."""
    reach = times * max((abs(each) for each in others if each is not None), default=0) or math.inf
    return [None if each is None else min(max(each, -reach), reach) for each in values]


def _have_lifts(effects: Iterable[Effect]) -> bool:
    known = [each for each in effects if is_whole(each)]
    return bool(known) and all(is_whole(each.relative) for each in known)


def _values_label(as_lift: bool, measure: str) -> str:
    return f"Lift in {measure}" if as_lift else f"Effect on {measure}"


def _forecast_panel(
    result: ForecastResult, comparison: Comparison, terms: Terms, later: list[Outcome], threshold: float = 0
) -> Panel:
    # What was seen later is known only as an effect, so it takes the plot off the scale of lifts.
    as_lift = _have_lifts(comparison.effects) and not later
    shown = [each.relative if as_lift else each for each in comparison.effects]
    periods, cut = range(1, len(shown) + 1), result.observed_periods
    forecast = Series(None, FORECAST, periods[cut - 1 :], *_figures(shown[cut - 1 :]), has_band=True)
    seen = [Series("Observed", OBSERVED, periods[:cut], *_figures(shown[:cut]))]
    if later:
        seen.append(_seen("Seen later", LATER, later, result.level))
    rules = [Rule(f"Threshold, {100 * threshold:+g}%", TARGET, value=threshold)] if as_lift and threshold else []
    whole = [*forecast.values, *(value for each in seen for value in each.extent), *(each.value for each in rules)]
    band = _within_reach(forecast.extent, whole, 10)
    label = f"Forecast, {result.level * 100:g}% interval" + ("" if band == forecast.extent else " (runs off the scale)")
    return Panel(
        f"{comparison.arm} against {comparison.control}",
        _periods_axis(terms, 1, result.horizon),
        axis_around(_values_label(as_lift, terms.measure(result.outcome, result.of_readings)), whole + band, as_lift),
        [ZERO, Rule(None, DOTTED, place=cut), replace(forecast, label=label), *seen, *rules],
    )


def driver_panels(result: ForecastResult, comparison: Comparison, terms: Terms) -> list[Panel]:
    """Plot each driver's lift, all on one scale so that their sizes can be compared."""
    periods, cut, marks = range(1, result.horizon + 1), result.observed_periods, []
    for driver in comparison.drivers:
        forecast = Series(None, FORECAST, periods[cut - 1 :], *_figures(driver.lifts[cut - 1 :]), has_band=True)
        marks.append((forecast, Series(None, OBSERVED, periods[:cut], *_figures(driver.lifts[:cut]))))
    axis = axis_around("Lift", [value for pair in marks for each in pair for value in each.extent], is_percent=True)
    return [
        Panel(
            driver_label(driver, terms),
            _periods_axis(terms, 1, result.horizon),
            axis,
            [ZERO, Rule(None, DOTTED, place=cut), *own],
        )
        for driver, own in zip(comparison.drivers, marks, strict=True)
    ]


def candidates_panel(result: ForecastResult, comparison: Comparison, terms: Terms) -> Panel:
    """Plot the heaviest candidates."""
    first, *others = sorted(comparison.candidates, key=lambda each: -each.weight)[:4]
    shown = [first, *(each for each in others if each.weight >= MIN_WEIGHT)]
    periods, cut = range(1, result.horizon + 1), result.observed_periods
    observed = Series("Observed", OBSERVED, periods[:cut], *_figures(comparison.effects[:cut]))
    extent = [*observed.extent, *(value for each in shown if each.weight >= MIN_WEIGHT for value in each.forecast)]
    axis = axis_around(f"In {terms.measure(result.outcome, result.of_readings)}", extent)
    paths = [
        _path(f"{each.model}, weight {each.weight:.0%}", _rival(index), periods[cut:], each.forecast, axis)
        for index, each in enumerate(shown)
    ]
    return Panel("The candidates’ effects", _periods_axis(terms, 1, result.horizon), axis, [ZERO, observed, *paths])


def _rows_axis(names: Sequence[str]) -> Axis:
    return Axis("", -0.5, len(names) - 0.5, named=list(enumerate(names)))


def _intervals_panel(title: str, label: str, rows: Sequence[tuple[str, Interval | None]], as_lift: bool) -> Panel:
    """Plot one interval under another, with a line through the first."""
    if len(rows) > MAX_ROWS:
        title += f" (the first {MAX_ROWS} of {len(rows)})"
    names, intervals = zip(*rows[:MAX_ROWS], strict=True)
    series = Series("Estimate and interval", Style(ACCENT, marker="dot"), range(len(names)), *_figures(intervals))
    marks: list[Series | Rule] = [ZERO, Rule(names[0], DOTTED, value=series.values[0]), series]
    return Panel(title, _rows_axis(names), axis_around(label, series.extent, as_lift), marks, is_sideways=True)


def _forecast_panels(
    result: ForecastResult, terms: Terms, outcomes: list[Outcome], threshold: float = 0
) -> Iterator[Panel]:
    overall = [each for each in result.comparisons if each.segment is None and each.effects]
    for each in overall:
        yield _forecast_panel(result, each, terms, [seen for seen in outcomes if seen.arm == each.arm], threshold)
    for each in overall:
        parts = [part for part in result.comparisons if part.arm == each.arm and part.segment and part.effects]
        if parts:
            finals = [("All", each.effects[-1]), *((part.segment or "", part.effects[-1]) for part in parts)]
            as_lift = _have_lifts(final for _, final in finals)
            label = _values_label(as_lift, terms.measure(result.outcome, result.of_readings))
            rows = [(name, final.relative if as_lift else final) for name, final in finals]
            yield _intervals_panel(f"{each.arm} in {terms.at(result.horizon)}, by {result.by}", label, rows, as_lift)


def _forecast(subject: Subject, terms: Terms) -> Iterator[Panel]:
    return _forecast_panels(subject.result, terms, subject.outcomes)


def _readout(subject: Subject, terms: Terms) -> Iterator[Panel]:
    result: ReadoutResult = subject.result
    for index, (metric, forecast) in enumerate(zip(result.metrics, result.forecasts, strict=True)):
        later = subject.actuals_by_metric[index] if subject.actuals_by_metric else []
        is_above_zero = (metric.role == "goal") == (metric.better == "higher")
        is_drawn = metric.role != "info" and metric.on != "total"
        threshold = 0 if not is_drawn else metric.threshold if is_above_zero else -metric.threshold
        for panel in _forecast_panels(forecast, terms, later, threshold):
            yield replace(panel, metric=index)


def _backtest_panel(result: BacktestResult, scores: list[Score], terms: Terms) -> Panel:
    effects, cut = scores[0].effects, scores[0].observed_periods
    seen = _seen("Seen", Style(INK, marker="dot"), effects, result.level)
    forecast = [value for score in scores for values in _figures(score.effects[cut:]) for value in values]
    extent = seen.extent + _within_reach(forecast, seen.extent, 3)
    axis = axis_around(f"Effect on {terms.measure(result.outcome)}", extent)
    models = list(dict.fromkeys((score.model, str(score.options)) for score in result.scores))
    periods, marks = range(cut + 1, len(effects) + 1), []
    for place, score in enumerate(scores):
        style = _rival(models.index((score.model, str(score.options))))
        estimates, lowers, uppers = _figures(score.effects[cut:])
        path = _path(model_name(score.model), style, periods, estimates, axis)
        marks.append(replace(path, lowers=lowers, uppers=uppers, has_band=True) if place == 0 else path)
        # Bands would hide each other, so each last interval stands beside the plot.
        shift = (place + 2) * min(9, 60 / len(scores))
        marks.append(Series(None, style, periods[-1:], path.values[-1:], lowers[-1:], uppers[-1:], shift=shift))
    return Panel(
        f"{scores[0].arm} against {result.control}, forecast after {terms.count(cut)}",
        _periods_axis(terms, 1, len(effects)),
        axis,
        [ZERO, Rule(None, DOTTED, place=cut), *marks, seen],
    )


def _backtest(subject: Subject, terms: Terms) -> Iterator[Panel]:
    scores = sorted((score for score in subject.result.scores if score.effects), key=_arm_and_cut)
    for _, group in groupby(scores, _arm_and_cut):
        yield _backtest_panel(subject.result, list(group), terms)


def _arm_and_cut(score: Score) -> tuple[str, int]:
    return score.arm, score.observed_periods


def _tests_panel(title: str, tests: list[AssumptionTest]) -> Panel:
    rows = range(len(tests))
    levels = [math.log10(sample_ratio.LEVEL if test.name == "sample_ratio" else base.LEVEL) for test in tests]
    marks = [Series("Fails to the left of this", Style(MUTED, marker="tick"), rows, levels)]
    for status, style in (("pass", Style(ACCENT, marker="dot")), ("fail", Style(ALERT, marker="cross"))):
        logs = [
            math.log10(max(test.p_value, SMALLEST_P)) if test.status == status and test.p_value is not None else None
            for test in tests
        ]
        if any(each is not None for each in logs):
            marks.append(Series(status.capitalize(), style, rows, logs))
    names = [model_name(test.name) + (" (not run)" if test.status == "not_applicable" else "") for test in tests]
    axis = Axis("Each check’s p-value", -8.5, 0.5, named=[(-8, "≤ 1e-8"), (-4, "1e-4"), (-2, "0.01"), (0, "1")])
    return Panel(title, _rows_axis(names), axis, marks, is_sideways=True)


def _assumption_tests(subject: Subject, _: Terms) -> Iterator[Panel]:
    result: AssumptionTestsResult = subject.result
    for arm in dict.fromkeys(test.arm for test in result.tests if test.arm):
        yield _tests_panel(
            f"{arm} against {result.control}", [test for test in result.tests if test.arm in (arm, None)]
        )


def _sensitivity(subject: Subject, terms: Terms) -> Iterator[Panel]:
    result: SensitivityResult = subject.result
    label = f"Effect on {terms.measure(result.outcome)}, in {terms.at(result.horizon)}"
    for base_case in result.tipping_points:
        rows: list[tuple[str, Interval]] = [(f"{model_name(result.model)}, unchanged", base_case)]
        rows += [("auto, for comparison", each) for each in result.auto if each.arm == base_case.arm]
        rows += [(subset_name(each.left_out), each) for each in result.subsets if each.arm == base_case.arm]
        rows += [(f"Noise of {each.theta:g} s.d.", each) for each in result.omitted if each.arm == base_case.arm]
        yield _intervals_panel(f"{base_case.arm} against {result.control}", label, rows, as_lift=False)


def _plan(subject: Subject, terms: Terms) -> Iterator[Panel]:
    result: PlanResult = subject.result
    periods = range(result.observed_periods, result.horizon + 1)
    # A target that was asked for as a lift is shown as one.
    mean = None if subject.job.spec.get("target_width") else result.control_mean
    absolute = [result.target_width, result.current_width, *(option.expected_width for option in result.options)]
    target, *widths = (100 * each / abs(mean) if mean and each is not None else each for each in absolute)
    marks: list[Series | Rule] = [
        ZERO,
        Series("Expected width", FORECAST, periods, widths),
        Series("Now", Style(INK, marker="square"), periods[:1], widths[:1]),
        Rule("Target", TARGET, value=target),
    ]
    if run := result.recommended_periods:
        marks.append(Rule(f"Enough: {terms.count(run)}", DOTTED, place=run))
    label = "Its width, in " + ("points of lift" if mean else terms.measure(result.outcome))
    yield Panel(
        f"The interval for {outcome_name(result.outcome)} in {terms.at(result.horizon)}, as the experiment runs on",
        _periods_axis(terms, periods[0], periods[-1], f"{terms.period.capitalize()}s observed"),
        axis_around(label, [target, *widths]),
        marks,
    )


def _design(subject: Subject, terms: Terms) -> Iterator[Panel]:
    result: DesignResult = subject.result
    periods, units, powers = _fields(result.options, "observed_periods", "units", "power")
    along = _periods_axis(terms, periods[0], periods[-1], f"{terms.period.capitalize()}s run")
    line, best = replace(FORECAST, marker="dot"), result.recommended
    advice = (
        [Rule(f"Advised: {terms.count(best.observed_periods)}", DOTTED, place=best.observed_periods)] if best else []
    )
    if best and not result.units_per_period:
        title, label = (
            f"The size for a power of {result.target_power:.0%}",
            f"{terms.units.capitalize()} in all the arms",
        )
        yield Panel(title, along, axis_around(label, units), [ZERO, Series(None, line, periods, units), *advice])
        return
    target = Rule("Target", TARGET, value=result.target_power)
    marks: list[Series | Rule] = [ZERO, Series(None, line, periods, powers), target, *advice]
    yield Panel("The power as the test runs on", along, axis_around("The chance of “ship” by then", [1], True), marks)


def _learn(subject: Subject, terms: Terms) -> Iterator[Panel]:
    left = subject.result.lift_left
    yield Panel(
        "How much of a lift lasts",
        _periods_axis(terms, 1, len(left)),
        axis_around(f"Expected share of {terms.at(1)}’s true lift", left, is_percent=True),
        [ZERO, Series(None, FORECAST, range(1, len(left) + 1), left)],
    )


PANELS: dict[str, Callable[[Subject, Terms], Iterator[Panel]]] = {
    "forecast": _forecast,
    "readout": _readout,
    "backtest": _backtest,
    "assumption_tests": _assumption_tests,
    "sensitivity": _sensitivity,
    "plan": _plan,
    "design": _design,
    "learn": _learn,
}
