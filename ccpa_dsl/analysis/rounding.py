"""A graph's value at a point, were every intermediate value 0 that is only a rounding error.

The errors come from running error analysis: each operation adds its own rounding to the errors of
its arguments, times its slopes (Higham, Accuracy and Stability of Numerical Algorithms, 2002,
section 3.3). Sizes and slopes are taken at the end of their intervals that is nearest to 0, and a
value counts as 0 only if its whole interval lies within its error. So the width of an interval is
never taken for an error: a looser one gives smaller errors, and fewer zeros.
"""

from __future__ import annotations

from typing import NamedTuple, assert_never

import numpy as np

from ccpa_dsl.analysis.duals import Dual, slope
from ccpa_dsl.analysis.intervals import Intervals, concatenate, fill
from ccpa_dsl.base.arrays import Floats, Ints, starts_of, take
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.nodes import (
    AnyNode,
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Scan,
    kind_of,
    ordered,
)
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.interval import EPSILON, Interval, absolute, point
from ccpa_dsl.numerics.interval_functions import LIBRARY

_MARGIN = 8.0
"""A local solver ends a few roundings from a minimum, and an interval is a few roundings wide."""


class Rounded(NamedTuple):
    """(B, size)."""

    ceiling: Floats
    """The exact value is no higher."""
    lowered: Floats
    """The same with those zeros, and less the rounding error that is left."""


@np.errstate(all="ignore")
def rounded(output: Operand, x: Floats) -> Rounded:
    nodes, errors = ordered([output]), _Errors()
    high = Intervals(nodes, point(x), errors.zeroed, quick=True).of(output).high
    ceiling = Intervals(nodes, point(x), quick=True).of(output).high if errors.any_zeroed else high
    lowered = np.minimum(high, ceiling) - _MARGIN * errors.of(output)
    return Rounded(*(np.broadcast_to(part, (len(x), output.size)) for part in (ceiling, lowered)))


class _Errors:
    """Follows an interval sweep, node by node."""

    def __init__(self) -> None:
        self._ranges: dict[Node, Interval] = {}
        self._errors: dict[Node, Floats] = {}
        self.any_zeroed = False

    def of(self, operand: Operand) -> Floats:
        if isinstance(operand, Const):
            return EPSILON * finite(np.abs(operand.values))
        return take(self._errors[operand.node], operand.index)

    def zeroed(self, node: Node, found: Interval) -> Interval:
        sizes = absolute(found)
        error = finite(self._error(kind_of(node), found, sizes.low))
        noise = sizes.high <= _MARGIN * error
        if noise.any():
            self.any_zeroed |= bool((noise & (sizes.high > 0)).any())
            found = Interval(*(np.where(noise, 0.0, end) for end in found))
        self._ranges[node], self._errors[node] = found, error
        return found

    def _range(self, operand: Operand) -> Interval:
        if isinstance(operand, Const):
            return point(operand.values)
        return self._ranges[operand.node].take(operand.index)

    def _error(self, node: AnyNode, found: Interval, size: Floats) -> Floats:
        match node:
            case Input() | Blockwise():
                return EPSILON * size
            case Map():
                return self._of_map(node, found, size)
            case Join():
                return concatenate(list(map(self.of, node.args)), [a.size for a in node.args])
            case Reduce(op="sum"):
                terms = self._of_terms(node, node.lengths.repeat(node.lengths))
                return np.add.reduceat(terms, starts_of(node.lengths), 1)
            case Reduce():
                return EPSILON * size * (node.lengths if node.op == "prod" else 1)
            case Scan():
                terms = self._of_terms(node, node.width)
                return terms.reshape(len(terms), -1, node.width).cumsum(2).reshape(terms.shape)
            case Dense():
                columns = node.matrix.shape[3]
                terms = self._of_terms(node, columns)
                products = np.abs(node.matrix) @ terms.reshape(len(terms), -1, columns, 1)
                return products.reshape(len(products), -1)
        assert_never(node)

    def _of_map(self, node: Map, found: Interval, size: Floats) -> Floats:
        arithmetic = node.op.cost == 1
        error = EPSILON * size if arithmetic else LIBRARY.relative * size + LIBRARY.absolute
        args = [Dual(self._range(arg), constant=isinstance(arg, Const)) for arg in node.args]
        for place, arg in enumerate(node.args):
            if not isinstance(arg, Const) or node.op.name in ("add", "sub"):
                steepness = absolute(slope(node.op, place, Dual(found), args).value).low
                if not node.linear:  # A zero is exact, so that no pole can make an error of it.
                    steepness = np.where(absolute(args[place].value).high > 0, steepness, 0.0)
                error = error + steepness * self.of(arg)
        return error

    def _of_terms(self, node: Node, count: Ints | int) -> Floats:
        """What each term of a sum of `count` adds to its error."""
        (terms,) = node.args
        return fill(self.of(terms) + count * EPSILON * absolute(self._range(terms)).low, terms.size)
