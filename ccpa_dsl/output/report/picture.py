"""The interaction matrix as an SVG or PNG picture. Needs matplotlib."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter

from ccpa_dsl.base.errors import printable
from ccpa_dsl.output.report.groups import headline
from ccpa_dsl.output.report.matrix import SHADES, Panel, panels, shades_used

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_SIDE = 250
"""Each cell then gets about three pixels."""


def draw(problem: Problem, file: BinaryIO, kind: str, maker: str) -> None:
    """Write the picture as `kind`, "svg" or "png", with `maker` in its metadata."""
    drawn = panels(problem, _SIDE)
    style = rc_context({"text.parse_math": False, "text.usetex": False, "svg.hashsalt": maker})
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=(6.2 * len(drawn), 6.8), layout="constrained")
        figure.suptitle(printable(f"{problem.source.name[-40:]}\n{headline(problem)}"))
        for axes, panel in zip(
            figure.subplots(1, len(drawn), squeeze=False)[0], drawn, strict=True
        ):
            _draw_panel(axes, panel, titled=len(drawn) > 1)
        keys = [Patch(fc=s.colour, ec="#8894a0", label=s.meaning) for s in shades_used(drawn)]
        figure.legend(handles=keys, loc="outside lower center", ncols=2 * len(drawn), frameon=False)
        metadata = {"Creator": maker, "Date": None} if kind == "svg" else {"Software": maker}
        figure.savefig(file, format=kind, dpi=150, metadata=metadata)


def _draw_panel(axes: Axes, panel: Panel, *, titled: bool) -> None:
    edge = panel.size + 0.5
    colours = ListedColormap([shade.colour for shade in SHADES])
    axes.imshow(
        panel.cells,
        colours,
        vmin=0,
        vmax=len(SHADES) - 1,
        interpolation="none",
        extent=(0.5, edge, edge, 0.5),
    )
    if titled:
        axes.set_title(panel.title, fontsize="medium")
    for axis, turn in ((axes.xaxis, 90 * (sum(map(len, panel.names)) > 40)), (axes.yaxis, 0)):
        if not panel.names:
            axis.set_major_formatter(EngFormatter(sep="") if panel.size > 9999 else "{x:.0f}")
            continue
        size = "medium" if panel.size <= 20 else "x-small"
        axis.set_ticks(np.arange(1, edge), panel.names, rotation=turn, fontsize=size)
        axis.set_ticks(np.arange(0.5, edge), minor=True)
        axis.grid(which="minor", color="white", linewidth=1.5)
        axis.set_tick_params(which="both", length=0)
