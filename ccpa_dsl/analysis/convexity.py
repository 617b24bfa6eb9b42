"""Prove from the formula that elements are convex, or concave, over a box.

The rules of composition go first. What they leave open goes to the shapes in `products`, to the
range of the second derivative if it has one variable, to the matrix of its quadratic terms if it is
a sum, and last to the interval Hessian.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from ccpa_dsl.analysis.coefficients import (
    QUADRATIC,
    IntervalMatrix,
    TooLarge,
    combined,
    expand,
    merged,
    shared_number,
    times,
    zero_matrix,
)
from ccpa_dsl.analysis.composition import YES, Composition, Shape
from ccpa_dsl.analysis.intervals import Interval, Intervals, fill
from ccpa_dsl.analysis.products import Products
from ccpa_dsl.analysis.quadratic import QuadraticForms, semidefinite_rows
from ccpa_dsl.analysis.slopes import hessian_product_range, second_derivatives
from ccpa_dsl.base.arrays import Bools, Ints
from ccpa_dsl.ir.flow import Facts
from ccpa_dsl.ir.nodes import Dense, Input, Map, Node, Operand, Ref, ordered
from ccpa_dsl.numerics import interval as iv
from ccpa_dsl.numerics.definite import is_semidefinite

_HESSIAN_ELEMENTS = 1_000_000
"""Interval derivatives are taken only if they need at most this many elements."""
_MOST_HESSIANS = 4
"""Each element's Hessian takes a sweep of its own."""


@np.errstate(all="ignore")
def curvature(operand: Operand, box: Interval) -> tuple[Bools, Bools]:
    """Masks (groups or 1, size) of the elements that are proved convex, and proved concave.

    An element need not be defined all over the box. The claim is then that the points where it is
    defined form a convex set, and that it is convex, or concave, on that set.
    """
    if not isinstance(operand, Ref):
        return fill(YES, operand.size), fill(YES, operand.size)
    convex, concave = np.broadcast_arrays(*_Prover(operand, box).run()[:2])
    return np.array(fill(convex, operand.size)), np.array(fill(concave, operand.size))


class _Prover:
    def __init__(self, output: Ref, box: Interval) -> None:
        self._output, self._nodes = output, ordered([output])
        self._forms = QuadraticForms(self._nodes)
        self._intervals = Intervals(self._nodes, box, self._forms.narrow)
        self._products = Products(self._intervals, self._forms.degrees)
        self._groups = max(len(self._intervals.whole(node).low) for node in self._nodes)
        self._elements = self._groups * sum(node.size for node in self._nodes)
        self._sums = {output.node} | {r.node for n in self._nodes if not n.linear for r in n.refs}
        self._simple_terms: Facts = {}
        """The elements whose terms are all decided, quadratic, or in one variable."""

    def run(self) -> Shape:
        found = Composition(self._intervals, self._revise).of(self._output)
        return found.also(self._by_hessian(_undecided(found, self._output.size)))

    def _revise(self, known: Composition, node: Node, shape: Shape) -> Shape:
        if (sign := self._forms.signs.get(node)) is not None:
            shape = shape.also(Shape(order=np.where(sign != 0, 0.5, np.inf)))
            shape = shape.also(Shape(sign > 0, sign < 0))

        def undecided() -> Bools:
            return _undecided(shape, node.size)

        if isinstance(node, Map) and node.op.name in ("mul", "div") and undecided().any():
            shape = shape.also(self._products.shape(known, node))
        if undecided().any() and (undecided() & self._is_univariate(node)).any():
            second = self._second_derivative(node.whole)
            shape = shape.also(Shape(second.low >= 0, second.high <= 0))
        simple = ~undecided()
        if not simple.all():
            simple |= (self._forms.degrees[node] == QUADRATIC) | self._is_univariate(node)
            if node.linear:
                simple |= combined(node, self._simple_terms, np.logical_and, True)
        self._simple_terms[node] = simple
        elements = np.flatnonzero(undecided() & simple)
        if node in self._sums and len(elements):
            with suppress(TooLarge):
                shape = shape.also(self._by_terms(known, node, elements))
        return shape

    @cached_property
    def _owners(self) -> Facts:
        """The one variable of each element, or -1."""
        own = YES[0], np.arange(self._nodes[0].size)
        return shared_number(self._nodes, lambda node: own if isinstance(node, Input) else None)

    def _is_univariate(self, node: Node) -> Bools:
        if self._elements > _HESSIAN_ELEMENTS:
            return np.zeros(node.size, bool)
        return self._owners[node] >= 0

    @cached_property
    def _second_derivatives(self) -> dict[Node, Interval]:
        return second_derivatives(self._intervals)

    def _second_derivative(self, ref: Ref) -> Interval:
        """It is unbounded for an element of several variables."""
        fine = self._is_univariate(ref.node)[ref.index][None]
        if not fine.any():
            return iv.ENTIRE
        found = self._second_derivatives[ref.node].take(ref.index)
        return iv.select(fine & self._intervals.continuous(ref), found, iv.ENTIRE)

    def _by_terms(self, known: Composition, node: Node, elements: Ints) -> Shape:
        """A sum is convex if some terms have a semidefinite Hessian, and the rest are convex."""
        terms, width = expand(Ref(node, elements))[0], self._forms.width
        terms = {term: e for term, e in terms.items() if not isinstance(term, Input)}
        quadratic = [
            self._forms.entries(term, weights.select(mask))
            for term, weights in terms.items()
            if (mask := self._forms.degrees[term][weights.columns] == QUADRATIC).any()
        ]
        quadratic = [part.select(part.columns % width > 0) for part in quadratic]
        if node in terms and not quadratic:
            return Shape()
        proved = np.zeros((2, self._groups, node.size), bool)
        for side, signed in enumerate((lambda x: x, iv.neg)):
            parts = [part.with_values(signed(part.values)) for part in quadratic]
            for term, e in terms.items():
                e = e.select(self._forms.degrees[term][e.columns] != QUADRATIC)
                if e.nnz:
                    shape = Shape() if term is node else known.of(Ref(term, e.columns))
                    parts.append(self._diagonal(term, shape, e.with_values(signed(e.values))))
            lower = merged(parts) if parts else zero_matrix(len(elements))
            proved[side][:, elements] = semidefinite_rows(lower, width)
        return Shape(*proved)

    def _diagonal(self, term: Node, shape: Shape, weights: IntervalMatrix) -> IntervalMatrix:
        """The least that weighted terms add to the diagonal of the Hessian; -inf if unknown."""
        ref, w = Ref(term, weights.columns), weights.values
        convex = (w.low >= 0) & shape.convex | (w.high <= 0) & shape.concave
        least = times(w, self._second_derivative(ref)).low
        least = np.where(self._intervals.continuous(ref), least, -np.inf)
        least = np.where(convex, np.maximum(least, 0), least)
        variable = np.maximum(self._owners[term][ref.index], 0) + 1
        entries = weights.with_columns(variable * (self._forms.width + 1))
        return entries.with_values(iv.point(least)).select(np.any(fill(least != 0, entries.nnz), 0))

    def _by_hessian(self, undecided: Bools) -> Shape:
        width, output = self._nodes[0].size, self._output
        degrees = self._forms.degrees[output.node][output.index]
        elements = np.flatnonzero(undecided & (degrees > QUADRATIC))
        work = self._elements + sum(n.matrix.size for n in self._nodes if isinstance(n, Dense))
        if width == 1 or len(elements) > _MOST_HESSIANS or work * width > _HESSIAN_ELEMENTS:
            return Shape()
        proved = np.zeros((2, self._groups, output.size), bool)
        for element in elements:
            one = Ref(output.node, output.index[element, None])
            found = hessian_product_range(self._intervals, one, np.eye(width)[None])
            found = iv.intersect(found, Interval(*(end.swapaxes(1, 2) for end in found)))
            proved[0, :, element] = is_semidefinite(found)
            proved[1, :, element] = is_semidefinite(iv.neg(found))
        return Shape(*proved)


def _undecided(shape: Shape, size: int) -> Bools:
    """(size,): the elements of which, in some group, nothing is proved."""
    return ~np.asarray(fill(shape.convex | shape.concave, size).all(0))
