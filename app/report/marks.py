"""What a plot is made of, each as SVG. Series differ by line or marker as well as by colour."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

INK, ACCENT, MUTED, ALERT, GRID = "#1c2430", "#0b5cad", "#667085", "#b4470a", "#eceef2"
MARKERS = {
    "dot": "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "diamond": "m0-4.5l4.5 4.5-4.5 4.5-4.5-4.5z",
    "square": "m-3-3h6v6h-6z",
    "cross": "m-4-4l8 8m0-8l-8 8",
    "tick": "m0-9v18",
}

Values = Sequence[float | None]


def exists(value: float | None) -> bool:
    """Tell whether a value can be drawn. The span of larger ones would overflow."""
    return value is not None and abs(value) < 1e100


@dataclass(frozen=True)
class Scale:
    """From values to pixels. One beyond the axis stops at its end."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        share = min(max((value - self.low) / (self.high - self.low), 0), 1)
        return round(self.start + share * (self.end - self.start), 1)


@dataclass(frozen=True)
class Style:
    color: str
    width: float = 0  # of the line through the values; 0 for none
    dash: str = "none"
    marker: str | None = None
    is_hollow: bool = False

    def stroke(self, path: str, width: float | None = None) -> str:
        dash = self.dash if width is None else "none"
        return (
            f'<path d="{path}" stroke="{self.color}" stroke-width="{width or self.width}" stroke-dasharray="{dash}"/>'
        )


@dataclass(frozen=True)
class Series:
    """Values by place, as a line or points, with error bars or a band. A null leaves a gap."""

    label: str | None
    style: Style
    places: Sequence[float]
    values: Values = ()
    lowers: Values = ()
    uppers: Values = ()
    has_band: bool = False
    shift: float = 0  # pixels, to stand clear of another series

    def svg(self, along: Scale, across: Scale, sideways: bool) -> Iterator[str]:
        def at(place: float, value: float) -> str:
            x, y = f"{along(place) + self.shift:g}", f"{across(value):g}"
            return f"{y} {x}" if sideways else f"{x} {y}"

        style = self.style
        # Markers and bars that would run together give way to a line and a band.
        is_crowded = len(self.places) > 1 and abs(along(self.places[-1]) - along(self.places[0])) < 6 * len(self.places)
        for run in _runs(self.places, self.lowers, self.uppers):
            if (self.has_band or is_crowded) and len(run) > 1:
                outline = [*(at(place, low) for place, low, _ in run), *(at(place, up) for place, _, up in run[::-1])]
                yield f'<path d="M{" ".join(outline)}z" fill="{style.color}" fill-opacity=".15"/>'
            else:
                yield style.stroke("".join(f"M{at(place, low)} {at(place, up)}" for place, low, up in run), 1.3)
        for run in _runs(self.places, self.values):
            points = [at(*each) for each in run]
            if style.width or is_crowded:
                yield style.stroke(f"M{' '.join(points)}", None if style.width else 1.3)
            if len(run) == 1 or (style.marker and not is_crowded):
                yield _markers(style, points)

    def swatch(self) -> Self:
        """Return a small copy for the legend, on axes from 0 to 1."""
        places = [0, 1] if self.has_band or not self.style.marker else [0.5]
        lowers, uppers = ([end] * len(places) if self.lowers else [] for end in (0, 1))
        return replace(self, places=places, values=[0.5] * len(places), lowers=lowers, uppers=uppers, shift=0)

    @property
    def extent(self) -> list[float | None]:
        return [*self.values, *self.lowers, *self.uppers]


@dataclass(frozen=True)
class Rule:
    """A line right across the plot, at a value or at a place."""

    label: str | None
    style: Style
    value: float | None = None
    place: float | None = None

    def svg(self, along: Scale, across: Scale, sideways: bool) -> Iterator[str]:
        ends: list[tuple[float, float]] = []
        if self.place is not None:
            ends = [(along(self.place), end) for end in (across.start, across.end)]
        elif self.value is not None and exists(self.value):
            ends = [(end, across(self.value)) for end in (along.start, along.end)]
        if ends:
            yield self.style.stroke("M" + " ".join(f"{y:g} {x:g}" if sideways else f"{x:g} {y:g}" for x, y in ends))

    def swatch(self) -> Self:
        return replace(self, value=0.5) if self.place is None else replace(self, place=0.5)


def _markers(style: Style, points: list[str]) -> str:
    path = "".join(f"M{point}{MARKERS[style.marker or 'dot']}" for point in points)
    fill = "#fff" if style.is_hollow else style.color
    return f'<path d="{path}" fill="{fill}" stroke="{style.color}" stroke-width="1.5"/>'


def _runs(*columns: Values) -> Iterator[list[tuple[float, ...]]]:
    """Return the unbroken stretches of rows that have every value."""
    rows = (tuple(each for each in row if each is not None and exists(each)) for row in zip(*columns, strict=False))
    return (list(run) for size, run in groupby(rows, len) if size == len(columns))
