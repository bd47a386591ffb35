"""Panels as SVG. Labels are plain text, and every series differs by line or marker as well as by colour."""

import io
import math
import re
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.report.words import printable
from app.stats.arrays import Array

Axes = Any  # matplotlib is imported only to draw, as it takes a second

INK, ACCENT, MUTED, ALERT = "#1c2430", "#0b5cad", "#667085", "#b4470a"
SERIES = [
    {"color": color, "marker": marker, "linestyle": line}
    for color, marker, line in zip(
        ["#7b3fa0", "#00795c", "#9a6700", "#c0397b", "#4b5563", "#0b5cad"] * 4,
        list("s^vP*Xph<>8") * 3,
        [":", "-.", "--", (0, (5, 1, 1, 1, 1, 1))] * 6,
        strict=False,
    )
]
WIDE, NARROW = 8.6, 3.9  # inches
_STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceef2",
    "text.color": INK,
    "legend.frameon": False,
    "lines.markersize": 4.5,
}
_LOCK = threading.Lock()  # matplotlib's settings are global


@dataclass(frozen=True)
class Panel:
    title: str
    draw: Callable[[Axes], None]
    height: float = 3.3  # inches, without the title and the legend


def figures(items: Iterable[Any], name: str | None = None) -> Array:
    """One field of each item; NaN where it does not exist, or is too large to draw."""
    values = np.array([getattr(item, name) if name else item for item in items], float)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=4, placeholder=" …")


def svg(panels: Sequence[Panel], width: float = WIDE) -> str:
    """The panels, one under another."""
    import matplotlib
    from matplotlib.figure import Figure

    out, columns = io.StringIO(), 3 if width == WIDE else 1
    salt = {"svg.hashsalt": f"{width}{panels[0].title}"}
    with _LOCK, matplotlib.rc_context(_STYLE | salt), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the reader's fonts draw the text, not ours
        figure, heights = Figure(layout="constrained"), []
        grid = figure.add_gridspec(len(panels), 1)
        for row, panel in enumerate(panels):
            part = figure.add_subfigure(grid[row, 0])
            axes, title = part.subplots(), wrapped(panel.title, int(width * 10))
            panel.draw(axes)
            part.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=10)
            handles, labels = axes.get_legend_handles_labels()
            if handles:
                part.legend(handles, labels, loc="outside lower left", ncols=columns, handlelength=2.8)
            text_lines = title.count("\n") + 1 + math.ceil(len(handles) / columns)
            heights.append(panel.height + 0.2 * text_lines)
        grid.set_height_ratios(heights)
        figure.set_size_inches(width, sum(heights))
        figure.savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return out.getvalue()[out.getvalue().index("<svg") :]


def inline_svg(panel: Panel, width: float) -> str:
    """For a page, which needs no namespaces, and in which groups' ids would repeat."""
    opening, rest = svg([panel], width).split(">", 1)
    return re.sub(r" xmlns\S+|(?<=<svg) ", " ", opening) + ">" + re.sub(r'<g id="[^"]*"', "<g", rest)
