"""The charts of a fit: the data with the fitted curve, and the residuals below."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.output.report.charts import Axis, Chart, Tick, band_path, line_path, round_up
from ccpa_dsl.output.report.wording import figure, short_name, shortened
from ccpa_dsl.statistics.curves import LEVEL, Curve, find_curves, is_logarithmic
from ccpa_dsl.statistics.estimates import Estimates
from ccpa_dsl.statistics.residuals import find_residuals

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_PANELS = 6
_LARGE, _SMALL = (800, 280, 80), (370, 160, 50)
"""The width, and the heights of the fit and of the residuals."""
_TICK_SPACING = 80, 40
_DENSE = 300
"""More points than this are drawn small, and without error bars."""
_POINTS = 3000
"""Of more points than this, one in each cell of a grid is drawn, so that no outlier is lost."""


class FitPanel(NamedTuple):
    title: str
    fit: Chart
    residuals: Chart


def panels(problem: Problem, x: Floats, estimates: Estimates | None) -> tuple[list[FitPanel], str]:
    """The panels, and a few words on whatever they leave out."""
    curves, count = find_curves(problem, x, _PANELS, estimates)
    curves = [curve for curve in curves if np.isfinite(curve.fitted).all()]
    drawn = [
        FitPanel(
            _title(problem, curve) * (count > 1),
            *_charts(curve, *(_SMALL if count > 1 else _LARGE)),
        )
        for curve in curves
    ]
    choice = f"{len(drawn)} of {figure(count)} fits, evenly spaced from the worst to the best."
    residuals = find_residuals(problem, rooted=True)
    unseen = "Points that no variable affects are not drawn." * bool(residuals and residuals.folded)
    banded = any(panel.fit.paths.get("band") for panel in drawn)
    barred = any(panel.fit.paths.get("bars") for panel in drawn)
    remarks = (
        choice * (count > len(drawn)),
        f"The band holds the true curve at each point with {LEVEL:.0%} confidence." * banded,
        "The bars are the stated errors." * barred,
        unseen,
    )
    return drawn, " ".join(filter(None, remarks))


def _title(problem: Problem, curve: Curve) -> str:
    names = shortened(curve.label) or curve.y_label
    if not curve.label and curve.variable >= 0:
        names = f"The fit of {short_name(problem, curve.variable)}"
    return f"{names}: rms residual {np.sqrt(np.mean((curve.observed - curve.fitted) ** 2)):.3g}"


def _charts(curve: Curve, width: int, height: int, strip: int) -> tuple[Chart, Chart]:
    across = Axis(curve.x, width, _TICK_SPACING[0], is_logarithmic(curve.x))
    line_x, line_y = curve.line
    known = np.concatenate([curve.observed, curve.fitted])
    near = np.abs(line_y - known.mean()) <= 2 * np.ptp(known)  # the line may pass through a pole
    reach = np.full(len(line_y), np.nan) if curve.band is None else curve.band
    band = line_y + np.outer([-1, 1], np.where(near, reach, np.nan))
    errors = np.zeros(0) if curve.errors is None or len(curve.x) > _DENSE else curve.errors
    bars = curve.observed[: len(errors)] + np.outer([-1, 1], errors)
    seen = band[np.abs(band - known.mean()) <= np.ptp(known)]
    up = Axis(np.concatenate([known, line_y[near], seen, *bars]), height, _TICK_SPACING[1])
    x, misses = across(curve.x), curve.observed - curve.fitted
    paths = {
        "band": band_path(across(line_x), *(height - up(band)).clip(0, height)),
        "bars": _bars(x, *(height - up(bars))),
        **_dots(x, height - up(curve.observed)),
    }
    paths["fitted"] = line_path(across(line_x), np.where(near, height - up(line_y), np.nan))
    label = shortened(curve.y_label)
    fit = Chart(paths, "", [], label, up.ticks(downwards=True), width, height)
    most = round_up(float(np.abs(misses).max()) or 1.0)
    paths = {"zero": f"M0 {strip / 2}H{width}", **_dots(x, (1 - misses / most) * strip / 2)}
    ticks = [Tick(0, f"{most:g}"), Tick(strip / 2, "0"), Tick(strip, f"{-most:g}")]
    label = shortened(curve.x_label)
    return fit, Chart(paths, label, across.ticks(), "residual", ticks, width, strip)


def _bars(x: Floats, low: Floats, high: Floats) -> str:
    ends = zip(x, low, high, strict=False)
    return "".join(f"M{at - 3:.1f} {a:.1f}h6h-3V{b:.1f}h-3h6" for at, a, b in ends)


def _dots(x: Floats, y: Floats) -> dict[str, str]:
    points, cell = np.round(x, 1) + 1j * np.round(y, 1), 1.0
    while len(points) > _POINTS:
        points, cell = points[np.unique(np.round(points / cell), return_index=True)[1]], 1.5 * cell
    style = "dots" if len(x) <= _DENSE else "dots dense"
    return {style: "".join(f"M{point.real:g} {point.imag:g}h0" for point in points.tolist())}
