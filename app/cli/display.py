"""A result in the terminal: the answer first, then the figures, then what to be wary of."""

import shlex
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from app.cli.advice import Advice
from app.contracts import results
from app.contracts.priors import LearnResult
from app.contracts.specs import ReadoutMetric, outcome_name
from app.errors import Notice
from app.report import words
from app.report.drivers import drivers_sentence
from app.report.figures import between, chance, figure, lift_format, model_name, number_format, printable, share
from app.report.terms import Terms

_COLOURS = {"ship": "green", "do_not_ship": "red", "keep_running": "yellow", "review": "yellow"}


class Display:
    def __init__(self, advice: Advice, terms: Terms, truth: Sequence[Sequence[float]], to_stderr: bool = False) -> None:
        # Labels are the user's text, never markup.
        self._console = Console(markup=False, emoji=False, highlight=False, stderr=to_stderr)
        if not self._console.is_terminal:
            self._console.width = 200  # a log or a pipe has no edge
        self._advice, self._terms, self._truth = advice, terms, truth
        self._told: set[str] = set()

    def show(self, result: results.JobResult, of_dataset: Iterable[Notice]) -> None:
        if isinstance(result, results.ForecastResult):
            self._forecast(result)
        elif isinstance(result, results.ReadoutResult):
            self._readout(result)
        else:
            for line in words.headlines(result, self._terms):
                self._line(line, "bold")
            getattr(self, f"_{result.kind}")(result)
        self.warnings([*result.warnings, *of_dataset])

    def warnings(self, notices: Iterable[Notice]) -> None:
        self._tell(notices, "Note: ", "yellow")

    def fate_of_prior(self, name: str, is_kept: bool) -> None:
        if is_kept:
            self._line(f"The service keeps this prior. To use it, give --prior {shlex.quote(name)}", "bold")
        else:
            self._line("This prior was not kept. To keep it, learn it in a service: give --url and --name.", "bold")

    def _forecast(self, result: results.ForecastResult) -> None:
        for comparison in result.comparisons:
            self._line(_segment(result, comparison) + words.headline(result, comparison, self._terms), "bold")
            self._why(result, comparison)
            self._tell([*comparison.verdict.reasons, *filter(None, [comparison.error])], again=True)
        for comparison in result.comparisons:
            if comparison.effects:
                self._effects(result, comparison)

    def _why(self, result: results.ForecastResult, comparison: results.Comparison) -> None:
        for say in (drivers_sentence, words.value_sentence):
            if sentence := say(result, comparison, self._terms):
                self._line(sentence)

    def _effects(self, result: results.ForecastResult, comparison: results.Comparison) -> None:
        number, lift = number_format(comparison.effects), lift_format(each.relative for each in comparison.effects)
        rows = [
            [
                each.period,
                each.source,
                lift(each.relative.estimate if each.relative else None),
                between(each.relative, lift),
                number(each.estimate),
                between(each, number),
            ]
            for each in comparison.effects
        ]
        if total := comparison.cumulative:
            rows.append(
                [
                    "All",
                    "cumulative",
                    lift(total.relative.estimate if total.relative else None),
                    between(total.relative, lift),
                    number(total.estimate),
                    between(total, number),
                ]
            )
        sides = " against ".join(f"{arm} ({units:,} {self._terms.units})" for arm, units in comparison.units.items())
        measure = self._terms.measure(result.outcome, result.of_readings)
        self._line(f"\n{sides}. Effects are in {measure}; the model is {model_name(result.model)}.", "dim")
        interval = _interval(result.level)
        self._table([self._terms.period.capitalize(), "Source", "Lift", interval, "Effect", interval], rows, texts=2)

    def _readout(self, result: results.ReadoutResult) -> None:
        leading = result.forecasts[result.leading_metric]
        for decision, comparison in zip(result.decisions, leading.comparisons, strict=False):
            self._line(words.decision_headline(decision, self._terms), f"bold {_COLOURS[decision.decision]}")
            if call := words.call_sentence(decision):
                self._line(call, "bold")
            self._tell(decision.reasons, again=True)
            self._why(leading, comparison)
        first, pairs = result.forecasts[0], list(zip(result.metrics, result.forecasts, strict=True))
        for index, heading in enumerate(first.comparisons):
            self._line(
                f"\n{_segment(first, heading)}{heading.arm} against {heading.control} in "
                f"{self._terms.at(first.horizon)}, from the first {self._terms.count(first.observed_periods)}:"
            )
            columns = ["Metric", "Role", f"Lift ({_interval(first.level)})", "Chance of a gain", "Verdict"]
            self._table(columns, [_standing(metric, own.comparisons[index]) for metric, own in pairs], texts=2)
            for metric, own in pairs:
                name, reasons = outcome_name(metric.outcome), own.comparisons[index].verdict.reasons
                self._tell([each for each in reasons if each not in result.warnings], f"- {name}: ", again=True)
        if self._truth:
            self._beside_truth(result)
        for metric, own in pairs:
            shared = [*result.warnings, *(reason for each in own.comparisons for reason in each.verdict.reasons)]
            endings = tuple(each.message for each in shared)
            its_own = [each for each in own.warnings if not each.message.endswith(endings)]
            self._tell(its_own, f"Note on {outcome_name(metric.outcome)}: ", "yellow", again=True)

    def _beside_truth(self, result: results.ReadoutResult) -> None:
        columns, cells = [self._terms.period.capitalize(), "Source"], []
        for own, truth in zip(result.forecasts, self._truth, strict=True):
            effects = own.comparisons[0].effects
            columns += [outcome_name(own.outcome), "Truth"]
            cells += [list(map(words.lift_or_effect, effects)), list(map(lift_format([]), truth))]
        self._line("Each lift, beside the truth that the simulation knows:")
        rows = [[each.period, each.source, *row] for each, *row in zip(effects, *cells, strict=False)]
        observed = result.forecasts[0].observed_periods
        self._table(columns, rows[:observed] + rows[: observed - 1 : -4][::-1], 2)

    def _backtest(self, result: results.BacktestResult) -> None:
        rows = [
            [
                own.arm,
                model_name(own.model),
                own.observed_periods,
                figure(own.bias),
                figure(own.rmse),
                share(own.coverage),
            ]
            for own in result.scores
        ]
        self._table(["Arm", "Model", "Cut-off", "Mean miss", "RMSE", f"In the {_interval(result.level)}"], rows, 2)
        for each in result.scores:
            if each.error:
                self._tell([each.error], f"- {each.model}, from {self._terms.count(each.observed_periods)}: ")

    def _assumption_tests(self, result: results.AssumptionTestsResult) -> None:
        for test in result.tests:
            status = {"pass": "passed", "fail": "FAILED", "not_applicable": "not run"}[test.status]
            about = f"{model_name(test.name).capitalize()}{f', {test.arm}' if test.arm else ''}"
            p_value = "" if test.p_value is None else f" (p = {figure(test.p_value)})"
            self._line(f"\n{about}: {status}{p_value}", "bold red" if test.status == "fail" else "bold")
            self._line(test.message)
        self._line("")

    def _sensitivity(self, result: results.SensitivityResult) -> None:
        for base in result.tipping_points:
            self._line(f"{base.message} {words.VERDICTS[base.verdict.level]}")
            self._tell(base.verdict.reasons, again=True)
            changes: list[tuple[str, results.Subset | results.Omitted | results.TippingPoint]] = [
                (f"None (model: {model_name(result.model)})", base),
                *(("The model auto", each) for each in result.auto),
                *((f"Without {', '.join(each.left_out) or 'any change'}", each) for each in result.subsets),
                *((f"An omitted surrogate of {each.theta:g} s.d.", each) for each in result.omitted),
            ]
            number = number_format([base])
            rows = [
                [label, number(each.estimate), between(each, number), words.chance_of_gain(each)]
                for label, each in changes
                if each.arm == base.arm
            ]
            effect = f"Effect of {base.arm} in {self._terms.at(result.horizon)}"
            self._table(["Change", effect, _interval(result.level), "Chance of a rise"], rows)
        self._tell(Notice("finding", each) for each in result.findings)

    def _plan(self, result: results.PlanResult) -> None:
        self._line(f"{result.message} {words.VERDICTS[result.verdict.level] if result.verdict else ''}")
        self._tell(result.verdict.reasons if result.verdict else ())
        widths = {f"{result.observed_periods} (now)": result.current_width}
        widths |= {str(each.observed_periods): each.expected_width for each in result.options}
        size = abs(result.control_mean or 0)
        rows = [
            [run, figure(width), f"{width / size:.1%}" if width is not None and size else figure(None)]
            for run, width in (widths | {"Target": result.target_width}).items()
        ]
        periods = f"{self._terms.period.capitalize()}s run"
        self._table([periods, f"Width of the {_interval(result.level)}", "As a lift"], rows)

    def _design(self, result: results.DesignResult) -> None:
        self._line(words.design_detail(result, self._terms))
        rows = [[each.observed_periods, f"{each.units:,}", chance(each.power)] for each in result.options]
        self._table(
            [f"{self._terms.period.capitalize()}s run", f"{self._terms.units.capitalize()} in all", "Power"], rows
        )
        self._tell(Notice("assumption", each) for each in result.assumptions)

    def _learn(self, result: LearnResult) -> None:
        rows = [
            [
                model_name(each.method),
                *(figure(value and 100 * value) for value in (each.error, each.interval_score)),
                share(each.coverage),
            ]
            for each in result.scores
        ]
        if rows:
            self._line(f"\nOn {result.scores[0].forecasts:,} forecasts of experiments left out, in points of lift:")
            self._table(["Method", "Mean miss", "Interval score", "In the 95% interval"], rows)
        if result.rules:
            self._table(
                [
                    "Ships on",
                    "Shipped",
                    f"Of {result.rules[0].winners} winners",
                    "False launches",
                    "Share of the gains",
                ],
                [
                    [words.RULES[each.rule], each.shipped, each.winners_found, each.false_launches, share(each.earned)]
                    for each in result.rules
                ],
            )

    def _tell(self, notices: Iterable[Notice], lead: str = "- ", style: str = "", again: bool = False) -> None:
        """Each is told once, unless it belongs to each of several verdicts."""
        for message, notice in {notice.message: notice for notice in notices}.items():
            if again or not any(message == told or message.endswith(f": {told}") for told in self._told):
                self._line(lead + self._advice.reworded(notice), style)
            self._told.add(message)

    def _line(self, text: str, style: str = "") -> None:
        """Only a first line break is layout; any other came from the data."""
        shown = "\n" * text.startswith("\n") + printable(text.removeprefix("\n"))
        self._console.print(shown, style=style, soft_wrap=not self._console.is_terminal)

    def _table(self, headings: Sequence[str], rows: Iterable[Sequence[object]], texts: int = 1) -> None:
        """The first `texts` columns hold words, and the rest figures."""
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for index, heading in enumerate(headings):
            table.add_column(printable(heading), justify="left" if index < texts else "right", overflow="fold")
        for row in rows:
            table.add_row(*(printable(str(cell)) for cell in row))
        self._console.print(table)


def _interval(level: float) -> str:
    return f"{level * 100:g}% interval"


def _segment(result: results.ForecastResult, comparison: results.Comparison) -> str:
    return "" if comparison.segment is None else f"{result.by}, {comparison.segment}: "


def _standing(metric: ReadoutMetric, comparison: results.Comparison) -> list[str]:
    name = outcome_name(metric.outcome) + (" (lower is better)" if metric.better == "lower" else "")
    role = metric.role + (f", {100 * metric.threshold:g}%" if metric.threshold else "")
    if not comparison.effects:
        return [name, role, "no forecast", "", comparison.verdict.level]
    final = comparison.judged
    return [
        name,
        role,
        words.lift_or_effect(final) + " in total" * (comparison.on == "total"),
        words.chance_of_gain(final, metric.better),
        comparison.verdict.level,
    ]
