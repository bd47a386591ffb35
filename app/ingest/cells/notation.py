"""What stands around a number's digits, or in their place: signs, currencies, per cent, dashes, yes and no."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.stats.arrays import Array
from app.storage.arrow import Column, encode, to_numpy

# Words for yes and for no. Those of one column must share a pair: "n" and "f" are categories.
_ANSWERS = [
    (set(yes.split()), set(no.split()))
    for yes, no in (
        ("t", "f"),
        ("yes y", "no n"),
        ("ja j wahr", "nein nee nej n falsch"),
        ("oui vrai", "non faux"),
        ("sí sì si verdadero vero", "no falso"),
        ("sim verdadeiro", "não nao falso"),
    )
]
_WORDS = sorted({word for pair in _ANSWERS for words in pair for word in words})
_CODES = (
    "usd|eur|gbp|jpy|cny|rmb|inr|chf|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|ron|rub|uah|try|brl|mxn|ars|clp|cop|zar|ngn|"
    "krw|hkd|sgd|twd|thb|idr|myr|php|vnd|ils|aed|sar|kr|zł|kč|lei|fr|sfr|rs|rp|rm"
)
_SYMBOL = r"[a-z]{0,2}\p{Sc}|[円元원]"
_SAME_CURRENCY = {"$": "usd", "us$": "usd", "€": "eur", "£": "gbp", "₹": "inr", "rs": "inr", "fr": "chf", "zł": "pln"}
# A code needs a space before the digits, as "fr1" is a label.
_AMOUNT = (
    rf"^(?P<before>(?:[-+(% ]|{_SYMBOL}|(?:{_CODES}) ){{0,6}})(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?)"
    rf"(?P<after>(?:[-)% ]|{_SYMBOL}|{_CODES}){{0,6}})$"
)
_DASH = rf"^({_SYMBOL}|{_CODES})? *--? *({_SYMBOL}|{_CODES})?$"


def answers(texts: Column, others: Array) -> tuple[Array, Array]:
    """Return which texts are a word for yes, and which for no. `others` marks what may stand beside such words."""
    is_word = to_numpy(pc.is_in(texts, pa.array(_WORDS)))
    if is_word.any() and (is_word | others).all():
        found = set(texts.filter(is_word).to_pylist())
        for yes, no in _ANSWERS:
            if found <= yes | no:
                is_yes = to_numpy(pc.is_in(texts, pa.array(sorted(yes))))
                return is_yes, is_word & ~is_yes
    return np.zeros(len(texts), bool), np.zeros(len(texts), bool)


def strip_notation(texts: Column) -> tuple[Column, Array, dict[str, Array]]:
    """Return each amount's bare digits, their divisor, and which texts have each notation. Other text stays."""
    tidy = pc.replace_substring_regex(texts, r"[\x{a0}\x{202f}\x{2009}]", " ")
    tidy = pc.replace_substring_regex(tidy, r"[\x{2010}-\x{2015}\x{ff0d}]", "-")
    tidy = pc.replace_substring_regex(tidy, r"(\d)[.,]--?", r"\1")  # 12.– is a whole amount, not a negative one
    tidy = pc.replace_substring_regex(tidy, r"(fr|rs|kr|rp)\.", r"\1 ")
    dash = to_numpy(pc.match_substring_regex(tidy, _DASH))
    parts = pc.extract_regex(tidy, _AMOUNT)
    before, digits, after = parts.flatten()
    codes, patterns = encode(pc.binary_join_element_wise(before, after, "#"))
    meanings = [*map(_meaning, patterns.to_pylist()), (0, [])]
    divisor = np.array([each for each, _ in meanings])[codes]
    notations = {
        name: np.array([name in own for _, own in meanings])[codes]
        for name in {name for _, own in meanings for name in own}
    }
    bare = pc.if_else(dash, "0", pc.if_else(divisor != 0, digits, texts))
    return bare, np.where(divisor == 0, 1, divisor), notations | {"dash": dash}


def _meaning(pattern: str) -> tuple[int, list[str]]:
    """Return the divisor (0 if it makes no sense) and the notations of a pattern such as "($#)"."""
    signs = re.sub(r"[^-+()#]", "", pattern)
    units = [*{_SAME_CURRENCY.get(unit, unit) for unit in re.findall(r"[^-+()# ]+", pattern)}]
    if signs not in ("#", "+#", "-#", "#-", "(#)") or len(units) > 1:
        return 0, []
    notations = {"#-": ["trailing minus"], "(#)": ["brackets"]}.get(signs, [])
    if units:
        notations.append(f"unit {units[0]}")
    return (1 if signs in ("#", "+#") else -1) * (100 if units == ["%"] else 1), notations
