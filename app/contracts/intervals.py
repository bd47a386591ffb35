"""Billing intervals, in their usual spellings."""

import re

DAYS_IN = {"day": 1, "week": 7, "month": 30.4375, "quarter": 3 * 30.4375, "year": 365.25}
_NOUNS = {
    "day": "d|days?|daily",
    "week": "w|wks?|weeks?|weekly",
    "month": "m|mo|mos|mon|mths?|mthly|months?|monthly",
    "quarter": "q|qtrs?|qtrly|quarters?|quarterly",
    "year": "y|yrs?|years?|yearly|annual|annually|annum",
}
_PHRASES = {
    r"fortnight(ly)?|bi ?weekly": "2 weeks",
    r"(semi|half|bi) ?(annual(ly)?|year(ly)?)": "6 months",
    r"bi ?monthly": "2 months",
    **{word: str(number) for number, word in enumerate(("one", "two", "three", "four"), 1)},
    "six": "6",
    "twelve": "12",
}
_SAME = {"7 days": "week", "3 months": "quarter", "12 months": "year", "4 quarters": "year"}
_ONE_OFF = r"one ?(off|time)|once|single|life ?time|none|na|free|trial|extras?|add ?ons?|refunds?"


def read_interval(text: str) -> str | None:
    """Return `month` for "Monthly", "P1M" or "pro_monthly", `4 weeks` for "4w", or None for no one interval."""
    words = re.sub(r"^p(?=\d)", "", _words(text))
    for phrase, meaning in _PHRASES.items():
        words = re.sub(rf"\b(?:{phrase})\b", meaning, words)
    found = set()
    for noun, spellings in _NOUNS.items():
        for match in re.finditer(rf"\b(?:(\d+) ?)?({spellings})\b", words):
            is_part = match[0] != words
            if is_part and len(match[0]) == 1:  # as in "size m"
                continue
            # In "tier 2 monthly" the number counts no months.
            count = 1 if is_part and match[2].endswith(("ly", "annual")) else int(match[1] or 1)
            if not 0 < count < 1000:
                return None
            name = noun if count == 1 else f"{count} {noun}s"
            found.add(_SAME.get(name, name))
    return found.pop() if len(found) == 1 else None


def is_one_off(text: str) -> bool:
    """Tell whether a plan's label says that the payment does not recur."""
    return bool(re.search(rf"\b({_ONE_OFF})\b", _words(text)))


def interval_days(interval: str) -> float:
    """Of an interval as `read_interval` spells it."""
    count, _, noun = interval.rpartition(" ")
    return int(count or 1) * DAYS_IN[noun.removesuffix("s")]


def _words(text: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()).strip()
