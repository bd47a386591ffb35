"""Turns portable SQL into a dialect's. Users' text stands in it as tokens, so that none of it is ever parsed."""

import re

import sqlglot
from sqlglot import exp

from app.errors import InvalidError, quote
from app.warehouse.dialects import DIALECTS

_TOKEN = re.compile(r"\bgiven_(\d+)\b")
_PART = re.compile(r'"(?:[^"]|"")+"(?=\.|\Z)|`(?:[^`]|``)+`(?=\.|\Z)|[^.]+')


class Writer:
    def __init__(self, dialect: str) -> None:
        self.dialect = dialect
        self._given: list[str] = []
        self._names: set[str] = set()

    def column(self, name: str) -> str:
        """Name a column of the table that is aliased `t`."""
        exact = self.dialect == "snowflake" and re.fullmatch(r'".+"', name, re.DOTALL)
        return f"t.{self.name(_unquoted(name) if exact else self._folded(name))}"

    def table(self, path: str) -> str:
        parts = _PART.findall(path)
        if not 1 <= len(parts) <= 3 or ".".join(parts) != path:
            message = f"{quote(path)} is not TABLE, SCHEMA.TABLE or CATALOG.SCHEMA.TABLE. Quote a part that has a dot."
            raise InvalidError("invalid_spec", message)
        return ".".join(self.name(self._folded(part) if _unquoted(part) == part else _unquoted(part)) for part in parts)

    def name(self, name: str) -> str:
        self._names.add(name.casefold())
        if self.dialect in ("bigquery", "clickhouse"):  # their names take backslash escapes, as their strings do
            escaped = name.replace("\\", "\\\\").replace("`", "\\`").replace("\n", "\\n").replace("\r", "\\r")
            return self._token(f"`{escaped}`")
        return self._token(exp.to_identifier(name, quoted=True).sql(self.dialect))

    def text(self, value: str) -> str:
        return self._token(exp.Literal.string(value).sql(self.dialect))

    def write(self, portable: str) -> str:
        tree = sqlglot.parse_one(portable)
        for identifier in tree.find_all(exp.Identifier):
            while identifier.name in self._names - {"n"} and not _TOKEN.fullmatch(identifier.name):  # n: a series'
                identifier.set("this", f"{identifier.name}_")
        if self.dialect not in ("postgres", "duckdb"):  # the others take no hints
            for table in tree.find_all(exp.CTE):
                table.set("materialized", None)
        for call in list(tree.find_all(exp.Anonymous)):
            template = getattr(DIALECTS[self.dialect], call.name.removeprefix("own_"))
            call.replace(exp.Var(this=template.format(*(each.sql(self.dialect) for each in call.expressions))))
        return _TOKEN.sub(lambda token: self._given[int(token[1])], tree.sql(self.dialect, pretty=True))

    def _token(self, written: str) -> str:
        # Spark fills in ${variables} before it reads quotes.
        if re.search("[\0\ud800-\udfff]", written) or (self.dialect == "spark" and "${" in written):
            raise InvalidError("invalid_spec", f"{quote(written)} cannot be written for {self.dialect}. Use a view.")
        self._given.append(written)
        return f"given_{len(self._given) - 1}"

    def _folded(self, name: str) -> str:
        """Snowflake stores in capitals whatever was created without quotes."""
        return name.upper() if self.dialect == "snowflake" and re.fullmatch(r"[a-z_][a-z0-9_$]*", name) else name


def _unquoted(part: str) -> str:
    quoted = re.fullmatch(r'"(?:[^"]|"")+"|`(?:[^`]|``)+`', part)
    return part[1:-1].replace(2 * part[0], part[0]) if quoted else part
