"""Takes a dataset's `billing` to the forecaster, and says where it could not be used or should have been stated."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from app.analysis.plan import AnalysisPlan
from app.contracts.intervals import DAYS_IN, interval_days
from app.errors import Notice, counted, quote, quote_all, spec_field
from app.sources.columns import Series
from app.sources.description import Description
from app.sources.need import Need, Payments, Population
from app.sources.summary import Summary
from app.stats.arrays import divide
from app.stats.checks.cycles import cycle_of
from app.stats.data.ledger import Cycle
from app.stats.fitting import Fit
from app.stats.forecaster.auto import Auto
from app.stats.forecaster.billing import BillingEvidence, Subscribers
from app.stats.forecaster.renewals.findings import Findings

USUAL_PERIOD_DAYS = 7


@dataclass(frozen=True)
class BillingRequest:
    """The ledgers that a fit needs. It needs none unless `auto` forecasts the billed metric from unit rows."""

    is_stated: bool
    payments: Payments | None = None
    history: Payments | None = None

    @classmethod
    def of(cls, plan: AnalysisPlan) -> "BillingRequest":
        billed = plan.dataset.manifest.billed
        if not billed or billed.metric not in plan.outcome.metrics or _obstacle(plan):
            return cls(bool(billed and billed.metric in plan.outcome.metrics))
        cap = plan.caps.get(billed.metric)
        payments = _payments(plan.dataset, billed.metric, billed.plans, plan.observed, cap)
        if not (plan.history and (plans := _plans_of_history(plan))):
            return cls(True, payments)
        return cls(True, payments, _payments(plan.history, billed.metric, plans, plan.history.manifest.last, cap))

    def need(self, population: Population) -> Need:
        return Need.of([self.payments and replace(self.payments, population=population), self.history])

    def evidence(self, summary: Summary, population: Population, arm: int) -> BillingEvidence | None:
        if not self.payments:
            return None
        ledgers, census = summary.ledger(replace(self.payments, population=population)), summary.census(population)
        sizes, first, cycles = census.comparable(arm), self.payments.columns[0].period, self.payments.cycles

        def subscribers(index: int) -> Subscribers:
            units = census.units[index]
            weights = divide(sizes * units.sum(), units * sizes.sum(), otherwise=0)
            ledger = ledgers[index]
            return Subscribers(ledger, np.repeat(weights, len(ledger.followed) // len(units)), first, cycles)

        history = None
        if self.history:  # Of a past experiment, only the control was untreated.
            past = summary.ledger(self.history)[0]
            history = Subscribers(
                past, np.ones(len(past.followed)), self.history.columns[0].period, self.history.cycles
            )
        evidence = BillingEvidence(subscribers(0), subscribers(arm), history)
        return evidence if evidence.is_usable else None


def unused_billing(plan: AnalysisPlan) -> tuple[Notice, ...]:
    """What is known without reading the data."""
    billed = plan.dataset.manifest.billed
    if not billed or billed.metric not in plan.outcome.metrics:
        return ()
    if obstacle := _obstacle(plan):
        message = f"{quote(billed.metric)} is billed, but this forecast expects no renewals: {obstacle}."
        return (Notice("suspected_billing", message),)
    notices = []
    if not plan.dataset.period_days:
        message = (
            f"To place the renewals, a period was taken to be a week. If it is not, set {spec_field('period_length')}."
        )
        notices.append(Notice("assumed_weekly_periods", message))
    if plan.history and not _plans_of_history(plan):
        message = (
            "The history says nothing of renewals. It needs each unit's payments from period 1 on, read with the "
            f"same {spec_field('billing')}."
        )
        notices.append(Notice("history_without_renewals", message))
    return tuple(notices)


def billing_notices(dataset: Description, request: BillingRequest, fit: Fit) -> list[Notice]:
    if not request.is_stated:
        return list(_unstated(dataset, fit))
    if not request.payments:
        return []
    if not (isinstance(fit.model, Auto) and fit.model.billing):
        message = (
            "This forecast expects no renewals: no bill was found, or no unit of an arm has a value in every observed "
            f"period. If a blank means no payment, upload again with {spec_field('blank', 'zero')}."
        )
        return [Notice("suspected_billing", message)]
    return list(_doubts(Findings.of(fit.model.billing, fit.design.horizon)))


def _obstacle(plan: AnalysisPlan) -> str | None:
    if plan.dataset.holds_readings or plan.dataset.manifest.summed:
        return "sums do not show who renews. Upload the payments as events, or as a row per unit and period"
    if plan.outcome.is_any or len(plan.outcome.metrics) > 1:
        return "they are forecast for the metric itself, and not for a ratio or a share of it"
    return None if isinstance(plan.model, Auto) else 'only the model "auto" forecasts them'


def _plans_of_history(plan: AnalysisPlan) -> dict[str, str]:
    """A history that states no billing is taken to have the experiment's one interval."""
    history, billing = plan.history, plan.dataset.spec.billing
    if not (history and billing) or history.holds_readings or history.manifest.summed:
        return {}
    metric, billed = history.metric(billing.metric), history.manifest.billed
    if not history.manifest.has(metric, 1):
        return {}
    if billed and billed.metric == metric:
        return billed.plans
    return {billing.interval: history.manifest.metrics[metric].key} if billing.interval else {}


def _payments(dataset: Description, metric: str, plans: dict[str, str], last: int, cap: float | None) -> Payments:
    cycles = tuple(Cycle(name, interval_days(name), dataset.period_days or USUAL_PERIOD_DAYS) for name in plans)
    first = max(dataset.manifest.first, 1 - max(cycle.due for cycle in cycles))
    columns = tuple(Series(dataset.metric(metric), period, cap) for period in range(first, last + 1))
    keys = tuple(key for key in plans.values() if key != dataset.manifest.metrics[columns[0].metric].key)
    return Payments(dataset.everyone, columns, cycles, keys)


def _unstated(dataset: Description, fit: Fit) -> Iterator[Notice]:
    days = dataset.period_days
    week = round(7 / (days or 1))  # Periods of unknown length may be days.
    if not (lag := cycle_of(fit.pair.buckets, fit.design.outcome_columns, week if week > 1 else None)):
        return
    metric = fit.design.metrics[0]
    length = lag * (days or (1 if lag == 7 or lag >= 28 else USUAL_PERIOD_DAYS))
    interval = min(DAYS_IN, key=lambda name: abs(np.log(DAYS_IN[name] / length)))
    stated = spec_field("billing", {"metric": metric, "interval": interval})
    rows = "the units' own rows" if dataset.manifest.summed else "again"
    message = (
        f"Each unit's {quote(metric)} comes back about every {counted(lag, 'period')}, as a subscription's bills do, "
        f"but this forecast expects no renewals. If it is billed, upload {rows} with {stated}"
        f"{'' if days else ' and ' + spec_field('period_length')}."
    )
    yield Notice("suspected_billing", message)


def _doubts(found: Findings) -> Iterator[Notice]:
    if found.unseen:
        message = (
            f"No renewal at the interval {quote_all(found.unseen)} has fallen due in both arms, or hardly any, so "
            "nothing shows whether the treatment changes who stays. Go by the interval and not the estimate."
        )
        yield Notice("no_renewal_seen", message)
    if found.misfit:
        message = (
            f"The payments do not follow the stated interval: {found.misfit}. Check {spec_field('billing')} and "
            f"{spec_field('period_length')}."
        )
        yield Notice("suspected_billing", message)
    if found.unlike_history:
        message = (
            f"At the interval {quote_all(found.unlike_history)}, the history's subscribers renew at other rates than "
            "the control's. The forecast leans on the history less, and its interval is wider."
        )
        yield Notice("history_renews_differently", message)
