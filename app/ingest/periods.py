"""What the labels of a period column mean."""

import re

from app.errors import InvalidError
from app.ingest.limits import MAX_PERIODS
from app.ingest.source import Sighting

_NUMBER = re.compile(r"[-+]?\d{1,15}(?=([.,]0*)?$)")


def number_periods(labels: dict[str, Sighting]) -> dict[str, int]:
    numbers = {}
    for label, sighting in sorted(labels.items(), key=lambda item: item[1]):
        match = _NUMBER.match(label)
        if not match:
            raise InvalidError("invalid_period", f"{sighting} is not a period. Use whole numbers.")
        numbers[label] = int(match.group())
        if abs(numbers[label]) > MAX_PERIODS:
            raise InvalidError(
                "limit_exceeded",
                f"{sighting} is past the limit of {MAX_PERIODS:,} periods. Count from 1, the first under treatment.",
            )
    return numbers
