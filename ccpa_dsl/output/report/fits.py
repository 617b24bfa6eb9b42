"""The charts of a fit: the data with the fitted curve, and the residuals below."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.output.report.charts import Chart, Tick, round_up
from ccpa_dsl.output.report.wording import figure, short_name, shortened
from ccpa_dsl.statistics.curves import Curve, find_curves, is_logarithmic
from ccpa_dsl.statistics.residuals import find_residuals

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

_PANELS = 6
_LARGE, _SMALL = (800, 280, 80), (370, 160, 50)
"""The width, and the heights of the fit and of the residuals."""
_TICK_SPACING = 80, 40
_MARGIN = 0.05
_POINTS = 3000
"""Of more points than this, one in each cell of a grid is drawn, so that no outlier is lost."""


class FitPanel(NamedTuple):
    title: str
    fit: Chart
    residuals: Chart


def panels(problem: Problem, x: Floats) -> tuple[list[FitPanel], str]:
    """The panels, and a few words on whatever they leave out."""
    curves, count = find_curves(problem, x, _PANELS)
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
    return drawn, f"{choice * (count > len(drawn))} {unseen}".strip()


class _Axis:
    """Takes values to a length in pixels."""

    def __init__(
        self, values: Floats, length: int, spacing: int, logarithmic: bool = False
    ) -> None:
        self._logarithmic, self._length, self._count = logarithmic, length, max(length / spacing, 2)
        values = np.log10(values) if logarithmic else values
        low, high = float(values.min()), float(values.max())
        flat = high - low <= 1e-12 * abs(high)
        margin = _MARGIN * ((abs(high) or 1) if flat else high - low)
        self._low, self._high = low - margin, high + margin

    def __call__(self, values: Floats) -> Floats:
        return self._scaled(np.log10(values) if self._logarithmic else values)

    def ticks(self, *, downwards: bool = False) -> list[Tick]:
        rough = (self._high - self._low) / self._count
        step = round_up(max(0.8 * rough, self._logarithmic))
        values = step * np.arange(math.ceil(self._low / step), self._high / step, dtype=np.float64)
        digits = max(6, math.ceil(math.log10(max(abs(self._low), abs(self._high)) / step)) + 1)
        places = self._length - self._scaled(values) if downwards else self._scaled(values)
        labels = (f"{10**v:g}" if self._logarithmic else f"{v:.{digits}g}" for v in values)
        return [Tick(at, label) for at, label in zip(places.tolist(), labels, strict=True)]

    def _scaled(self, values: Floats) -> Floats:
        return (values - self._low) / (self._high - self._low) * self._length


def _title(problem: Problem, curve: Curve) -> str:
    names = (
        curve.y_label if curve.variable < 0 else f"The fit of {short_name(problem, curve.variable)}"
    )
    return f"{names}: rms residual {np.sqrt(np.mean((curve.observed - curve.fitted) ** 2)):.3g}"


def _charts(curve: Curve, width: int, height: int, strip: int) -> tuple[Chart, Chart]:
    across = _Axis(curve.x, width, _TICK_SPACING[0], is_logarithmic(curve.x))
    line_x, line_y = curve.line
    known = np.concatenate([curve.observed, curve.fitted])
    near = np.abs(line_y - known.mean()) <= 2 * np.ptp(known)  # the line may pass through a pole
    up = _Axis(np.concatenate([known, line_y[near]]), height, _TICK_SPACING[1])
    x, misses = across(curve.x), curve.observed - curve.fitted
    paths = _dots(x, height - up(curve.observed))
    paths["fitted"] = _line(across(line_x), np.where(near, height - up(line_y), np.nan))
    label = shortened(curve.y_label)
    fit = Chart(paths, "", [], label, up.ticks(downwards=True), width, height)
    reach = round_up(float(np.abs(misses).max()) or 1.0)
    paths = {"zero": f"M0 {strip / 2}H{width}", **_dots(x, (1 - misses / reach) * strip / 2)}
    ticks = [Tick(0, f"{reach:g}"), Tick(strip / 2, "0"), Tick(strip, f"{-reach:g}")]
    label = shortened(curve.x_label)
    return fit, Chart(paths, label, across.ticks(), "residual", ticks, width, strip)


def _dots(x: Floats, y: Floats) -> dict[str, str]:
    points, cell = np.round(x, 1) + 1j * np.round(y, 1), 1.0
    while len(points) > _POINTS:
        points, cell = points[np.unique(np.round(points / cell), return_index=True)[1]], 1.5 * cell
    style = "dots" if len(x) <= 300 else "dots dense"
    return {style: "".join(f"M{point.real:g} {point.imag:g}h0" for point in points.tolist())}


def _line(x: Floats, y: Floats) -> str:
    """A path through the points, which is broken where `y` is NaN."""
    kept = np.unique(np.linspace(0, len(x) - 1, _POINTS).astype(np.intp))
    x, y = x[kept], y[kept]
    moves = np.where(np.isnan(np.append(np.nan, y[:-1])), "M", "L")
    steps = zip(moves.tolist(), x.tolist(), y.tolist(), strict=True)
    return "".join(f"{move}{a:.1f} {b:.1f}" for move, a, b in steps if not math.isnan(b))
