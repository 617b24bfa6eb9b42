"""Bounded local descent of many points in step."""

from __future__ import annotations

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local.descent import Descent
from ccpa_dsl.solvers.local.gauss_newton import GaussNewton, jacobian_size, suits_gauss_newton
from ccpa_dsl.solvers.local.newton import damped_newton
from ccpa_dsl.solvers.local.quasi_newton import quasi_newton

_ROUGH_DAMPING = 1e-1
"""From a random start the first steps should be short, or variables run off to their bounds."""


def descend(evaluator: Evaluator, starts: Floats, *, rough: bool = True) -> Descent:
    """Descend from `starts` (B, k), and offer the ends. If `rough`, only until they are clear."""
    kernel = evaluator.kernel
    if suits_gauss_newton(kernel):
        return damped_newton(GaussNewton(kernel), evaluator, starts, _ROUGH_DAMPING, rough=rough)
    return quasi_newton(evaluator, starts, evaluator.large_step(starts), rough=rough)


def descent_size(kernel: Kernel) -> int:
    """Roughly the elements that one descent works on in a step."""
    jacobian = jacobian_size(kernel) if suits_gauss_newton(kernel) else 0
    return max(2 * kernel.width, kernel.cost // 32, jacobian)
