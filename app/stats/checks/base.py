"""What every test returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

CheckName = Literal["sample_ratio", "balance", "attrition", "comparability", "parallel_trends", "stability"]
Status = Literal["pass", "fail", "not_applicable"]

LEVEL = 0.05
# In standard deviations. A smaller gap is rounding, even where the outcome has no noise at all.
RESOLUTION = 1e-3
# In standard deviations. A smaller violation is called small, however significant.
SMALL = 0.05


@dataclass(frozen=True)
class Check:
    name: CheckName
    status: Status
    message: str
    statistic: float | None = None
    p_value: float | None = None
    size: float | None = None
    details: list[dict[str, Any]] = field(default_factory=list)


def status_of(p_value: float, level: float = LEVEL) -> Status:
    return "fail" if p_value < level else "pass"


def bonferroni(p_values: Iterable[float]) -> float:
    """One p-value for many tests, valid however they depend on each other."""
    listed = list(p_values)
    return min(1.0, float(min(listed)) * len(listed))


def in_words(size: float) -> str:
    return f"{size:.2g} standard deviations{', which is small' if size < SMALL else ''}"
