"""What to sum, and what the output's columns are called."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, quote, quote_all
from app.warehouse.dialects import DIALECTS

_READ = {
    *("layout", "unit", "arm", "period", "metrics", "cluster", "strata", "absent", "blank", "where", "event_id"),
    *("timezone", "timestamp", "assigned_at", "period_length", "start", "end", "first_period", "day_first"),
    *("metric_name", "metric_value", "revised_at"),
}
PASSED_ON = {"control", "allocation", "experiment", "name"}


@dataclass(frozen=True)
class Request:
    dialect: str
    table: str
    spec: DatasetSpec
    assignments_table: str | None = None
    buckets: int = 10_000
    salt: str = "longlift"
    table_where: dict[str, list[str]] = field(default_factory=dict)
    pre_periods: int | None = None
    entry_strata: str | None = None
    any_of: list[str] = field(default_factory=list)
    ratio: tuple[str, ...] = ()
    cap: float | None = None
    cap_at: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for fault in self._faults():
            raise InvalidError("invalid_spec", fault)

    @property
    def metrics(self) -> list[str]:
        return list(dict.fromkeys([*(self.spec.metrics or ()), *self.ratio]))

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys([*self.metrics, *self.any_of]))

    @property
    def dated(self) -> bool:
        """Tell whether periods are worked out from times, and not taken as they are."""
        return bool(self.assignments_table or self.spec.period_length)

    @property
    def ragged(self) -> bool:
        """Tell whether units can differ in the periods that they have."""
        return bool(self.assignments_table) or self.spec.absent == "missing"

    @property
    def counts_from_first_row(self) -> bool:
        """Tell whether the table's earliest date is period 1, so that no earlier row can be passed over."""
        return not (self.assignments_table or self.spec.first_period)

    @property
    def keys(self) -> list[str]:
        return ["bucket", "arm", "period", "units", *(["cluster"] if self.spec.cluster and self.ragged else [])]

    @cached_property
    def headings(self) -> dict[tuple[str, str], str]:
        """Return the columns after the keys, by kind and source. One whose name is taken gets a number."""
        wanted = {("any", name): f"any_{name}" for name in self.any_of}
        wanted = {("sum", name): name for name in self.metrics} | wanted
        wanted |= {("stratum", name): name for name in self.spec.strata}
        if self.entry_strata:
            wanted["entry", ""] = f"entry_{self.entry_strata}"
        taken, headings = {*self.keys, "cluster"}, {}  # an upload takes any column of that name for the cluster
        for source, name in wanted.items():
            heading, number = name, 1
            while heading.casefold() in taken:
                number += 1
                heading = f"{name}_{number}"
            taken.add(heading.casefold())
            headings[source] = heading
        return headings

    def _faults(self) -> Iterator[str]:
        spec = self.spec
        if self.dialect not in DIALECTS:
            yield f"There is no dialect {quote(self.dialect)}. Choose from {', '.join(DIALECTS)}."
        if unread := sorted(spec.model_dump(exclude_defaults=True).keys() - _READ - PASSED_ON):
            yield f"The query cannot apply {quote_all(unread)}. Do that in a view, or upload the units' rows."
        if spec.layout not in ("long", "events"):
            yield f"The query reads a long table or events, not the {spec.layout} layout."
        if not self.inputs:
            yield "Name the columns to sum with --metrics."
        if len(set(self.ratio)) == 1:
            yield "A ratio needs an --outcome and another metric as --denominator."
        if not self.assignments_table and (spec.layout == "events" or self.entry_strata):
            yield "Events and --entry-strata need the exposures: give --assignments-table."
        if self.entry_strata not in (None, "day", "week"):
            yield "--entry-strata is day or week."
        if self.assignments_table and spec.first_period:
            yield "With exposures, periods count from each unit's own, so --first-period does not apply."
        numbered = re.fullmatch(r"-?[0-9]{1,15}", spec.first_period or "1")
        if not self.dated and (spec.start or spec.end or spec.timezone or not numbered):
            yield "For a period column of dates, give --period-length."
        if spec.timezone and (spec.period_days or 1) % 1:
            yield "--timezone needs periods of whole days."
        if self.dated and spec.absent == "missing":
            yield "With dates, an absent row counts as zero. For --absent missing, number the periods."
        if spec.blank == "missing" and "blank" in spec.model_fields_set:
            yield "A sum cannot hold a missing value. Upload the units' rows, or let NULL count as zero."
        if self.cap is not None and not 0 < self.cap <= 1:
            yield "--cap is a quantile above 0 and at most 1. For an amount, use --cap-at."
        for name, cap in self.cap_at.items():
            if name not in self.metrics or not 0 < cap < math.inf:
                yield f"--cap-at needs one of the metrics and a size above zero, not {quote(name)} and {cap}."
