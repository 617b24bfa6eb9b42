"""The geometry of the report's charts, which its template draws as inline SVG."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccpa_dsl.base.arrays import Floats, Ints

WIDTH, HEIGHT = 800, 240
_STRIPS = 400
_MARGIN = 0.05
_VERTICES = 3000


class Tick(NamedTuple):
    at: float
    label: str


class Chart(NamedTuple):
    """Paths, by their class in the style sheet, in a box of `width` by `height`."""

    paths: dict[str, str]
    x_label: str
    x_ticks: list[Tick]
    y_label: str
    y_ticks: list[Tick]
    width: int = WIDTH
    height: int = HEIGHT


class Axis:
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


@np.errstate(over="ignore")
def convergence(history: Floats, sign: float) -> Chart | None:
    """The best value against evaluations, on a logarithmic axis. None if it never changed."""
    counts, values = history[np.isfinite(history[:, 1])].T
    if len(np.unique(values)) < 2:
        return None
    label = "best value"
    if sign < 0 or values.min() < 0 or values.max() / 100 < values.min():
        values, label = np.abs(values - values[-1]), "distance from the final value"
    exponents = np.log10(values[values > 0].clip(max=1e308))
    reaches_zero = len(exponents) < len(values)
    step = _round_step(max(np.ptp(exponents), 1) / 5)
    top = math.floor(exponents.max() / step + 1) * step
    bottom = (math.floor(exponents.min() / step) - reaches_zero) * step
    exponents = np.append(exponents, np.full(len(values) - len(exponents), bottom))
    x, y = counts / counts[-1] * WIDTH, (top - exponents) / (top - bottom) * HEIGHT
    steps = "".join(f"H{a:.1f}V{b:.1f}" for a, b in zip(x[1:], y[1:], strict=True))
    y_ticks = [
        Tick((top - e) / (top - bottom) * HEIGHT, "0" if reaches_zero and e == bottom else f"1e{e}")
        for e in range(bottom, top + 1, step)
    ]
    paths = {"curve": f"M{x[0]:.1f} {y[0]:.1f}{steps}"}
    return Chart(paths, "evaluations", _count_ticks(int(counts[-1])), label, y_ticks)


def positions(shares: Floats, places: Ints) -> Chart:
    """Where each variable lies in its box. With many, a strip spans the least to the greatest."""
    size = len(shares)
    strips = min(size, _STRIPS)
    starts = np.arange(strips) * size // strips
    width = WIDTH / strips
    y = (1 - shares) * HEIGHT
    paths = {}
    for name, chosen in (("free", places == 0), ("low", places == 1), ("high", places == 2)):
        tops = np.minimum.reduceat(np.where(chosen, y, np.inf), starts)
        bottoms = np.maximum.reduceat(np.where(chosen, y, -np.inf), starts)
        paths[name] = "".join(
            f"M{i * width:.1f} {tops[i] - 2:.1f}h{width:.1f}V{bottoms[i] + 2:.1f}h{-width:.1f}z"
            for i in np.flatnonzero(np.isfinite(tops))
        )
    y_ticks = [Tick(0, "upper"), Tick(HEIGHT / 2, "middle"), Tick(HEIGHT, "lower")]
    return Chart(paths, "variables, in order of declaration", _count_ticks(size), "", y_ticks)


def line_path(x: Floats, y: Floats) -> str:
    """A path through the points, which is broken where `y` is NaN."""
    kept = np.unique(np.linspace(0, len(x) - 1, _VERTICES).astype(np.intp))
    x, y = x[kept], y[kept]
    moves = np.where(np.isnan(np.append(np.nan, y[:-1])), "M", "L")
    steps = zip(moves.tolist(), x.tolist(), y.tolist(), strict=True)
    return "".join(f"{move}{a:.1f} {b:.1f}" for move, a, b in steps if not math.isnan(b))


def band_path(x: Floats, low: Floats, high: Floats) -> str:
    """The area between two lines, without the stretches in which either is NaN."""
    kept = np.unique(np.linspace(0, len(x) - 1, _VERTICES).astype(np.intp))
    edges = np.flatnonzero(np.diff(np.isfinite(low + high)[kept], prepend=False, append=False))
    runs = (kept[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))
    outlines = (
        zip(x[np.r_[run, run[::-1]]], np.r_[low[run], high[run[::-1]]], strict=True) for run in runs
    )
    return "".join("M" + "L".join(f"{a:.1f} {b:.1f}" for a, b in one) + "z" for one in outlines)


def cell_path(mask: NDArray[np.bool_]) -> str:
    """A path that covers the true cells of a grid, one rectangle for each run in a row."""
    rows, edges = np.nonzero(np.diff(mask, prepend=False, append=False))
    runs = zip(rows[::2], edges[::2], edges[1::2], strict=True)
    return "".join(f"M{start} {row}H{end}v1H{start}z" for row, start, end in runs)


def round_up(value: float) -> float:
    """The first of 1, 2 and 5 times a power of ten that is at least `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= value)


def _round_step(rough: float) -> int:
    return round(round_up(max(rough, 1)))


def _count_ticks(last: int) -> list[Tick]:
    step = _round_step(last / 6)
    return [Tick(count / last * WIDTH, f"{count:,}") for count in range(0, last + 1, step)]
