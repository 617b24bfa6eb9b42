"""The solvers for groups with constraints, convex kinks or heavy penalties.

They are imported only for a model that has such a group.
"""

from __future__ import annotations

from ccpa_dsl.analysis.penalties import Penalties, find_penalties
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.subproblem import Role, Solver

_NAME, _KINKS = "interior-point method", "a sum with convex kinks or heavy penalties"
_DENSE_WIDTH = 50
"""For the size of a batch, wider groups are taken to be sparse."""


def constrained_solvers(kernel: Kernel) -> tuple[Solver, ...]:
    footprint = kernel.width * min(kernel.width, _DENSE_WIDTH) + kernel.cost // 4
    if kernel.constraints is not None:
        reason = "it has constraints"
    elif kernel.form is None:
        from ccpa_dsl.solvers.constrained.format1 import solve_pieces

        affine = kernel.structure.pieces is not None and kernel.structure.pieces.linear
        return (Solver(_NAME, _KINKS, solve_pieces, footprint=footprint),) * affine
    elif kernel.structure.squares is None and penalties_of(kernel).found:
        reason = _KINKS
    else:
        return ()
    from ccpa_dsl.solvers.constrained.descent import descend
    from ccpa_dsl.solvers.constrained.hopping import hop

    return (
        Solver(_NAME, reason, descend, Role.LOCAL, footprint),
        Solver("interior-point basin hopping", reason, hop, Role.GLOBAL, footprint),
    )


def penalties_of(kernel: Kernel) -> Penalties:
    return kernel.cached("penalties", lambda expressions: find_penalties(expressions.objective))


def has_affine_kinks(kernel: Kernel) -> bool:
    """Whether the objective is made of convex kinks and squares of affine functions alone."""
    if kernel.form is None:
        return kernel.structure.pieces is not None and kernel.structure.pieces.linear
    return (
        kernel.structure.squares is None
        and penalties_of(kernel).found
        and penalties_of(kernel).affine
    )
