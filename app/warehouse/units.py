"""The first half of the query: a `roster` of the units, and the rows of their whole periods."""

import numpy as np

from app.ingest.cells.labels import BLANK_LABELS
from app.ingest.cells.times import DAY, read_moment
from app.ingest.cells.zones import to_local, zone_of
from app.ingest.formats.batches import MISSING_SPELLINGS
from app.ingest.layouts.events import COUNT
from app.ingest.layouts.exposed import MAX_PRE_PERIODS
from app.warehouse.request import Request
from app.warehouse.writer import Writer


def floor(amount: str, step: str | int) -> str:
    return f"CAST(FLOOR(CAST({amount} AS DOUBLE) / {step}) AS BIGINT)"


def each(template: str, names: list[str]) -> str:
    """Write more items for a list."""
    return "".join(f", {template.format(name)}" for name in names)


class Units:
    def __init__(self, request: Request, writer: Writer) -> None:
        self.request, self.spec, self.writer = request, request.spec, writer
        self.events = self.spec.layout == "events"
        self.length = round((self.spec.period_days or (7 if self.events else 1)) * DAY)
        self.lowest = 1 - min(MAX_PRE_PERIODS, MAX_PRE_PERIODS if request.pre_periods is None else request.pre_periods)
        self.values = [f"value_{index}" for index in range(len(request.inputs))]
        self.stated_strata = [f"stratum_{index}" for index in range(len(self.spec.strata))]
        self.strata = [*self.stated_strata, *(["entry_no"] if request.entry_strata else [])]
        self.cover = ["first_no", "last_no"] if request.dated or request.ragged else []

    def tables(self) -> dict[str, str]:
        tables = {"source_rows": self._rows(), "exposures": self._exposures(), "exposed": self._exposed()}
        if self.request.dated:
            tables["time_span"] = self._span()
        return tables | {"roster": self._roster()}

    def activity(self, units: str, columns: list[str]) -> str:
        """Select the rows, each with some columns of its unit in a table that extends `roster`."""
        period = f"{floor('r.moment - u.origin', self.length)} + 1" if self.request.dated else "r.moment"
        inside = f"WHERE {period} BETWEEN u.first_no AND u.last_no" if self.request.dated else ""
        return f"""SELECT {period} AS period_no {each("u.{0} AS {0}", columns)} {each("r.{0} AS {0}", self.values)}
            FROM source_rows AS r JOIN {units} AS u ON r.unit_key = u.unit_key {inside}"""

    def _rows(self) -> str:
        spec, request, column = self.spec, self.request, self.writer.column
        time = column(spec.timestamp if self.events else spec.period)
        if request.dated:
            moment = self._clock(time)
        else:
            moment = f"{time} - ({int(spec.first_period) - 1})" if spec.first_period else time
        conditions = [self._has_unit(), f"{time} IS NOT NULL", *self._window(time), *self._matches(request.table_where)]
        values = "".join(f", {self._value(name)} AS value_{index}" for index, name in enumerate(request.inputs))
        selected = f"SELECT {self._unit()} AS unit_key, {moment} AS moment {values}"
        if not request.assignments_table:
            conditions += self._matches(spec.where)
            selected += self._about_unit()
        rest = f"FROM {self.writer.table(request.table)} AS t WHERE {' AND '.join(conditions)}"
        if not (spec.event_id or spec.revised_at):
            return f"{selected} {rest}"
        return f"SELECT r.* FROM ({selected}, {self._copy(time)} AS copy_no {rest}) AS r WHERE r.copy_no = 1"

    def _window(self, time: str) -> list[str]:
        """Bound the bare column, so that the warehouse can skip partitions. The spare days allow for any two zones."""
        conditions = []
        for name, comparison, spare in (("start", ">=", -2), ("end", "<", 3)):
            moment = self._moment(name)
            if moment is not None and not (name == "start" and self.request.counts_from_first_row):
                day = self.writer.text(str(np.datetime64(moment // DAY + spare, "D")))
                conditions.append(f"{time} {comparison} own_day({day})")
        return conditions

    def _copy(self, time: str) -> str:
        """Number the rows that tell of one thing. As in an upload, the first is the one that counts."""
        spec, column = self.spec, self.writer.column
        alike = [column(spec.unit), column(spec.event_id) if spec.event_id else time]
        alike += [column(spec.metric_name)] if spec.metric_name else []
        amounts = [spec.metric_value] if spec.metric_name else self.request.inputs
        order = [f"{column(spec.revised_at)} DESC"] if spec.revised_at else []
        order += [time, *(column(name) for name in amounts if name and not (self.events and name == COUNT))]
        copy = f"ROW_NUMBER() OVER (PARTITION BY {', '.join(alike)} ORDER BY {each('{0} NULLS LAST', order)[2:]})"
        if not spec.event_id:
            return copy
        return f"CASE WHEN {self._is_blank(spec.event_id, MISSING_SPELLINGS)} THEN 1 ELSE {copy} END"

    def _value(self, metric: str) -> str:
        spec, column = self.spec, self.writer.column
        if self.events and metric == COUNT:
            return "CAST(1 AS DOUBLE)"
        if not spec.metric_name:
            return f"COALESCE(CAST({column(metric)} AS DOUBLE), 0)"
        [named] = self._matches({spec.metric_name: [metric]})
        amount = column(spec.metric_value) if spec.metric_value else 1
        return f"COALESCE(CASE WHEN {named} THEN CAST({amount} AS DOUBLE) END, 0)"

    def _exposures(self) -> str:
        if not (table := self.request.assignments_table):
            return "SELECT r.* FROM source_rows AS r"
        time = self.writer.column(self.spec.assigned_at)
        conditions = " AND ".join([self._has_unit(), f"{time} IS NOT NULL", *self._matches(self.spec.where)])
        return f"""SELECT {self._unit()} AS unit_key, {self._clock(time)} AS moment {self._about_unit()}
            FROM {self.writer.table(table)} AS t WHERE {conditions}"""

    def _exposed(self) -> str:
        """Select the exposed units, without the units and clusters that are in two arms.

        That is tested with >=, as Postgres expects = to leave almost no rows, and then plans nested loops.
        """
        strata = each("COALESCE(MIN(e.{0}), '') AS {0}", self.stated_strata)
        times = ", MIN(e.moment) AS entered, MAX(e.moment) AS last_seen" if self.request.ragged else ""
        draw = "CAST(e.unit_key AS TEXT)"
        draw = f"COALESCE(MIN(e.cluster_key), {draw})" if self.spec.cluster else draw
        units = f"""SELECT e.unit_key AS unit_key, MIN(e.arm_label) AS arm_label, {draw} AS draw_key {strata} {times}
            FROM exposures AS e GROUP BY e.unit_key HAVING MIN(e.arm_label) >= MAX(e.arm_label)"""
        if not self.spec.cluster:
            return units
        over = "OVER (PARTITION BY u.draw_key)"
        entered = f", MIN(u.entered) {over} AS cluster_entered" if self.request.entry_strata else ""
        return f"""SELECT c.* FROM (
                SELECT u.*, MIN(u.arm_label) {over} AS low_arm, MAX(u.arm_label) {over} AS high_arm {entered}
                FROM ({units}) AS u
            ) AS c WHERE c.low_arm >= c.high_arm"""

    def _span(self) -> str:
        """`grain` is what one row covers: an instant, a day or a whole period."""
        if self.events:
            grain = f"CASE WHEN MAX(r.moment % {DAY}) = 0 THEN {DAY} ELSE 1 END"
        else:
            phase = f"r.moment % {self.length}"
            grain = f"CASE WHEN MIN({phase}) = MAX({phase}) THEN {self.length} ELSE {DAY} END"
        end = "MAX(r.moment)" if self.events else f"MAX(r.moment) + {grain}"
        return f"""SELECT MIN(r.moment) AS earliest, {grain} AS grain,
            {self._stated("start") or "MIN(r.moment)"} AS starts_at, {self._stated("end") or end} AS ends_at
            FROM source_rows AS r"""

    def _roster(self) -> str:
        request, more, tables = self.request, "", "exposed AS u"
        if request.dated:
            tables += " CROSS JOIN time_span AS s"
            origin = self._stated("first_period") or "s.earliest"
            if request.assignments_table:
                origin = f"(s.earliest + s.grain * {floor('u.entered - s.earliest', 's.grain')})"
            # As in an upload, a pre-period that straddles the first event counts unless the start is stated.
            whole = f"1 - {floor(f'{origin} - s.starts_at', self.length)}"
            first = f"1 + {floor(f's.starts_at - {origin}', self.length)}"
            first = whole if self.spec.start or not self.events else first
            first = f"LEAST({first}, 1)" if request.assignments_table and not self.spec.start else first
            more = f""", {origin} AS origin, GREATEST({first}, {self.lowest}) AS first_no,
                {floor(f"s.ends_at - {origin}", self.length)} AS last_no"""
        elif request.ragged:
            more = ", u.entered AS first_no, u.last_seen AS last_no"
        if request.entry_strata:
            tables += f" CROSS JOIN (SELECT {floor('MIN(e.moment)', DAY)} AS day_no FROM exposures AS e) AS b"
            day = floor("u.cluster_entered" if self.spec.cluster else "u.entered", DAY)
            more += f", 1 + {floor(f'{day} - b.day_no', 7 if request.entry_strata == 'week' else 1)} AS entry_no"
        salt = self.writer.text(f"{request.salt}:")
        kept = each("u.{0} AS {0}", ["unit_key", "arm_label", *self.stated_strata])
        return f"SELECT own_hash({salt} || u.draw_key) AS hashed {kept} {more} FROM {tables}"

    def _unit(self) -> str:
        unit = self.writer.column(self.spec.unit)
        return f"CAST({unit} AS TEXT)" if self.request.assignments_table else unit  # two tables may differ in type

    def _has_unit(self) -> str:
        return f"NOT ({self._is_blank(self.spec.unit, BLANK_LABELS)})"

    def _is_blank(self, name: str, spellings: list[str]) -> str:
        """A column that cannot hold NULL, as is usual in ClickHouse, has some text in its place."""
        listed = ", ".join(map(self.writer.text, spellings))
        return f"COALESCE(TRIM(CAST({self.writer.column(name)} AS TEXT)), '') IN ({listed})"

    def _about_unit(self) -> str:
        names = {"arm_label": self.spec.arm, "cluster_key": self.spec.cluster}
        names |= dict(zip(self.stated_strata, self.spec.strata, strict=True))
        column = self.writer.column
        return "".join(f", NULLIF(CAST({column(name)} AS TEXT), '') AS {key}" for key, name in names.items() if name)

    def _matches(self, where: dict[str, list[str]]) -> list[str]:
        return [
            f"CAST({self.writer.column(name)} AS TEXT) IN ({', '.join(map(self.writer.text, values))})"
            for name, values in where.items()
        ]

    def _clock(self, column: str) -> str:
        return f"own_clock({column}, {self.writer.text(self.spec.timezone or 'UTC')})"

    def _stated(self, name: str) -> str | None:
        return None if (moment := self._moment(name)) is None else f"CAST({moment} AS BIGINT)"

    def _moment(self, name: str) -> int | None:
        if not (text := getattr(self.spec, name)):
            return None
        [moment] = to_local(np.array([read_moment(text, name, self.spec)]), zone_of(self.spec.timezone))
        return int(moment)
