"""Which column of a file plays which part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from app.errors import InvalidError, quote, quote_all
from app.ingest.limits import MAX_COLUMNS, MAX_NAME_LENGTH, require
from app.ingest.source import Heading, fold


@dataclass(frozen=True)
class Roles:
    keys: dict[str, int]  # by the spec's field: unit, arm, period, …
    values: dict[int, str]  # the would-be metrics and covariates, with their names
    numeric: frozenset[int] = frozenset()  # values that must be numbers
    may_be_anonymous: bool = False  # a row with no unit is counted, and no error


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

    def find(self, name: str, field: str) -> int:
        if name not in self:
            other_layouts = ', or set "layout" to "wide" or "events"' if field == "period" else ""
            raise InvalidError(
                "missing_column",
                f"The {self._file} has no column {quote(name)}; it has {quote_all(self.names.values())}. "
                f'Name the right one in the spec\'s "{field}"{other_layouts}.',
            )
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
        positions = {field: self.find(name, field) for field, name in keys.items() if name}
        numeric = [self.find(name, metrics_field) for name in metrics or ()]
        fixed = [self.find(name, "covariates") for name in covariates or ()]
        named = [*positions.values(), *numeric, *fixed, *{self.find(name, "strata") for name in strata} - {*fixed}]
        for position in named:
            if named.count(position) > 1:
                raise InvalidError(
                    "invalid_spec", f"The spec gives the column {quote(self.names[position])} two roles. Keep one."
                )
        wanted = self.names if metrics is None or covariates is None else sorted(named)
        values = {position: self.names[position] for position in wanted if position not in positions.values()}
        return Roles(positions, values, frozenset(numeric))
