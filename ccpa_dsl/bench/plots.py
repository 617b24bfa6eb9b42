"""Semi-log convergence plots, like figures 1 to 5 of the paper. Needs matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.atomic import atomic_open
from ccpa_dsl.bench.published import EVALUATIONS, published_means
from ccpa_dsl.bench.records import RunRecord

FLOOR = 1e-16
"""Smaller errors are drawn here, since a logarithmic axis has no 0."""

COLOURS = {"ccpa": "#0072b2", "ccr": "#d55e00", "auto": "#009e73"}
_LINES = {"ccpa": "-", "ccr": ":", "auto": "--"}
_POINTS = 400


def write_convergence(path: Path, methods: Mapping[str, Sequence[RunRecord]]) -> None:
    """A picture of each method's runs on one function."""
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    draw_convergence(figure.subplots(), methods)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    with atomic_open(path) as file:
        figure.savefig(file, format="png", dpi=120)


def draw_convergence(axes: Axes, methods: Mapping[str, Sequence[RunRecord]]) -> None:
    """The mean error of each method, in a band from its best run to its worst."""
    first = next(iter(methods.values()))[0]
    budget, lowest = first.conditions.max_evals, np.inf
    counts = np.linspace(1, budget, _POINTS)
    for method, runs in methods.items():
        errors = _errors(runs, counts)
        lowest = min(lowest, errors.min())
        label = f"{method}, mean of {len(runs)} runs" if len(runs) > 1 else f"{method}, 1 run"
        colour = COLOURS[method]
        axes.plot(counts, errors.mean(0), _LINES[method], color=colour, linewidth=2, label=label)
        axes.fill_between(counts, errors.min(0), errors.max(0), color=colour, alpha=0.15, lw=0)
    if budget >= EVALUATIONS and first.conditions.data == "official":
        lowest = min(lowest, _mark_published(axes, first.function, list(methods)))
    axes.set_yscale("log")
    axes.set_title(f"{first.function}, {first.conditions.label}", fontsize="medium")
    axes.set_xlabel("evaluations")
    axes.set_ylabel("error" if lowest > FLOOR else f"error (cut off at {FLOOR:g})")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.25)


def _errors(runs: Sequence[RunRecord], counts: Floats) -> Floats:
    return np.maximum([[run.error_at(count) for count in counts] for run in runs], FLOOR)


def _mark_published(axes: Axes, function: str, methods: Sequence[str]) -> float:
    """Mark the paper's means for those of `methods` that it has, and return the lowest."""
    means, lowest = published_means(function), np.inf
    for method in methods:
        if (name := method.upper()) in means:
            mean, label = max(means[name], FLOOR), f"the paper's {name}"
            axes.plot(EVALUATIONS, mean, "o", color=COLOURS[method], mfc="white", label=label)
            lowest = min(lowest, mean)
    return lowest
