"""Says when the experiment itself may have broken, and what to do next. Data cannot prove the cause."""

from collections.abc import Iterator
from dataclasses import dataclass

from app.analysis.billing import USUAL_PERIOD_DAYS
from app.analysis.request import FitRequest
from app.contracts.intervals import interval_days
from app.errors import Notice, counted, quote, spec_field
from app.sources.description import Description
from app.sources.summary import Summary
from app.stats.checks.outliers import Outliers, find_outliers
from app.stats.checks.snapshots import Freeze, Ramp, find_freeze, find_ramp
from app.stats.checks.steps import Step, find_steps
from app.stats.data.course import Course
from app.stats.data.sample import Pair

CAPS = (0.99, 0.95, 0.9)


@dataclass(frozen=True)
class Breakage:
    """Of one arm against the control."""

    dataset: Description
    summary: Summary
    request: FitRequest
    arm: int

    def in_units(self, pair: Pair) -> list[Notice]:
        """A billed metric is made of steps and of large payments, so it is left to the checks of billing."""
        request, design = self.request, self.request.design
        if request.billing.is_stated or not request.with_verdict:
            return []
        control, treated = (Course.of(each, design) for each in pair.whole().arms)
        notices = list(self._steps(control, treated))
        if query := request.unit_sizes:
            histograms, census = self.summary.histogram(query), self.summary.census(query.population)
            std_error = control.noise_beside(treated)
            sizes, of_sums = census.comparable(self.arm), bool(self.dataset.manifest.summed)
            if found := find_outliers(histograms[0], histograms[self.arm], sizes, std_error, of_sums):
                notices.append(self._outliers(found))
        return notices

    def in_readings(self) -> list[Notice]:
        """A ramp or a freeze makes steps of its own, which are not told as well."""
        if not self.request.with_verdict:
            return []
        readings = self.summary.readings_of(self.request.table.population)
        notices = [self._ramp(ramp)] if (ramp := find_ramp(readings, self.arm)) else []
        notices += [self._freeze(freeze)] if (freeze := find_freeze(readings, self.arm)) else []
        if notices or self.request.billing.is_stated:
            return notices
        return list(self._steps(*(Course.between(readings, each) for each in (0, self.arm))))

    @property
    def _labels(self) -> tuple[str, str]:
        return quote(self.dataset.arms[0]), quote(self.dataset.arms[self.arm])

    @property
    def _outcome(self) -> str:
        design = self.request.design
        return " per ".join(map(quote, design.metrics[: design.outcome_width]))

    def _steps(self, *courses: Course) -> Iterator[Notice]:
        steps = find_steps(courses[0], courses[1], is_daily=self.dataset.period_days == 1)
        for step in sorted(steps, key=lambda each: each.period):
            if self._is_at_a_renewal(step) and not step.to_zero:
                continue
            own, other = (
                f"from {each.mean[step.before - 1]:.3g} to {0 if silent else each.mean[step.after - 1]:.3g}"
                for each, silent in ((courses[step.side], step.to_zero), (courses[1 - step.side], False))
            )
            what = f"what a period adds to {self._outcome}" if self.dataset.holds_readings else self._outcome
            seen = (
                f"In period {step.period}, {what} {'falls silent' if step.to_zero else 'steps'} in the arm "
                f"{self._labels[step.side]}, {own}, while {self._labels[1 - step.side]} goes {other}."
            )
            if {step.period, step.after} & set(self.request.real_steps):
                yield Notice("real_step", f"{seen} It is taken as real, as {spec_field('real_steps')} says.")
                continue
            message = (
                f"{seen} Check whether that arm's logging or its treatment changed then. If so, repair the data"
                f"{_or_stop_at(step.before)}. If the step is real, list {step.period} in {spec_field('real_steps')}."
            )
            yield Notice("suspected_step", message)

    def _is_at_a_renewal(self, step: Step) -> bool:
        """Subscribers leave when a bill falls due, and that shows in every metric."""
        billed, days = self.dataset.manifest.billed, self.dataset.period_days or USUAL_PERIOD_DAYS
        cycles = [interval_days(name) / days for name in billed.plans] if billed else []
        return any(step.after // cycle > max(step.before - 1, 0) // cycle for cycle in cycles)

    def _outliers(self, found: Outliers) -> Notice:
        metric, is_summed = quote(self.request.design.metrics[found.metric]), self.dataset.manifest.summed
        count, others = found.counts[found.side], found.counts[1 - found.side]
        cap = next((each for each in CAPS if 1 - each > 1.5 * found.share), CAPS[-1])
        if is_summed:
            who = f"{counted(count, 'bucket')} of the arm {self._labels[found.side]} have far more {metric} than usual"
            advice = "cap the metric in the query: `longlift sql --cap`"
        else:
            who = (
                f"{counted(count, 'unit')} of the arm {self._labels[found.side]} ({100 * found.share:.2g}% of those "
                f"with any) each average over {found.above:.3g} {metric} a period"
            )
            advice = f"{'lower the' if self.request.cap else 'set a'} {spec_field('cap')}"
            advice += "" if self.request.cap else f", such as {cap}"
        message = (
            f"{who}, against {others:,} in {self._labels[1 - found.side]}. The mean observed effect on "
            f"{self._outcome} is {found.effect:+.3g} with them, and {found.without:+.3g} without. See whether they "
            f"are bots or test accounts. Leave those out of every arm, or {advice}."
        )
        return Notice("suspected_outliers", message)

    def _ramp(self, ramp: Ramp) -> Notice:
        stretches = zip(ramp.shares, ramp.periods, strict=True)
        shares = ", ".join(f"{share:.0%} from period {period}" for share, period in stretches)
        control, treated = self._labels
        message = (
            f"The share of new units that went to {treated} and not to {control} changed: {shares}. So the arms "
            f"entered at different times, and the readings of {self._outcome} mix the effect with that. Upload "
            "events or buckets, which are compared within each stretch, or readings of only the units that entered "
            f"from period {ramp.periods[-1]} on{_or_stop_at(ramp.periods[1] - 1)}."
        )
        return Notice("suspected_ramp", message)

    def _freeze(self, freeze: Freeze) -> Notice:
        arms = " and ".join(self._labels[side] for side in freeze.sides)
        message = (
            f"The readings of {self._outcome} in {arms} repeat period {freeze.fresh}'s to the last digit, up to "
            f"period {freeze.last}, yet they count as fresh. Check whether the platform or the logging stopped. "
            f"Upload fresh readings, or leave the repeats out{_or_stop_at(freeze.fresh)}."
        )
        return Notice("suspected_stale_readings", message)


def _or_stop_at(period: int) -> str:
    return f", or set {spec_field('observed_periods', period)}" if period >= 2 else ""
