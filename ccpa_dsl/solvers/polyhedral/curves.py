"""Auxiliary variables `w = f(a*z + b)` of one function f, and the lines that bound them.

Where f is convex, tangents lie below it and the secant above; where it is concave, the other way
round. Elsewhere the lines from both ends with the extreme slopes enclose it. For a whole z, the
chord between two neighbouring values takes the place of a tangent, and is exact at both.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.analysis import duals
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Operand
from ccpa_dsl.ir.ops import OPS, Op
from ccpa_dsl.numerics.interval import SMALLEST_NORMAL, Interval

_STEEPEST = 1e7
"""A tangent this many times steeper than the one in the middle is moved inward."""
_INWARD = 1e-3
_ROUNDING = 1e-13
"""Each line is moved outward by this share of the numbers that went into it."""


class Lines(NamedTuple):
    """`side * (w - slope * z - height) >= 0`. A side of 0, or a NaN, means no line."""

    side: Floats
    slope: Floats
    height: Floats


class CurveShape(NamedTuple):
    """(boxes, n): the range of each argument `a*z + b`, and the curvature of f over it."""

    low: Floats
    high: Floats
    convexity: Floats
    """1 where convex, -1 where concave, else 0."""
    continuous: Bools

    def row(self, box: int) -> CurveShape:
        return CurveShape(*(field[box : box + 1] for field in self))  # type: ignore[arg-type]


class _Numbers:
    """The table's operations on plain arrays, for its derivative formulas."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return OPS[name].evaluate

    @staticmethod
    def may_lie_between(*_: Any) -> bool:
        return False


@dataclass(frozen=True)
class Curves:
    op: Op
    columns: Ints
    arguments: Ints
    a: Floats
    b: Floats
    exponents: Floats
    whole: Bools
    """The arguments that take whole values only."""

    def _with_exponent(self, t: Any, wrap: Callable[[Floats], Any] = np.asarray) -> list[Any]:
        return [t, wrap(self.exponents[None])][: self.op.arity]

    def _f(self, t: Floats) -> Floats:
        return self.op.evaluate(*self._with_exponent(t))

    def _slope(self, t: Floats, y: Floats) -> Floats:
        partial = self.op.partials[0]
        assert partial is not None
        return partial(_Numbers(), y, *self._with_exponent(t))

    def values(self, z: Floats) -> Floats:
        return self._f(self.a * z[None, self.arguments] + self.b)[0]

    def graph(self, builder: Builder, z: Operand) -> Operand:
        size = len(self.columns)
        scaled = builder.map("mul", Const.of(self.a, size), z.take(self.arguments))
        t = builder.map("add", scaled, Const.of(self.b, size))
        return builder.map(self.op.name, *self._with_exponent(t, lambda p: Const.of(p, size)))

    def shape(self, box: Interval) -> CurveShape:
        ends = [self.a * end[:, self.arguments] + self.b for end in box]
        least = np.where(self.exponents % 1 == 0, self.op.domain[0], 0.0)
        low, high = (
            np.clip(end, least, self.op.domain[1]) for end in (np.minimum(*ends), np.maximum(*ends))
        )
        # A pole at an end, as of log or 1/t at 0, does not matter between the ends.
        inside = Interval(
            np.where((low == 0) & (high > 0), SMALLEST_NORMAL, low),
            np.where((high == 0) & (low < 0), -SMALLEST_NORMAL, high),
        )
        args = self._with_exponent(inside, lambda p: Interval(p, p))
        y = self.op.enclose(*args)
        signs = self.op.curvature(y, *args)
        continuous = np.broadcast_to(self.op.continuous(y, *args), low.shape)
        convexity = np.where(signs.low >= 0, 1.0, np.where(signs.high <= 0, -1.0, 0.0)) * continuous
        return CurveShape(low, high, convexity, continuous)

    def envelope(self, shape: CurveShape) -> list[Lines]:
        """Four lines for each variable, that hold over its range."""
        low, high = _finite_range(shape)
        lines = [self._touching(shape, t) for t in (low, high, (low + high) / 2)]
        lines.append(self._chord(-shape.convexity, shape.low, shape.high))
        indefinite = shape.continuous & (shape.convexity == 0)
        if not indefinite.any():
            return lines
        return [
            Lines(*(np.where(indefinite, ours, theirs) for ours, theirs in zip(*pair, strict=True)))
            for pair in zip(self._cone(shape), lines, strict=True)
        ]

    def tangents(self, shape: CurveShape, z: Floats) -> Lines:
        """At the points `z` (boxes or 1, columns)."""
        t = self.a * z[:, self.arguments] + self.b
        return self._touching(shape, np.clip(t, shape.low, shape.high))

    def _touching(self, shape: CurveShape, t: Floats) -> Lines:
        middle = np.add(*_finite_range(shape)) / 2
        usual = np.abs(self._slope(middle, self._f(middle)))
        steep = ~(np.abs(self._slope(t, self._f(t))) <= _STEEPEST * np.maximum(usual, 1.0))
        t = np.where(steep, t + _INWARD * (middle - t), t)
        y = self._f(t)
        lines = self._line(shape.convexity, t, y, self._slope(t, y))
        if not self.whole.any():
            return lines
        step, at = np.abs(self.a), self.a * np.floor((t - self.b) / self.a) + self.b
        left = np.minimum(at, at + self.a)
        left += step * ((left < shape.low - step / 2) * 1.0 - (left > shape.high - step / 2))
        fits = self.whole & (left >= shape.low) & (left + step <= shape.high)
        chords = self._chord(shape.convexity, left, left + step)
        fits &= np.isfinite(chords.height)
        return Lines(*(np.where(fits, *pair) for pair in zip(chords, lines, strict=True)))

    def _chord(self, side: Floats, low: Floats, high: Floats) -> Lines:
        first, last = self._f(low), self._f(high)
        slope = (last - first) / (high - low)
        lines = self._line(side, low, first, slope)
        return lines._replace(height=lines.height - side * _ROUNDING * np.abs(last))

    def _cone(self, shape: CurveShape) -> list[Lines]:
        t = duals.Dual(Interval(shape.low, shape.high))
        args = self._with_exponent(t, lambda p: duals.Dual(Interval(p, p), constant=True))
        y = duals.Dual(self.op.enclose(*[arg.value for arg in args]))
        least, most = duals.slope(self.op, 0, y, args).value
        up = np.ones(shape.low.shape)
        return [
            self._line(side, end, self._f(end), slope)
            for end, slopes in ((shape.low, (least, most)), (shape.high, (most, least)))
            for side, slope in zip((up, -up), slopes, strict=True)
        ]

    def _line(self, side: Floats, t: Floats, y: Floats, slope: Floats) -> Lines:
        """Through (t, y), with a slope in t."""
        size = np.abs(y) + np.abs(slope) * (np.abs(t) + np.abs(self.b))
        return Lines(side, slope * self.a, y + slope * (self.b - t) - side * _ROUNDING * size)


def _finite_range(shape: CurveShape) -> tuple[Floats, Floats]:
    """The range, with an infinite end replaced by a point beyond 0 and the other end."""
    low = np.where(np.isfinite(shape.low), shape.low, 2 * np.minimum(shape.high, -0.5))
    return low, np.where(np.isfinite(shape.high), shape.high, 2 * np.maximum(shape.low, 0.5))
