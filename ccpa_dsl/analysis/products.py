"""Products and quotients that are convex only because their factors share an affine function."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ccpa_dsl.analysis.coefficients import AFFINE, TooLarge, affine_rows, shared_number
from ccpa_dsl.analysis.composition import NO, Composition, Shape
from ccpa_dsl.analysis.intervals import Interval, Intervals, spread
from ccpa_dsl.base.arrays import Bools, Floats, Ints, starts_of
from ccpa_dsl.ir.flow import Facts, gather
from ccpa_dsl.ir.nodes import Map, Node, Ref
from ccpa_dsl.ir.op import product_sign
from ccpa_dsl.numerics import interval as iv

_MOST_TERMS = 4
"""Affine functions with more terms are not compared."""
_LOGARITHMS = ("log", "log2", "log10")
_NONE = -1


class Products:
    def __init__(self, intervals: Intervals, degrees: Facts) -> None:
        self._intervals, self._degrees = intervals, degrees

    def shape(self, known: Composition, node: Map) -> Shape:
        if node.op.name == "div":
            return self._fraction(node)
        found = Shape()
        for t, other in (node.refs, node.refs[::-1]):
            if self._is_affine(t).any():
                found = found.also(self._entropy(known, t, other)).also(self._perspective(t, other))
        return found

    def _is_affine(self, ref: Ref) -> Bools:
        return self._degrees[ref.node][ref.index] == AFFINE

    def _fraction(self, node: Map) -> Shape:
        """(a x + b) / (c x + d), whose second derivative is 2 c (b c - a d) / (c x + d)^3."""
        if not (self._is_affine(node.refs[0]) & self._is_affine(node.refs[1])).any():
            return Shape()
        (top, b, a), (bottom, d, c) = map(self._line, node.refs)
        lean = product_sign(c, iv.sub(iv.mul(b, c), iv.mul(a, d)))
        divisor = self._intervals.compact(node.refs[1])
        curvature = product_sign(lean, divisor)
        fits = (top == bottom) & (top > 0) & (divisor.sign != 0)
        return Shape(fits & (curvature.low >= 0), fits & (curvature.high <= 0))

    def _entropy(self, known: Composition, t: Ref, other: Ref) -> Shape:
        """t log(t), and t log(t / v) for a concave v >= 0."""
        if not isinstance(other.node, Map) or other.node.op.name not in _LOGARITHMS:
            return Shape()
        inner, fits = _argument(other, 0), ~NO
        if isinstance(inner.node, Map) and inner.node.op.name == "div":
            inner, v = _argument(inner, 0), _argument(inner, 1)
            fits = known.of(v).concave & (self._intervals.compact(v).low >= 0)
        if t.node is inner.node and np.array_equal(t.index, inner.index):
            return Shape(fits & self._is_affine(t))
        (first, sign), (second, inner_sign) = self._multiples([t, inner])
        fits = fits & (first == second) & (first != _NONE)
        return Shape(fits & (sign == inner_sign), fits & (sign == -inner_sign))

    def _perspective(self, t: Ref, other: Ref) -> Shape:
        """t g(u / t), for affine t and u, has the curvature of t g where t keeps its sign."""
        if not self._quotients or t.node not in self._classes:
            return Shape()
        own = self._classes[t.node][t.index]
        fits = (own != _NONE) & (self._divisors[other.node][other.index] == own)
        if not fits.any():
            return Shape()
        g, sign = self._in_quotients.of(other), self._intervals.compact(t).sign
        convex = (sign > 0) & g.convex | (sign < 0) & g.concave
        return Shape(convex, (sign > 0) & g.concave | (sign < 0) & g.convex).only(fits[None])

    @cached_property
    def _quotients(self) -> dict[Node, Bools]:
        """The elements that divide an affine function, or a constant, by another."""
        maps = [node for node in self._intervals.nodes if isinstance(node, Map)]
        masks = {
            node: gather(node, self._degrees, np.maximum) == AFFINE
            for node in maps
            if node.op.name in ("div", "over")
        }
        return {node: mask for node, mask in masks.items() if mask.any()}

    @cached_property
    def _classes(self) -> Facts:
        """A number for each divisor and each factor, which its multiples share."""
        products = [n for n in self._intervals.nodes if isinstance(n, Map) and n.op.name == "mul"]
        refs = [node.refs[-1] for node in self._quotients] + [r for n in products for r in n.refs]
        classes: Facts = {}
        for ref, (numbers, _) in zip(refs, self._multiples(refs), strict=True):
            classes.setdefault(ref.node, np.full(ref.node.size, _NONE))[ref.index] = numbers
        return classes

    @cached_property
    def _divisors(self) -> Facts:
        """For each function of quotients alone, the one class of their divisors."""

        def given(node: Node) -> tuple[Bools, Ints] | None:
            if node not in self._quotients:
                return None
            return self._quotients[node], self._classes[node.refs[-1].node][node.refs[-1].index]

        return shared_number(self._intervals.nodes, given)

    @cached_property
    def _in_quotients(self) -> Composition:
        """Shapes as functions of the quotients."""

        def revise(_: Composition, node: Node, shape: Shape) -> Shape:
            if node not in self._quotients:
                return shape
            mask = self._quotients[node][None]
            return shape.only(~mask).also(Shape(mask, mask))

        return Composition(self._intervals, revise)

    def _table(self, ref: Ref) -> tuple[Ints, Interval]:
        """The columns (size, terms) of `affine_rows`, padded with _NONE, and their weights."""
        columns = np.full((ref.size, _MOST_TERMS), _NONE)
        affine = np.flatnonzero(self._is_affine(ref))
        try:
            rows = affine_rows(Ref(ref.node, ref.index[affine])) if len(affine) else None
        except TooLarge:
            rows = None
        if rows is None:
            return columns, iv.point(np.zeros((1, *columns.shape)))
        rows = rows.select(rows.pattern.lengths[rows.rows] <= _MOST_TERMS)
        at = affine[rows.rows], np.arange(rows.nnz) - rows.pattern.starts[rows.rows]
        weights = np.zeros((2, len(rows.values.low), *columns.shape))
        columns[at], weights[:, :, *at] = rows.columns, spread(rows.values, rows.nnz)
        return columns, Interval(*weights)

    def _line(self, ref: Ref) -> tuple[Ints, Interval, Interval]:
        """For elements that are a x + b: the column of x (else 0 or less), b and a."""
        columns, (low, high) = self._table(ref)
        constant, variable = columns == 0, columns > 0
        b, a = (
            Interval(*(np.where(m, e, 0).sum(2) for e in (low, high))) for m in (constant, variable)
        )
        return columns.max(1) * (variable.sum(1) == 1), b, a

    def _multiples(self, refs: Sequence[Ref]) -> list[tuple[Ints, Floats]]:
        """Equal affine elements, and multiples of one variable, get one number; and each a sign."""
        tables = [self._table(ref) for ref in refs]
        groups = max(len(weights.low) for _, weights in tables)
        keys, signs = [], []
        for columns, weights in tables:
            lone = columns[:, 1] == _NONE
            sign = np.where(lone, weights.sign[..., 0], 1.0)
            known = (columns[:, 0] != _NONE) & (lone | weights.is_point.all((0, 2))) & sign.all(0)
            values = np.broadcast_to(
                np.where(lone[:, None], 0.0, weights.low), (groups, *columns.shape)
            )
            keys.append(np.column_stack([known, columns, *values]))
            signs.append(sign)
        table = np.concatenate(keys)
        numbers = np.where(
            table[:, 0], np.unique(table, axis=0, return_inverse=True)[1].ravel(), _NONE
        )
        cuts = starts_of(np.array([ref.size for ref in refs]))[1:]
        return list(zip(np.split(numbers, cuts), signs, strict=True))


def _argument(ref: Ref, place: int) -> Ref:
    arg = ref.node.refs[place]
    return Ref(arg.node, arg.index[ref.index])
