"""The figure of a sweep: a panel for each metric, with a curve for each method."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from nrsfm.batch.plot import COLUMNS, MAX_VARIANTS, add_key, key_height, series_style
from nrsfm.batch.sweeps import Sweep, Trials, all_converged, over_seeds
from nrsfm.plotting.style import WIDTH, label, logarithmic, place, short_numbers

# An axis whose ends differ by this factor is logarithmic.
_LOGARITHMIC = 30
_MOST_TICKS = 7
# In inches.
_HEIGHT, _LEFT, _RIGHT, _BELOW = 1.9, 0.6, 0.15, 0.4


def draw_sweep(sweep: Sweep, metrics: Sequence[str]) -> Figure:
    """With one metric, the figure is as wide as one column of a paper."""
    series = dict(list(sweep.series.items())[:MAX_VARIANTS])
    all_trials = [trials for points in series.values() for trials in points.values()]
    metrics = [m for m in metrics if any(over_seeds(t, m) for t in all_trials)] or metrics[:1]
    columns = min(len(metrics), COLUMNS)
    width = WIDTH / 2 if columns == 1 else WIDTH
    top, across = key_height(list(series), width), width / columns
    figure = Figure(figsize=(width, top + _HEIGHT * math.ceil(len(metrics) / COLUMNS)))
    styles: list[dict[str, Any]] = [
        series_style(number)
        | ({"linestyle": "--", "marker": ""} if None in at else {"linestyle": "-"})
        for number, at in enumerate(series.values())
    ]
    places = sorted({at for points in series.values() for at in points if at is not None})
    for index, metric in enumerate(metrics):
        row, column = divmod(index, COLUMNS)
        corner = column * across + _LEFT, top + row * _HEIGHT
        axes = place(figure, *corner, across - _LEFT - _RIGHT, _HEIGHT - _BELOW)
        drawn = [
            _draw(axes, points, places, metric, style)
            for points, style in zip(series.values(), styles, strict=True)
        ]
        axes.set(xlabel=label(sweep.key), ylabel=metric)
        _scale(axes, places, [mean for means in drawn for mean in means if not math.isnan(mean)])
    add_key(figure, [Line2D([], [], **style) for style in styles], list(series))
    return figure


def _draw(
    axes: Axes,
    points: dict[Any, Trials],
    places: list[float],
    metric: str,
    style: dict[str, Any],
) -> list[float]:
    """A curve of means in a band of one deviation. Hollow marks did not converge."""
    level = None in points
    xs = np.array([places[0], places[-1]] if level else sorted(points), dtype=float)
    trials = [points[None if level else x] for x in xs]
    spreads = [over_seeds(each, metric) for each in trials]
    means = np.array([spread.mean if spread else math.nan for spread in spreads])
    deviations = np.array([(spread and spread.deviation) or 0.0 for spread in spreads])
    axes.plot(xs, means, **style)
    if deviations.any():
        band = means - deviations, means + deviations
        axes.fill_between(xs, *band, color=style["color"], alpha=0.18, linewidth=0)
    hollow = ~np.array([all_converged(each) for each in trials])
    marks: dict[str, Any] = style | {
        "linestyle": "none",
        "marker": style["marker"] or "o",
        "markersize": 3.5,
    }
    axes.plot(xs[hollow], means[hollow], **marks, markerfacecolor="white", markeredgewidth=0.6)
    return means.tolist()


def _scale(axes: Axes, places: list[float], means: list[float]) -> None:
    if 0 < _LOGARITHMIC * places[0] <= places[-1]:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        ticks = places[:: math.ceil(len(places) / _MOST_TICKS)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    else:
        axes.locator_params(axis="x", nbins=5, integer=all(x == int(x) for x in places))
    if means and 0 < _LOGARITHMIC * min(means) <= max(means):
        logarithmic(axes)
    else:
        axes.set_ylim(bottom=0)
        short_numbers(axes)
