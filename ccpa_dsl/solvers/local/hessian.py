"""Newton's model of a smooth group: the exact gradient and Hessian, sparse or dense.

Unlike BFGS, it does not depend on the variables' units. See `newton`. A dense Hessian is taken
as products with the unit vectors, whose graph, unlike that of its k^2 entries, stays small.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.symmetric import BandAnalysis, DenseSystem, SymmetricSystem, Unaffordable
from ccpa_dsl.runtime.derivatives import hessian, hessian_product
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.evaluator import CHUNK, Evaluator
from ccpa_dsl.solvers.local.jacobian import NARROW, affords_dense

_LONGEST_TERM = 30
"""A term of k variables has k^2 second derivatives."""
_NARROWEST_SPARSE = 33
"""Below this width a quasi-Newton method learns the curvature for less."""
_LONGEST_HESSIAN = 1.0
"""Seconds for a dense one."""
_PRODUCT_COST = 3.0
"""The time of the Hessian times a vector, in values of the objective."""


def suits_dense_newton(kernel: Kernel) -> bool:
    if kernel.form is None or not kernel.smooth or not affords_dense(kernel.width, kernel.width):
        return False
    return _PRODUCT_COST * kernel.seconds(kernel.width) <= _LONGEST_HESSIAN


def suits_newton(kernel: Kernel) -> bool:
    """Whether the group is smooth, large and sparse, and keeps the graph to differentiate."""
    if kernel.structure.terms is None or kernel.form is None or not kernel.smooth:
        return False
    return (
        kernel.width >= _NARROWEST_SPARSE
        and kernel.structure.terms.pattern.lengths.max() <= _LONGEST_TERM
    )


class _Newton:
    def merit(self, evaluator: Evaluator, points: Floats) -> Floats:
        return evaluator.objective(points)

    def second_order(self, evaluator: Evaluator, x: Floats, step: Floats) -> None:
        return None


class DenseNewton(_Newton):
    def __init__(self, kernel: Kernel) -> None:
        self._product = hessian_product(kernel)

    def expand(self, evaluator: Evaluator, x: Floats) -> tuple[Floats, SymmetricSystem]:
        _, gradient = evaluator.gradient(x[:, None])
        kernel, product = evaluator.kernel, evaluator.bind(self._product)
        matrices, no_multipliers = np.empty((*x.shape, kernel.width)), x[:, None, :0]
        step = max(NARROW, CHUNK // x.size)
        for first in range(0, kernel.width, step):
            rows = matrices[:, first : first + step]
            seeds, count = np.eye(rows.shape[1], kernel.width, first)[None], rows[..., 0].size
            rows[...] = product.charged(evaluator.effort, count, x[:, None], no_multipliers, seeds)
        return gradient[:, 0], DenseSystem(finite(matrices))


class SparseNewton(_Newton):
    """Raises `Unaffordable` if the Hessian is too large to hold or to factorise."""

    def __init__(self, kernel: Kernel) -> None:
        if (matrix := hessian(kernel)) is None:
            raise Unaffordable
        self._hessian = matrix
        self._analysis = kernel.invariant("Hessian's band", lambda _: BandAnalysis(matrix.pattern))
        if not self._analysis.affordable:
            raise Unaffordable

    def expand(self, evaluator: Evaluator, x: Floats) -> tuple[Floats, SymmetricSystem]:
        _, gradient = evaluator.gradient(x[:, None])
        assembly = seconds(calls=40, elements=10 * len(x) * len(self._hessian.pattern.rows))
        evaluator.effort.charge(x.size, self._hessian.routine.seconds(len(x)) + assembly)
        lower = self._hessian.take(evaluator.rows).values(x[:, None], x[:, None, :0])
        return gradient[:, 0], self._analysis.system(finite(lower[:, 0]))
