"""Write a group's formulas as affine forms in its variables and in auxiliary ones.

Each auxiliary variable stands for one sum, product, quotient or function of one argument: the
factorable form on which McCormick relaxations are built. A formula with any other operation (a
jump, a choice) gets the offset NaN, and so does all that uses it: it is left out of relaxations.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.analysis.affine import AffineExtractor
from ccpa_dsl.base.arrays import Bools, Floats, Ints, starts_of
from ccpa_dsl.ir.nodes import Input, Map, Node, Operand, Reduce, ordered
from ccpa_dsl.numerics.affine import AffineMap

SUM, PRODUCT, QUOTIENT = "sum", "mul", "div"

_MOST_ENTRIES = 2_000_000
"""Of the forms of one node. A larger one is left out."""
_MOST_COLUMNS = 200_000


class Auxiliary(NamedTuple):
    """A variable that is defined in terms of earlier columns."""

    name: str
    """SUM, PRODUCT, QUOTIENT or a row of the table of operations."""
    columns: tuple[int, ...]
    numbers: tuple[float, ...] = ()
    """A sum's weights and offset; or the a, b and p of `name(a*z + b)` or `(a*z + b)^p`."""


class Lifter:
    """The columns are the `width` variables and then the definitions, each after its arguments."""

    def __init__(self, lower: Floats, quotients: bool = True) -> None:
        self.width, self._lower, self._quotients = len(lower), lower, quotients
        self.definitions: list[Auxiliary] = []
        self._columns: dict[Auxiliary, int] = {}

    @np.errstate(all="ignore")
    def lift(self, outputs: Sequence[Operand]) -> AffineMap:
        """The forms of the graph of one group."""
        extractor = AffineExtractor(_MOST_ENTRIES)

        def read(operand: Operand) -> AffineMap:
            return extractor.rows(operand).without_zeros()

        for node in ordered(outputs):
            if not node.linear:
                extractor.define(node, self._node(node, [read(arg) for arg in node.args]))
        return AffineMap.stack([read(output) for output in outputs])

    def _node(self, node: Node, args: list[AffineMap]) -> AffineMap:
        match node:
            case Input():
                return AffineMap.of_columns(np.arange(node.size))
            case _ if node.size + len(self.definitions) > _MOST_COLUMNS:
                return _unknown(node.size)
            case Reduce():
                pair = self.product if node.op == "prod" else partial(self._extreme, node.op)
                return _fold(args[0], node.lengths, pair)
            case Map():
                return self._map(node, args)
        return _unknown(node.size)

    def _map(self, node: Map, args: list[AffineMap]) -> AffineMap:
        a, b = args[0], args[-1]
        match name := node.op.name:
            case "mul":
                return self.product(a, b)
            case "div" if self._quotients:
                return self._quotient(a, b)
            case "over":
                return self.function("power", b, np.full(len(b), -1.0)).times(a.offset)
            case "power":
                return self.function(name, a, b.offset)
            case "exponential":
                return self.function("exp", b.times(np.log(a.offset)))
            case "pow":
                power = self.function("exp", self.product(b, self.function("log", a)))
                return power.shifted(np.where(self._positive(a), 0.0, np.nan))
            case "min" | "max":
                return self._extreme(name, a, b)
            case "logaddexp":
                return a + self.function("softplus", b - a)
        if len(args) == 1 and not node.op.jumps:
            return self.function(name, a)
        return _unknown(node.size)

    def _define(self, definition: Auxiliary) -> int:
        if definition not in self._columns:
            self._columns[definition] = self.width + len(self.definitions)
            self.definitions.append(definition)
        return self._columns[definition]

    def _defined(self, wanted: Bools, make: Callable[..., Auxiliary], *fields: Any) -> AffineMap:
        """The variable `make(*fields)` in each wanted row, and 0 in the others."""
        rows = np.flatnonzero(wanted)
        items = zip(*[field[rows].tolist() for field in fields], strict=True)
        columns = np.array([self._define(make(*item)) for item in items], np.intp)
        return AffineMap.of(rows, columns, np.ones(len(rows)), np.zeros(len(wanted)))

    def _single(self, forms: AffineMap, shift: bool = True) -> tuple[Ints, Floats, Floats]:
        """Each form as `a * z[column] + b`, where b is 0 unless `shift` or the form is constant."""
        starts, lengths = forms.pattern.starts, forms.lengths
        known = np.isfinite(forms.offset + forms.row_sums(forms.values))
        column, a = np.zeros(len(forms), np.intp), np.zeros(len(forms))
        b = np.where(known, forms.offset, np.nan)
        plain = known & (lengths == 1) & (shift | (b == 0))
        only = starts[:-1][plain]
        column[plain], a[plain] = forms.columns[only], forms.values[only]
        for row in np.flatnonzero(known & ~plain & (lengths > 0)):
            part = slice(starts[row], starts[row + 1])
            sign = np.sign(forms.values[part.start])
            numbers = *(sign * forms.values[part]).tolist(), float(sign * b[row])
            column[row] = self._define(Auxiliary(SUM, tuple(forms.columns[part].tolist()), numbers))
            a[row], b[row] = sign, 0.0
        return column, a, b

    def function(self, name: str, forms: AffineMap, exponents: Floats | None = None) -> AffineMap:
        column, a, b = self._single(forms)
        p = np.zeros(len(a)) if exponents is None else exponents
        factor = np.ones(len(a))
        if name in ("square", "power"):
            plain = (b == 0) & ((a > 0) | (p % 1 == 0)) & (a != 0)
            factor = np.where(plain, a ** (2 if name == "square" else p), 1.0)
            a = np.where(plain, 1.0, a)
        found = self._defined(
            a != 0, lambda z, *numbers: Auxiliary(name, (z,), numbers), column, a, b, p
        )
        return found.times(factor).shifted(np.where(a != 0, 0.0, np.nan))

    def product(self, left: AffineMap, right: AffineMap) -> AffineMap:
        """x'(Q x) is multiplied out, so that it is seen as a quadratic form."""
        for one, other in ((left, right), (right, left)):
            if _is_quadratic_form(one, other):
                terms = self.product(one.take(other.rows), AffineMap.of_columns(other.columns))
                sums = terms.times(other.values).collect(other.rows, len(other))
                return sums + one.times(other.offset)
        (u, a, b), (v, c, d) = self._single(left), self._single(right)
        both = self._defined(a * c != 0, _monomial, np.minimum(u, v), np.maximum(u, v))
        linear = AffineMap.of_columns(u).times(a * d) + AffineMap.of_columns(v).times(b * c)
        return _checked(both.times(a * c) + linear.shifted(b * d))

    def _quotient(self, left: AffineMap, right: AffineMap) -> AffineMap:
        (u, a, _), (v, c, _) = self._single(left, shift=False), self._single(right, shift=False)
        found = self._defined(a * c != 0, lambda *pair: Auxiliary(QUOTIENT, pair), u, v)
        return found.times(a / c).shifted(np.where(a * c != 0, 0.0, np.nan))

    def _extreme(self, name: str, a: AffineMap, b: AffineMap) -> AffineMap:
        distance = self.function("abs", a - b)
        return (a + b + distance.times(1.0 if name == "max" else -1.0)).times(0.5)

    def _positive(self, forms: AffineMap) -> Bools:
        """Where the lower bounds of the variables, and squares, show a form to be above 0."""
        squares = [0.0 if d.name == "square" else -np.inf for d in self.definitions]
        lower = np.concatenate([self._lower, squares])
        least = forms.term_ranges(lower, np.full(len(lower), np.inf))[0]
        return forms.row_sums(least) + forms.offset > 0


def _monomial(u: int, v: int) -> Auxiliary:
    return Auxiliary("square", (u,), (1.0, 0.0, 0.0)) if u == v else Auxiliary(PRODUCT, (u, v))


def _unknown(size: int) -> AffineMap:
    return AffineMap.constant(np.full(size, np.nan))


def _checked(forms: AffineMap) -> AffineMap:
    return forms.select(np.isfinite(forms.offset)[forms.rows])


def _is_quadratic_form(one: AffineMap, other: AffineMap) -> bool:
    plain = (one.lengths == 1).all() and len(one) < other.nnz <= _MOST_COLUMNS
    return bool(plain and np.isin(other.columns, one.columns).all())


def _fold(
    forms: AffineMap, lengths: Ints, pair: Callable[[AffineMap, AffineMap], AffineMap]
) -> AffineMap:
    """Combine the forms of each segment, two at a time."""
    while (lengths > 1).any():
        place = np.arange(len(forms)) - starts_of(lengths).repeat(lengths)
        second = np.flatnonzero(place % 2)
        alone = np.setdiff1d(np.flatnonzero(place % 2 == 0), second - 1)
        parts = AffineMap.stack(
            [pair(forms.take(second - 1), forms.take(second)), forms.take(alone)]
        )
        forms, lengths = parts.take(np.argsort(np.append(second, alone))), (lengths + 1) // 2
    return forms
