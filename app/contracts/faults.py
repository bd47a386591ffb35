"""What pydantic found wrong with a request, in our own sentences. Each begins with the field's name, quoted."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, get_args

from app.contracts.jobs import JobKind
from app.contracts.models import MODEL_NAMES
from app.errors import counted, quote, spec_field

MOST_SENTENCES = 20

_TYPES = {
    "string": "text",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "list": "a list",
    "tuple": "a list",
    "dict": "an object",
    "model": "an object",
}
_SHAPES = {
    "Ratio": '{"numerator": METRIC, "denominator": METRIC}',
    "Share": '{"any": METRIC}',
    "Quantiles": '{"metric": METRIC, "quantiles": N}',
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_COMPLAINTS = {
    "missing": "is required",
    "extra_forbidden": "is not a known field",
    "finite_number": "must be a finite number",
    "string_too_short": "may not be empty",
    "string_unicode": "must be valid Unicode",
    "int_parsing_size": "is too large",
}
# Pydantic's path also names the member of a union that it tried, such as "constrained-str".
_MEMBER = re.compile(rf"bool|int|float|str|constrained-\w+|[a-z-]+\[.*\]|{'|'.join(_SHAPES)}")
_KEYED_BY_USERS = ("allocation", "where")


class _Finding(NamedTuple):
    field: str
    complaint: str = ""
    forms: tuple[str, ...] = ()  # in its place: what the value could have been

    def sentence(self, whole: str) -> str:
        subject = spec_field(self.field) if self.field else whole
        if self.forms:
            *others, last = self.forms
            return f"{subject} must be {', '.join(others)}{' or ' if others else ''}{last}."
        if not self.complaint.startswith(":"):
            return f"{subject} {self.complaint}."
        return f"{subject}{self.complaint}." if self.field else f"{self.complaint[2].upper()}{self.complaint[3:]}."


def explain(faults: Sequence[Mapping[str, Any]], whole: str = "The body") -> str:
    by_union: dict[str, dict[str, list[_Finding]]] = {}
    for fault in faults[: 10 * MOST_SENTENCES]:
        path, union, member = _locate(fault)
        if member in _SHAPES and fault["type"] in ("missing", "extra_forbidden", "model_type", "model_attributes_type"):
            finding = _Finding(union, forms=(_SHAPES[member],))
        else:
            finding = _finding(path, fault)
        by_union.setdefault(union, {}).setdefault(member, []).append(finding)
    findings = (each for union, members in by_union.items() for each in _nearest(union, list(members.values())))
    return " ".join(list(dict.fromkeys(each.sentence(whole) for each in findings))[:MOST_SENTENCES])


def _nearest(union: str, members: list[list[_Finding]]) -> list[_Finding]:
    """The faults of the member whose form the value has, or else all the forms that it could have had."""
    misfits = [[form for each in findings if each.field == union for form in each.forms] for findings in members]
    for findings, forms in zip(members, misfits, strict=True):
        if not forms:
            return findings
    return [_Finding(union, forms=tuple(dict.fromkeys(form for forms in misfits for form in forms)))]


def _locate(fault: Mapping[str, Any]) -> tuple[str, str, str]:
    """The field as the caller wrote it; the outermost union on the way there; and the member that was tried."""
    path: list[str] = []
    union = member = ""
    for part, is_field in _parts(fault):
        if is_field:
            path.append(part)
        elif not member:
            union, member = ".".join(path), part
    return ".".join(path), union if member else ".".join(path), member


def _parts(fault: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    parts = [str(part) for part in fault["loc"]]
    for index, part in enumerate(parts):
        before = parts[max(0, index - 2) : index]
        is_unknown = fault["type"] == "extra_forbidden" and index == len(parts) - 1
        names_a_model = part in MODEL_NAMES and ("model" in before[-1:] or "models" in before[:1])
        if is_unknown or (index == 1 and parts[0] in _KEYED_BY_USERS):
            yield part, True
        elif not (names_a_model or part == "[key]" or (index == 0 and part in get_args(JobKind))):
            yield part, not _MEMBER.fullmatch(part)


def _finding(field: str, fault: Mapping[str, Any]) -> _Finding:
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "json_invalid":
        where = re.search(r"line \d+ column \d+", context["error"])
        return _Finding("", f"is not valid JSON: see {where[0] if where else f'character {int(field) + 1}'}")
    if kind.startswith("union_tag") or kind == "model_attributes_type":
        is_model = field.startswith("model")
        if is_model or kind.startswith("union_tag"):
            choices = MODEL_NAMES if is_model else get_args(JobKind)
            name = f"{field}.name" if kind == "union_tag_not_found" else field
            return _Finding(name if is_model else "kind", forms=tuple(map(quote, choices)))
    if kind == "literal_error":
        return _Finding(field, forms=tuple(map(quote, re.findall("'(.*?)'", context["expected"]))))
    if kind == "value_error":  # one of our own
        return _Finding(field, f": {context['error']}")
    if kind not in _COMPLAINTS and kind.endswith(("_type", "_parsing", "_from_float")):
        return _Finding(field, forms=(_TYPES.get(kind.partition("_")[0], "of another type"),))
    return _Finding(field, _COMPLAINTS.get(kind) or _limit(kind, context))


def _limit(kind: str, context: Mapping[str, Any]) -> str:
    for name in _BOUNDS.keys() & context.keys():
        return f"must be {_BOUNDS[name]} {context[name]:,.16g}"
    if kind == "too_short":
        return f"needs at least {counted(context['min_length'], 'item')}"
    if "max_length" in context:
        return f"may have at most {counted(context['max_length'], 'item' if kind == 'too_long' else 'character')}"
    if pattern := context.get("pattern"):
        if "http" in pattern:
            return "must be an address that begins with http:// or https://, in ASCII and with no spaces"
        return f"may not hold {'slashes or ' if '/' in pattern else ''}control characters"
    return "is not valid"
