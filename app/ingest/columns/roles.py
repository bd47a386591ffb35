"""Decides which column of a file plays which part."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from app.contracts.datasets import DatasetSpec
from app.errors import THE_SPEC, InvalidError, Notice, quote, quote_all, spec_field
from app.ingest.formats.batches import Heading
from app.ingest.formats.names import fitting, plain
from app.limits import MAX_COLUMNS, MAX_NAME_LENGTH, require
from app.text import fold

Result = TypeVar("Result")


@dataclass(frozen=True)
class Roles:
    keys: dict[str, int]  # by the spec's field: unit, arm, period, …
    values: dict[int, str]  # the would-be metrics and covariates, with their names
    numeric: frozenset[int] = frozenset()  # values that must be numbers
    may_be_anonymous: bool = False  # a row with no unit is counted, and no error
    where: dict[int, list[str]] = field(default_factory=dict)  # the values of the rows to keep
    identifiers: tuple[int, ...] = ()  # read only to tell rows apart
    experiment: int | None = None  # read only to see whether it has several values
    notices: tuple[Notice, ...] = ()

    @property
    def subject(self) -> str:
        """Return the key that says what a row is about."""
        return next(key for key in ("unit", "bucket", "metric") if key in self.keys)


def together(*calls: Callable[[], Result]) -> list[Result]:
    """Return the calls' results, or one error with all their complaints, so that a spec is mended in one go."""
    results, errors = [], []
    for call in calls:
        try:
            results.append(call())
        except InvalidError as error:
            errors.append(error)
    if errors:
        raise InvalidError(errors[0].code, " ".join(dict.fromkeys(error.marked for error in errors)))
    return results


class Columns:
    """A header, searched without regard to letter case and stray spaces."""

    def __init__(self, heading: Heading, part: str) -> None:
        self._file = "file" if part == "file" else f"{part} file"
        require(len(heading.names), MAX_COLUMNS, "columns", "Export only the columns that you need.")
        # A column with no name is a data frame's index, or what a trailing separator leaves.
        self.names = {
            position: " ".join(name.split())
            for position, name in enumerate(heading.names)
            if name.strip() and not name.startswith(("Unnamed: ", "__index_level_"))
        }
        self._positions: dict[str, int] = {}
        self._recognised: dict[str, str] = {}
        for position, name in self.names.items():
            if len(name) > MAX_NAME_LENGTH or not name.isprintable():
                raise InvalidError(
                    "invalid_header",
                    f"The column name {quote(name)} is over {MAX_NAME_LENGTH} characters long, or holds "
                    "control characters. Rename it.",
                )
            if self._positions.setdefault(fold(name), position) != position:
                raise InvalidError("invalid_header", f"Two columns are called {quote(name)}. Rename one.")

    def __contains__(self, name: str) -> bool:
        return fold(name) in self._positions

    def recognise(self, spec: DatasetSpec, key: str, beside: "Columns | None" = None) -> str:
        """Return the column for a field of the spec: the one that it names, or else the only one that fits."""
        name: str = getattr(spec, key)
        if name in self:
            return name
        stated = [spec.unit, spec.arm, spec.cluster, spec.event_id, spec.metric_name, spec.metric_value]
        stated += [spec.period, spec.assigned_at, spec.revised_at, *(spec.metrics or ()), *spec.named_covariates]
        taken = {fold(each) for each in stated if each}
        free = [each for each in self.names.values() if fold(each) not in taken]
        found = [each for each in free if plain(each) == plain(name)]
        if name == key:  # the default
            found = fitting(key, free)
        if beside and len(found) > 1:
            found = [each for each in found if plain(each) in map(plain, beside.names.values())]
        if len(found) != 1:
            return name
        self._recognised[key] = found[0]
        return found[0]

    def fixed(self, name: str, layout: str, meaning: str) -> str:
        """Return a column that a layout always has, by its own name or a usual one."""
        if name in self:
            return name
        if len(found := fitting(name, self.names.values())) != 1:
            raise InvalidError(
                "missing_column",
                f"The {layout} layout needs a column {quote(name)}: {meaning}. The file has "
                f"{quote_all(self.names.values())}.",
            )
        self._recognised[name] = found[0]
        return found[0]

    def _refuse_missing(self, wanted: list[tuple[str, str]]) -> None:
        missing = [(key, name) for key, name in wanted if name not in self]
        if not missing:
            return
        keys = list(dict.fromkeys(key for key, _ in missing))
        other_layouts = f', or set {spec_field("layout")} to "wide" or "events"' if "period" in keys else ""
        candidates = {key: fitting(key, self.names.values()) for key in keys}
        hints = "".join(
            f" {spec_field(key)} could be {quote_all(names)}." for key, names in candidates.items() if names
        )
        fields = ", ".join([spec_field(keys[0], text=f"the spec's {quote(keys[0])}"), *map(spec_field, keys[1:])])
        raise InvalidError(
            "missing_column",
            f"The {self._file} has no column {quote_all(name for _, name in missing)}; it has "
            f"{quote_all(self.names.values())}. Name the right one{'s' if len(missing) > 1 else ''} with "
            f"{fields}{other_layouts}.{hints}",
        )

    def position(self, name: str) -> int:
        return self._positions[fold(name)]

    def roles(
        self,
        keys: Mapping[str, str | None],
        metrics: Sequence[str] | None,
        covariates: Sequence[str] | None,
        strata: Sequence[str] = (),
        metrics_field: str = "metrics",
    ) -> Roles:
        """With either list left to its default, every column that is no key is a candidate for it."""
        lists = {metrics_field: metrics or (), "covariates": covariates or (), "strata": strata}
        listed = [(key, name) for key, names in lists.items() for name in names]
        self._refuse_missing([*((key, name) for key, name in keys.items() if name), *listed])
        positions = {key: self.position(name) for key, name in keys.items() if name}
        numeric, fixed, stratifying = ([self.position(name) for name in names] for names in lists.values())
        named = [*positions.values(), *numeric, *fixed, *{*stratifying} - {*fixed}]
        for position in named:
            if named.count(position) > 1:
                raise InvalidError(
                    "invalid_spec", f"The column {quote(self.names[position])} has two roles in {THE_SPEC}. Keep one."
                )
        wanted = self.names if metrics is None or covariates is None else sorted(named)
        values = {position: self.names[position] for position in wanted if position not in positions.values()}
        found = ", ".join(
            spec_field(key, name, text=f"{quote(name)} as {quote(key)}") for key, name in self._recognised.items()
        )
        message = f"Recognised in the {self._file}: {found}. If that is wrong, name the columns in {THE_SPEC}."
        notices = (Notice("recognised_columns", message),) if found else ()
        return Roles(positions, values, frozenset(numeric), notices=notices)

    def filtered(self, roles: Roles, spec: DatasetSpec) -> Roles:
        """Return the roles with the spec's `where`, and with the column that may show a need for one."""
        where = {self.position(name): values for name, values in spec.where.items() if name in self}
        named = {*roles.numeric, *(self.position(name) for name in spec.named_covariates if name in self)}
        # One value is no covariate, and a number that picks events is not to be summed.
        spent = {position for position, values in where.items() if len(values) == 1 or roles.may_be_anonymous} - named
        suspects = [self.position(name) for name in fitting("experiment", self.names.values())]
        suspects = [position for position in suspects if position not in (*where, *named, *roles.keys.values())]
        return replace(
            roles,
            values={position: name for position, name in roles.values.items() if position not in spent},
            where=where,
            experiment=suspects[0] if suspects and "arm" in roles.keys else None,
        )


def refuse_unknown_filters(spec: DatasetSpec, headers: list[Columns]) -> None:
    if unknown := [name for name in spec.where if not any(name in header for header in headers)]:
        names = dict.fromkeys(name for header in headers for name in header.names.values())
        raise InvalidError(
            "missing_column",
            f"{spec_field('where')} names {quote_all(unknown)}, but the columns are {quote_all(names)}.",
        )
