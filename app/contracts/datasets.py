"""Datasets: how to read a file, and what was found in it."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from app.contracts.base import Name, Reply, Spec, Team
from app.contracts.intervals import read_interval
from app.errors import InvalidError, Notice, quote, spec_field
from app.text import is_among

DatasetStatus = Literal["ingesting", "ready", "failed"]


def _as_label(value: Any) -> Any:
    return str(value).lower() if isinstance(value, int) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else [] if value is None else value


Label = Annotated[Name, BeforeValidator(_as_label, json_schema_input_type=Name | int)]
Names = Annotated[list[Name], BeforeValidator(_as_list, json_schema_input_type=list[Name] | Name | None)]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _known_zone(name: str) -> str:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name).key
    if spelled := next((zone for zone in available_timezones() if zone.lower() == name.lower()), None):
        return spelled
    raise ValueError('not an IANA zone; write it like "Europe/Paris"')


def _known_interval(text: str) -> str:
    if interval := read_interval(text):
        return interval
    raise ValueError('not an interval; write "week", "month", "quarter", "year", or a length such as "4 weeks"')


class Billing(Spec):
    """Says that a metric holds subscribers' payments, so that `auto` forecasts their renewals."""

    metric: Name
    interval: Annotated[Name, AfterValidator(_known_interval)] | None = None
    """`week`, `month`, `quarter` or `year` in a usual spelling, or a length such as `4 weeks`."""
    interval_column: Name | None = None
    """In its place: the column in which each payment names its own. A payment with none does not renew."""

    @model_validator(mode="after")
    def _has_one_interval(self) -> Self:
        if bool(self.interval) == bool(self.interval_column):
            raise ValueError(f"give either {spec_field('billing.interval')} or {spec_field('billing.interval_column')}")
        return self


_LAYOUTS_OF = {
    "columns": ["wide"],
    "first_period": ["long", "buckets", "snapshots"],
    "period_length": ["events", "long", "snapshots"],
    **{name: ["events", "long", "snapshots"] for name in ("metric_name", "metric_value")},
    **{name: ["events"] for name in ("timestamp", "event_id")},
    **{name: ["events", "long"] for name in ("assigned_at", "start", "end")},
    **{name: ["long", "wide", "events", "buckets"] for name in ("unit", "cluster", "strata", "covariates", "blank")},
    **{name: ["long", "wide", "events"] for name in ("cumulative", "revised_at")},
}


class DatasetSpec(Spec):
    """Every field is optional. Column names and labels match in any letter case, and usual names are recognised."""

    name: Name | None = None
    experiment: Name | None = None
    """The platform's key for the experiment, shared by its successive uploads."""
    layout: Literal["long", "wide", "events", "buckets", "snapshots"] = "long"
    """A row per unit and period; a row per unit; timestamped rows; sums by bucket; or a platform's readouts."""
    unit: Name = "unit"
    arm: Name = "arm"
    period: Name = "period"
    control: Label | None = None
    """The control arm's label. Default: `control` or `0`."""
    metrics: list[Name] | None = Field(None, min_length=1)
    """Default: every numeric column that varies within a unit."""
    covariates: list[Name] | None = None
    """Default: every column that never varies within a unit."""
    cluster: Name | None = None
    """The column that was randomised, where that is not the unit."""
    strata: Names = Field(default_factory=list)
    """Columns within whose levels the arms were randomised. Effects are taken within them."""
    allocation: dict[Name, Annotated[float, Field(gt=0, le=1e15)]] | None = None
    """Planned share by arm, for the sample-ratio test."""
    absent: Literal["zero", "missing"] = "zero"
    """What a unit with no row in a period has."""
    blank: Literal["missing", "zero"] = "missing"
    """What a blank cell of a metric means."""
    cumulative: Names = Field(default_factory=list)
    """Metrics that hold running totals."""
    where: dict[Name, Annotated[list[Label], BeforeValidator(_listed), Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """Keep only the rows with this value, or one of these, in whichever file has the column."""
    event_id: Name | None = None
    """A column that identifies an event; repeats count once."""
    revised_at: Name | None = None
    """A column of times or versions. Among rows with one `event_id`, or for one unit and period, the latest counts."""
    timezone: Annotated[Name, AfterValidator(_known_zone)] | None = None
    """An IANA name: the zone of times that carry none, and the calendar on which days are counted."""
    columns: Name = "{metric}_{period}"
    """`wide`: the pattern of the columns' names."""
    timestamp: Name = "timestamp"
    assigned_at: Name = "assigned_at"
    period_length: Literal["day", "week"] | Annotated[float, Field(ge=0.001, le=3660)] | None = None
    """Or a number of days. Default: a week for `events`; for a `period` column of dates, their spacing."""
    start: Label | None = None
    """For events or daily rows: the moment from which the data are complete. Default: the first row's."""
    end: Label | None = None
    """The moment up to which they are complete. Default: the last event, or the end of the last row's day."""
    first_period: Label | None = None
    """`long`: the date or label of the first period under treatment. Default: 1, or the earliest date."""
    metric_name: Name | None = None
    """The column that names each row's metric, in a file with a row per metric."""
    metric_value: Name | None = None
    """The column of its values. For `events`, leave it out to count the rows of each name."""
    history: bool = False
    """The file holds earlier, untreated units for a job's `history_dataset_id`, and needs no arms."""
    billing: Billing | None = None
    day_first: bool | None = None
    """Whether 03/04/2026 is the 3rd of April. Default: as the file's other dates show."""
    sheet: Name | None = None
    """Of a workbook. Default: the first visible sheet that has the unit column."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Default: the one that the file's numbers show."""
    encoding: Name | None = None
    """Default: by byte-order mark, else UTF-8, else cp1252."""

    @model_validator(mode="after")
    def _fits_the_layout(self) -> Self:
        for name, layouts in _LAYOUTS_OF.items():
            default = type(self).model_fields[name].get_default(call_default_factory=True)
            if getattr(self, name) not in (default, []) and self.layout not in layouts:
                raise ValueError(
                    f"{spec_field(name)} does not apply to the {self.layout} layout; set {spec_field('layout')} to "
                    f"{quote(layouts[0])}"
                )
        if self.billing and self.billing.interval_column:
            column = spec_field("billing.interval_column")
            if self.layout in ("buckets", "snapshots"):
                raise ValueError(f"{column} needs each unit's own payments, which the {self.layout} layout lacks")
            if is_among(self.billing.metric, self.cumulative):
                raise ValueError(f"{column} needs each payment's own amount, and not a {spec_field('cumulative')} one")
        if self.revised_at and self.layout == "events" and not self.event_id:
            raise ValueError(f"{spec_field('revised_at')} needs {spec_field('event_id')}, to tell what a row corrects")
        is_half = bool(self.metric_name) != bool(self.metric_value) and self.layout != "snapshots"
        if is_half and (self.metric_value or self.layout == "long"):
            raise ValueError(f"{spec_field('metric_name')} and {spec_field('metric_value')} go together")
        if self.columns.count("{period}") != 1 or self.columns.count("{metric}") > 1:
            raise ValueError(f"{spec_field('columns')} needs {{period}} once, and {{metric}} at most once")
        return self

    def require_fitting_files(self, *, has_assignments: bool) -> None:
        events, long = spec_field("layout", "events"), spec_field("layout", "long")
        if self.layout == "events" and not has_assignments:
            file = spec_field("assignments", text='an "assignments" file')
            raise InvalidError("invalid_spec", f"{events} needs {file}: each unit's arm and time of exposure.")
        if self.layout not in ("events", "long") and has_assignments:
            file = spec_field("assignments", text='An "assignments" file')
            raise InvalidError("invalid_spec", f"{file} needs {events} or {long}.")

    @property
    def leading_column(self) -> str:
        """The one that says what a row is about, by which the header is known."""
        if self.layout == "snapshots":
            return self.metric_name or "metric"
        return "bucket" if self.layout == "buckets" and self.unit == "unit" else self.unit

    @property
    def named_covariates(self) -> list[str]:
        """The columns that must be read as covariates."""
        return [*(self.covariates or ()), *self.strata]

    @property
    def period_days(self) -> float | None:
        return {"day": 1, "week": 7}[self.period_length] if isinstance(self.period_length, str) else self.period_length


class Periods(Reply):
    first: int
    last: int


class Dataset(Reply):
    id: str
    status: DatasetStatus
    progress: float
    name: str | None
    experiment: str | None
    team: Team = None
    """Of the key that made it."""
    experiments: int | None = None
    """How many a history of snapshots holds."""
    units: int | None = None
    arms: dict[str, int] = Field(default_factory=dict)
    """Units by arm."""
    control: str | None = None
    periods: Periods | None = None
    period_days: float | None = None
    """How long a period is, where the spec, the dates, the labels or the column's name tell. A month is 30.4375."""
    metrics: list[str] = Field(default_factory=list)
    covariates: list[str] = Field(default_factory=list)
    strata: list[str] = Field(default_factory=list)
    """The covariates within which effects are taken: the spec's, then the entry cohorts of a ramp."""
    warnings: list[Notice] = Field(default_factory=list)
    error: Notice | None
    spec: DatasetSpec
    created_at: datetime
