"""Draw the experiments' tables, with a column of panels for each density."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import datasets
from .experiments import Row

_STYLES = {"KDE": ":", "SKDE": "--", "graph": "-"}


def _distinct(rows: Sequence[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _where(rows: Sequence[Row], **keys: Any) -> list[Row]:
    return [row for row in rows if keys.items() <= row.items()]


def maps(rows: Sequence[Row]) -> Figure:
    """A row of panels for each method, on one colour scale. The 16 labels are ringed."""
    methods = _distinct(rows, "method")
    values = [row["value"] for row in rows]
    figure = Figure((9.5, 2.8 * len(methods)), layout="compressed")
    panels = figure.subplots(len(methods), 3, sharex=True, sharey=True)
    levels = np.linspace(min(values), max(values), 21)
    for (i, j), panel in np.ndenumerate(panels):
        field = [row["value"] for row in _where(rows, method=methods[i], density=datasets.NAMES[j])]
        axis = np.linspace(0, 1, round(len(field) ** 0.5))
        shading = panel.contourf(axis, axis, np.reshape(field, (len(axis), -1)).T, levels)
        panel.scatter(*datasets.labels()[0].T, 18, facecolors="none", edgecolors="red", clip_on=False)
        panel.set(title=f"{datasets.NAMES[j]}, {methods[i]}", aspect="equal", xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    figure.colorbar(shading, ax=panels, shrink=0.6, format="%.2f")
    return figure


def curves(rows: Sequence[Row], x: str, ys: Sequence[str], colour: str = "method") -> Figure:
    """A row of log-log panels for each of ``ys``. A line's style shows the method."""
    figure = Figure((11, 0.4 + 3 * len(ys)), layout="constrained")
    panels = figure.subplots(len(ys), 3, sharex=True, sharey="row", squeeze=False)
    for (i, j), panel in np.ndenumerate(panels):
        for number, value in enumerate(_distinct(rows, colour)):
            for method, style in _STYLES.items():
                if line := _where(_where(rows, density=datasets.NAMES[j], method=method), **{colour: value}):
                    name = method if colour == "method" else f"{method}, {colour} = {value:,}"
                    points = [row[x] for row in line], [row[ys[i]] for row in line]
                    panel.loglog(*points, style, marker=".", color=f"C{number}", label=name)
        panel.set(title=datasets.NAMES[j] * (i == 0), xlabel=x, ylabel=ys[i].replace("_", " "))
        panel.tick_params(which="minor", labelbottom=False)
        panel.grid(alpha=0.3)
        panel.label_outer()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
