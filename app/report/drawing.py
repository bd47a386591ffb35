"""Panels as SVG: axes, titles and legends around the marks."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from unicodedata import east_asian_width

from app.report.figures import printable
from app.report.marks import GRID, INK, MUTED, Rule, Scale, Series, exists

WIDE, NARROW = 820, 358  # pixels
LINE = 17  # of text
LETTER = 7.4  # a generous mean width, as the reader's fonts draw the text

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    is_whole: bool = False
    is_percent: bool = False
    named: Ticks = field(default_factory=list)  # in place of round numbers

    def ticks(self, most: int) -> Ticks:
        """Place ticks at multiples of 1, 2 or 5 times a power of ten."""
        if self.named:
            return self.named
        least = max((self.high - self.low) / most, int(self.is_whole))
        power = 10.0 ** math.floor(math.log10(least))
        step = next(each * power for each in (1, 2, 5, 10) if each * power >= least)
        values = [each * step for each in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        return [(each, f"{100 * each:,.7g}%" if self.is_percent else f"{each:,.7g}") for each in values]


def axis_around(label: str, values: Iterable[float | None], is_percent: bool = False) -> Axis:
    """Return an axis that holds these values and zero."""
    known = [0, *(each for each in values if each is not None and exists(each))]
    low, high = min(known), max(known)
    margin = 0.07 * (high - low) if high - low > 1e-100 else 1
    return Axis(label, low - margin, high + margin, is_percent=is_percent)


@dataclass(frozen=True)
class Panel:
    title: str
    places: Axis
    values: Axis
    marks: Sequence[Series | Rule]
    is_sideways: bool = False  # the places are named rows
    metric: int = 0  # which of a readout's it shows


def svg(panels: Sequence[Panel], width: int = WIDE, standalone: bool = True) -> str:
    """Draw the panels, one under another."""
    parts, top = [], 0.0
    for panel in panels:
        page = _Page(width)
        page.draw(panel)
        parts.append(f'<g transform="translate(0 {top:g})">{"".join(page.parts)}</g>')
        top += page.y + 12
    title = escape(printable("; ".join(each.title for each in panels) or "No plot"))
    spoken = escape(printable("; ".join(f"{each.title}. {each.values.label}" for each in panels)))
    namespace = 'xmlns="http://www.w3.org/2000/svg" ' if standalone else ""
    return (
        f'<svg {namespace}width="{width}" height="{top:g}" viewBox="0 0 {width} {top:g}" role="img" fill="none" '
        f'font-family="system-ui, sans-serif" font-size="12.5" stroke-linejoin="round" aria-label="{spoken}">'
        f'<title>{title}</title><rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>'
    )


def _text_width(text: str) -> float:
    return LETTER * sum(1.8 if east_asian_width(each) in "WF" else 1.25 if each.isupper() else 1 for each in text)


def _wrapped(text: str, width: float, most: int = 3) -> list[str]:
    letters = max(8, int(width * len(text) / (_text_width(text) or 1) + 0.01))
    return textwrap.wrap(printable(text), letters, max_lines=most, placeholder="…")


class _Page:
    """One panel, written from the top down."""

    def __init__(self, width: int) -> None:
        self.width, self.y = width, 4.0
        self.parts: list[str] = []

    def draw(self, panel: Panel) -> None:
        self._paragraph(panel.title, f'fill="{INK}" font-weight="600" font-size="13.5"', 0.87)
        self._paragraph(panel.values.label, f'fill="{MUTED}"')
        self.y += 10
        along, across = self._row_axes(panel) if panel.is_sideways else self._upright_axes(panel)
        for mark in panel.marks:
            self.parts += mark.svg(along, across, panel.is_sideways)
        self._legend(panel)

    def _upright_axes(self, panel: Panel) -> tuple[Scale, Scale]:
        ticks = panel.values.ticks(7)
        left = 12 + max(_text_width(text) for _, text in ticks)
        right = self.width - 14 - max((each.shift for each in panel.marks if isinstance(each, Series)), default=0)
        bottom = self.y + (250 if self.width == WIDE else 200)
        along = Scale(panel.places.low, panel.places.high, left, right)
        across = Scale(panel.values.low, panel.values.high, bottom, self.y)
        for value, text in ticks:
            self.parts.append(f'<path d="M{left:g} {across(value):g}H{right:g}" stroke="{GRID}"/>')
            self._text(text, left - 6, across(value) + 4, f'fill="{MUTED}" text-anchor="end"')
        self._bottom_axis(panel.places, along, bottom, bottom)
        self.y += LINE
        self._text(panel.places.label, (left + right) / 2, self.y, f'fill="{MUTED}" text-anchor="middle"')
        return along, across

    def _row_axes(self, panel: Panel) -> tuple[Scale, Scale]:
        names = [_wrapped(text, 0.36 * self.width) for _, text in panel.places.named]
        left = 12 + max((_text_width(line) for lines in names for line in lines), default=0)
        bottom = self.y + len(names) * (10 + LINE * max(map(len, names)))
        along = Scale(panel.places.low, panel.places.high, self.y, bottom)
        across = Scale(panel.values.low, panel.values.high, left, self.width - 20)
        for (place, _), lines in zip(panel.places.named, names, strict=True):
            for index, line in enumerate(lines):
                y = along(place) + 4 + 14 * (index - (len(lines) - 1) / 2)
                self._text(line, left - 8, y, f'fill="{INK}" text-anchor="end"')
        self._bottom_axis(panel.values, across, self.y, bottom)
        return along, across

    def _bottom_axis(self, axis: Axis, scale: Scale, top: float, bottom: float) -> None:
        self.parts.append(f'<path d="M{scale.start:g} {bottom:g}H{scale.end:g}" stroke="{MUTED}"/>')
        self.y = bottom + LINE + 2
        room = 14 + max(_text_width(text) for _, text in axis.ticks(10))
        for value, text in axis.ticks(min(max(int((scale.end - scale.start) / room), 3), 12)):
            self.parts.append(f'<path d="M{scale(value):g} {top:g}V{bottom:g}" stroke="{GRID}"/>')
            self.parts.append(f'<path d="M{scale(value):g} {bottom:g}v4" stroke="{MUTED}"/>')
            x = min(scale(value), self.width - _text_width(text) / 2)
            self._text(text, x, self.y, f'fill="{MUTED}" text-anchor="middle"')

    def _legend(self, panel: Panel) -> None:
        x, self.y = float(self.width), self.y + 4
        for mark in panel.marks:
            lines = _wrapped(mark.label or "", self.width - 40, 2)
            if not lines:
                continue
            if x + 34 + _text_width(lines[0]) > self.width or len(lines) > 1:
                x, self.y = 4, self.y + LINE + 3
            wide, tall = Scale(0, 1, x, x + 24), Scale(0, 1, self.y + 3, self.y - 11)
            self.parts += mark.swatch().svg(*((tall, wide) if panel.is_sideways else (wide, tall)), panel.is_sideways)
            for index, line in enumerate(lines):
                self._text(line, x + 30, self.y + LINE * index, f'fill="{INK}"')
            self.y += LINE * (len(lines) - 1)
            x = x + 44 + _text_width(lines[0]) if len(lines) == 1 else self.width

    def _paragraph(self, text: str, attributes: str, share_of_width: float = 1) -> None:
        for line in _wrapped(text, share_of_width * (self.width - 8)):
            self.y += LINE
            self._text(line, 4, self.y, attributes)

    def _text(self, text: str, x: float, y: float, attributes: str) -> None:
        self.parts.append(f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{escape(text)}</text>')
