"""The comparison plot: a panel for each metric, with a mark for each method on each case."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nrsfm.batch.summary import Group
from nrsfm.core.arrays import Array
from nrsfm.plotting.style import SERIES, WIDTH, label, place

# With more cases than this, each method gets one line that holds the marks of all cases.
MAX_CASES = 30
# More methods than this cannot be told apart; the tables have them all.
MAX_VARIANTS = 40
COLUMNS = 3
_MARKERS = "osD^vPX"
# In inches.
_CHARACTER = 0.056
_LEGEND_LINE = 0.125
_GAP = 0.25
_AXIS = 0.45


def draw_comparison(groups: Sequence[Group], metrics: Sequence[str]) -> Figure:
    """The groups hold every variant on every case."""
    members = defaultdict(list)
    for group in groups:
        members[group.method, group.parameters].append(group)
    series = list(members.values())[:MAX_VARIANTS]
    variants = [each[0].variant for each in series]
    cases = [", ".join(filter(None, [group.input, group.degradation])) for group in series[0]]
    numbers = np.arange(len(variants))[:, None]
    if len(cases) <= MAX_CASES:
        lines, line_height = cases, 0.12 + 0.05 * min(len(variants), 8)
        heights = np.arange(len(cases)) + 0.8 * ((numbers + 0.5) / len(variants) - 0.5)
    else:
        lines, line_height = variants, 0.25
        heights = numbers + np.linspace(-0.3, 0.3, len(cases))
    lines = [_shortened(line, 45) for line in lines]

    top = key_height(variants, WIDTH)
    left = 0.2 + _CHARACTER * max(map(len, lines))
    across, down = (WIDTH - left) / min(len(metrics), COLUMNS), line_height * len(lines) + _AXIS
    figure = Figure(figsize=(WIDTH, top + down * math.ceil(len(metrics) / COLUMNS)))
    for index, metric in enumerate(metrics):
        row, column = divmod(index, COLUMNS)
        axes = place(figure, left + column * across, top + row * down, across - _GAP, down - _AXIS)
        for number, each in enumerate(series):
            _draw_marks(axes, each, metric, heights[number], series_style(number))
        _frame(axes, metric, lines, named=column == 0)
    add_key(figure, [Line2D([], [], **series_style(n)) for n in range(len(variants))], variants)
    return figure


def key_height(names: Sequence[str], width: float) -> float:
    """Inches that `add_key` takes at the top of a figure."""
    return 0.15 + _LEGEND_LINE * math.ceil(len(names) / _key_columns(names, width))


def add_key(figure: Figure, marks: Sequence[Line2D], names: Sequence[str]) -> None:
    width = figure.get_figwidth()
    # A legend leaves out a name that starts with an underscore.
    shown = [f" {_shortened(name, int((width - 1) / _CHARACTER))}" for name in names]
    figure.legend(marks, shown, loc="upper center", ncols=_key_columns(names, width))


def _key_columns(names: Sequence[str], width: float) -> int:
    return min(len(names), max(1, int(width / (0.55 + _CHARACTER * max(map(len, names))))))


def _draw_marks(
    axes: Axes, groups: Sequence[Group], metric: str, heights: Array, style: dict[str, Any]
) -> None:
    spreads = [group.spread(metric) for group in groups]
    means = [spread.mean if spread else math.nan for spread in spreads]
    deviations = [(spread and spread.deviation) or 0.0 for spread in spreads]
    axes.errorbar(means, heights, xerr=deviations if any(deviations) else None, **style)


def _frame(axes: Axes, metric: str, lines: Sequence[str], named: bool) -> None:
    axes.set_xlabel(metric)
    right = 1.05 * max(axes.get_xlim()[1], 1e-12)
    axes.set(xlim=(-0.03 * right, right), ylim=(len(lines) - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=4)
    axes.set_yticks(range(len(lines)) if named else [], lines if named else [])
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    for line in range(0, len(lines), 2):
        axes.axhspan(line - 0.5, line + 0.5, color="0.95", linewidth=0, zorder=0)


def series_style(number: int) -> dict[str, Any]:
    colour, marker = SERIES[number % len(SERIES)], _MARKERS[number % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 3, "linestyle": "none"}


def _shortened(name: str, most: int) -> str:
    """Paths and grid points differ mostly at their ends, so the middle goes."""
    return label(name if len(name) <= most else f"{name[:12]}…{name[13 - most :]}", most)
