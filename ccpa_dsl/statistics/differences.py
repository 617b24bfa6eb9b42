"""Reading residuals as a model minus data, from their graph."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.squares import unscaled
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Join, Map, Operand, Ref
from ccpa_dsl.statistics.residuals import Residuals

MOST_PARTS = 50
"""The differences that are worth reading in one objective."""
_MOST_STEPS = 500
"""The element-wise operations that are followed in one formula."""


class Difference(NamedTuple):
    """Residuals that are, up to a constant factor, `sign * (model - data)`."""

    residuals: Ref
    sign: int
    data: Floats
    weights: Floats
    """Of each squared difference in the objective."""


def weighted_differences(residuals: Residuals) -> Iterator[Difference]:
    """The parts of the residuals in which a vector of data is added or subtracted."""
    return _differences(residuals.values, residuals.weights / residuals.counts)


def _differences(residuals: Ref, weights: Floats) -> Iterator[Difference]:
    ref, factor = unscaled(residuals)
    weights = weights * np.ravel(factor) ** 2
    if isinstance(ref.node, Join):
        parts = _parts(ref.node, ref.index)
        for part in np.unique(parts):
            if isinstance(piece := ref.take(np.flatnonzero(parts == part)), Ref):
                yield from _differences(piece, weights[parts == part])
    elif found := _data(ref):
        yield Difference(ref, *found, weights)


class Formula:
    """The element-wise formula that most of some residuals share, in `rows`.

    The others have been simplified, as where the abscissa is 0.
    """

    def __init__(self, residuals: Ref) -> None:
        self.rows = np.arange(residuals.size)
        self._root = residuals.take(self.rows)
        self._operands = _beneath(self._root)
        while joined := next(filter(_is_joined, self._operands.values()), None):
            assert isinstance(joined, Ref) and isinstance(joined.node, Join)
            parts = _parts(joined.node, joined.index)
            self.rows = self.rows[parts == np.bincount(parts).argmax()]
            self._root = residuals.take(self.rows)
            self._operands = _beneath(self._root)
        leaves = [operand for operand in self._operands.values() if not self._reads(operand)]
        self.constants = [leaf for leaf in leaves if isinstance(leaf, Const)]
        self.parameters = [leaf for leaf in leaves if isinstance(leaf, Ref)]
        """The variables, and whatever else is not element-wise, such as a recurrence."""

    def rebuilt(self, given: Callable[[Operand], Operand]) -> Operand:
        """The residuals, with what `given` says in the place of each constant and parameter."""
        builder, values = Builder(), dict[Hashable, Operand]()
        for key, operand in self._operands.items():
            if isinstance(operand, Ref) and isinstance(operand.node, Map) and self._reads(operand):
                arguments = [values[k] for k in self._reads(operand)]
                values[key] = builder.map(operand.node.op.name, *arguments)
            else:
                values[key] = given(operand)
        return values[self._root.key]

    def _reads(self, operand: Operand) -> list[Hashable]:
        keys = [argument.key for argument in _arguments(operand)]
        return keys if all(key in self._operands for key in keys) else []


def _beneath(root: Operand) -> dict[Hashable, Operand]:
    """`root` and all that it is an element-wise function of, each after what it reads."""
    found: dict[Hashable, Operand] = {}
    pending = [root]
    while pending:
        operand = pending.pop()
        if operand.key not in found:
            found[operand.key] = operand
            pending += _arguments(operand) if len(found) < _MOST_STEPS else []
    ordered = sorted(found.values(), key=lambda o: o.node.serial if isinstance(o, Ref) else -1)
    return {operand.key: operand for operand in ordered}


def _data(residuals: Ref) -> tuple[int, Floats] | None:
    """The sign and the data: the outermost vector among the terms of a sum."""
    pending = [(residuals, 1)]
    for ref, sign in pending:
        name = ref.node.op.name if isinstance(ref.node, Map) else ""
        signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}.get(name, ())
        for factor, term in zip(signs, _arguments(ref), strict=False):
            if isinstance(term, Ref):
                pending += [(term, factor * sign)] * (len(pending) < _MOST_STEPS)
            elif term.scalar is None:
                return -factor * sign, term.full[0]
    return None


def _arguments(operand: Operand) -> list[Operand]:
    if isinstance(operand, Const) or not isinstance(operand.node, Map) or operand.is_uniform:
        return []
    return [argument.take(operand.index) for argument in operand.node.args]


def _is_joined(operand: Operand) -> bool:
    return isinstance(operand, Ref) and isinstance(operand.node, Join)


def _parts(join: Join, elements: Ints) -> Ints:
    return join.bounds.searchsorted(elements, "right") - 1
