"""What lies behind a forecast, in a sentence."""

from app.contracts.results import Comparison, Driver, ForecastResult, Interval
from app.report.figures import joined
from app.report.terms import Terms

COMPOUNDING = 1.5  # A lift in the active share that grows this much more comes from units that leave for good.
MINOR = 0.15  # A driver that ends at under this share of the largest one's lift would only clutter the sentence.


def side_of_zero(interval: Interval) -> int:
    if interval.lower is None or interval.upper is None:
        return 0
    return (interval.lower > 0) - (interval.upper < 0)


def driver_label(driver: Driver, terms: Terms) -> str:
    if driver.metric is None:
        return f"Active {terms.units}" if driver.name == "active" else driver.name.capitalize()
    per = (
        _one_of(driver.per)
        if driver.per
        else f"active {terms.unit}"
        if driver.name.endswith(" per active")
        else terms.unit
    )
    return f"{driver.metric[0].upper()}{driver.metric[1:]} per {per}"


def drivers_sentence(result: ForecastResult, comparison: Comparison, terms: Terms) -> str:
    """Such as "Each session brings 10% more revenue, but users leave faster; the two cross in about week 12."

    It is empty where no driver has clearly moved.
    """
    by_side: dict[int, list[str]] = {1: [], -1: []}
    largest = max((abs(each.lifts[-1].estimate or 0) for each in comparison.drivers), default=0)
    for driver in reversed(comparison.drivers):
        now, final = driver.lifts[result.observed_periods - 1], driver.lifts[-1]
        if (side := side_of_zero(final) or side_of_zero(now)) and abs(final.estimate or 0) >= MINOR * largest:
            by_side[side].append(_clause(driver, now, final, terms))
    sides = [joined(clauses) for clauses in by_side.values() if clauses]
    if not sides:
        return ""
    sentence = ", but ".join(sides)
    if len(sides) == 2 and (period := comparison.crosses_zero_in):
        sentence += f"; the two cross in about {terms.at(period)}"
    return f"{sentence[0].upper()}{sentence[1:]}."


def _clause(driver: Driver, now: Interval, final: Interval, terms: Terms) -> str:
    lasts = side_of_zero(final) != 0
    lift = (final.estimate if lasts else now.estimate) or 0
    if driver.name == "active" and abs(final.estimate or 0) > COMPOUNDING * abs(now.estimate or 0):
        return f"{terms.units} {'stay longer' if lift > 0 else 'leave faster'}"
    size, more = f"{abs(lift):.0%}" if abs(lift) >= 0.02 else f"{abs(lift):.1%}", "more" if lift > 0 else "less"
    if driver.name == "active":
        clause = f"{size} {'more' if lift > 0 else 'fewer'} {terms.units} are active"
    elif driver.metric is None:
        clause = f"{driver.name} {'rise' if lift > 0 else 'fall'}{'' if driver.name.endswith('s') else 's'} by {size}"
    else:
        more = "fewer" if lift < 0 and driver.metric.endswith("s") else more
        clause = f"each {driver_label(driver, terms).rpartition(' per ')[2]} brings {size} {more} {driver.metric}"
    return clause if lasts else f"{clause} for now"


def _one_of(metric: str) -> str:
    """A metric is usually named in the plural."""
    return (
        metric[:-1]
        if metric.endswith("s") and not metric.endswith(("ss", "ies", "ches", "us"))
        else f"unit of {metric}"
    )
