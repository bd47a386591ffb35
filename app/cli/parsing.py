"""The short forms that options take in place of JSON."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import typer

from app.errors import quote

Json = dict[str, Any]

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_SETTING = re.compile(
    rf"(?P<rest>.+):\s*(?:(?P<better>higher|lower)|(?P<on>total|horizon)|(?P<threshold>{_NUMBER}\s*%))\s*",
    re.IGNORECASE,
)


def without_none(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def names(values: list[str] | None, known: Collection[str] = ()) -> list[str] | None:
    """Split at commas, except inside double quotes or a known name."""
    if not values:
        return None
    rows = ([each] if _is_known(each, known) else _cells(each) for each in values)
    return [name.strip() for row in rows for name in row if name.strip()]


def _cells(text: str) -> list[str]:
    """Other quotes stay, as they mean something to a warehouse."""
    return [quoted or plain for quoted, plain in re.findall(r'\s*"([^",]*,[^"]*)"|([^,]+)', text)]


def whole_numbers(values: list[str] | None, flag: str) -> list[int] | None:
    try:
        return [int(each) for each in names(values) or ()] or None
    except ValueError:
        raise typer.BadParameter("write whole numbers, such as 4,8", param_hint=flag) from None


def share(text: str, flag: str) -> float:
    """Parse 4% or 0.04."""
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise typer.BadParameter("write it like 4% or 0.04", param_hint=flag) from None


def conditions(pairs: list[str] | None, flag: str = "--where") -> dict[str, list[str]] | None:
    """A column that is named twice may have either value."""
    found: dict[str, list[str]] = {}
    for pair in pairs or ():
        column, equals, value = pair.partition("=")
        if not equals:
            raise typer.BadParameter("write it as COLUMN=VALUE", param_hint=flag)
        found.setdefault(column.strip(), []).append(value.strip())
    return found or None


def json_object(text: str, flag: str) -> Json:
    """Parse a JSON object that is written out, or is in the file that `text` names."""
    try:
        return dict(json.loads(text if text.lstrip().startswith("{") else Path(text).read_bytes()))
    except (ValueError, TypeError, OSError) as error:
        raise typer.BadParameter(f"not a JSON object, or a file of one: {error}", param_hint=flag) from None


def allocation(text: str) -> Json:
    """Parse control=90,treatment=10."""
    if text.lstrip().startswith("{") or "=" not in text or Path(text[:255]).is_file():
        return json_object(text, "--allocation")
    pairs = (each.rpartition("=") for each in names([text]) or ())
    return {arm.strip(): share(size, "--allocation") for arm, _, size in pairs}


def model(text: str) -> Json | str:
    """Parse knn, knn:k=30:lags=2 or linear_knots:knots=4,8."""
    if text.lstrip().startswith("{"):
        return json_object(text, "--model")
    name, *settings = text.split(":")
    options: Json = {"name": name}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or key in options:
            raise typer.BadParameter("write each option once, like knn:k=30:lags=2", param_hint="--model")
        is_list = "," in value or key in ("knots", "strengths", "l1_shares")
        options[key] = names([value]) if is_list else {"true": True, "false": False}.get(value, value)
    return options if settings else name


def outcome(text: str, known: Collection[str]) -> Json | str:
    """Parse revenue, clicks/views or any(orders). A metric's own name comes first, whatever is in it."""
    if _is_known(text, known):
        return text
    if inside := re.fullmatch(r"any\((.+)\)", text.strip(), re.IGNORECASE):
        return {"any": inside[1].strip()}
    halves = [(text[: slash.start()].strip(), text[slash.end() :].strip()) for slash in re.finditer("/", text)]
    if not (halves := [pair for pair in halves if all(pair)]):
        return text
    numerator, denominator = max(halves, key=lambda pair: sum(_is_known(name, known) for name in pair))
    return {"numerator": numerator, "denominator": denominator}


def readout_metric(text: str, role: str, known: Collection[str]) -> Json:
    """Parse complaints:lower:5%:total. Settings come off the end until a known name is left."""
    settings: Json = {}
    while not _is_known(text, known) and (found := _SETTING.fullmatch(text)):
        key = next(name for name in ("better", "on", "threshold") if found[name])
        if key in settings:
            break
        settings[key] = share(found[key], f"--{role}") if key == "threshold" else found[key].lower()
        text = found["rest"]
    if settings.get("threshold", 0) < 0:
        raise typer.BadParameter("a threshold has no sign; :lower says that less is better", param_hint=f"--{role}")
    if re.search(rf":(higher|lower):{_NUMBER}$", text, re.IGNORECASE):
        raise typer.BadParameter(f"the threshold in {quote(text)} needs a % sign", param_hint=f"--{role}")
    return {"outcome": outcome(text, known), "role": role, **settings}


def _is_known(name: str, known: Collection[str]) -> bool:
    return name.strip().casefold() in {each.casefold() for each in known}
