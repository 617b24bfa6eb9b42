"""A group's constraints as a quadratic penalty (Nocedal and Wright, Numerical Optimization, 17.1).

The weight is a last variable that its bounds hold, so that one kernel serves every weight.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.nodes import Const, Input, Node, Operand
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.constrained.interior.method import FirstParameters
from ccpa_dsl.solvers.constrained.local import offer_solutions, solve_local
from ccpa_dsl.solvers.local import descend
from ccpa_dsl.solvers.subproblem import ONLY, Subproblem

_SOFTNESS = 0.01
"""In the search, the penalty at a minimum is at most this share of the objective. So the minima lie
near the true ones, and descents are still quick."""
_RISE, _MOST_RISES = 4.0, 20
"""The factor from one weight to the next."""
_MOST_SOFTER, _STIFFER = 3, 2
"""The rises by which a start is led to the search's weight, and a minimum on to the constraints."""
_NEAR = FirstParameters(mu=1e-6, delta=1e-2)
"""A larger barrier would push the components out of their arrangement."""
_JITTER = 1e-3
"""Of each variable's scale. Under a soft penalty components may coincide, which is a saddle."""
_STEPS_EACH, _GRADIENT_COST = 4, 3
"""A descent gets the time of so many gradients for each variable, at so many evaluations each."""
_SPREADS = 2.0 ** np.arange(12)


def penalised(subproblem: Subproblem, x: Floats) -> Subproblem:
    """Of its only group, at the point `x` (k + 1,), which ends in the weight."""
    outer = subproblem.kernel
    kernel = outer.cached(("penalised", int(outer.form_rows[0])), lambda e: _kernel(outer, e))
    lower, upper = (np.append(side, x[-1])[None] for side in (outer.lower, outer.upper))
    return subproblem.within(replace(kernel, lower=lower, upper=upper), x[None])


def weighted(subproblem: Subproblem) -> Floats:
    """(1, k + 1): a penalised minimum, with the weight to search under.

    The weight rises from below that at which the penalty of a random point equals its objective.
    """
    evaluator = subproblem.evaluator()
    x = np.append(scattered(subproblem, 1), 1.0)[None]

    def share(x: Floats) -> float:
        objective = evaluator.objective(x[:, None, :-1])[0, 0]
        return float((penalised(subproblem, x[0]).f[0] - objective) / (abs(objective) or 1.0))

    x[:, -1] /= _RISE**2 * (first if 0 < (first := share(x)) < np.inf else 1.0)
    for _ in range(_MOST_RISES):
        x = _descended(subproblem, x, _RISE)
        if not share(x) > _SOFTNESS:
            break
    return x


def scattered(subproblem: Subproblem, count: int) -> Floats:
    """Uniform points (count, k). Where the box has no end, they spread as the constraints like."""
    evaluator = subproblem.evaluator(ONLY.repeat(count))
    low, high = evaluator.region
    x = low + (high - low) * evaluator.rng.random(low.shape)
    origin, open_ended = evaluator.clip(np.zeros(x.shape)), ~subproblem.kernel.domain.bounded
    if not open_ended.any():
        return x
    points = origin[:, None] + (x - origin)[:, None] * np.where(open_ended, _SPREADS[:, None], 1.0)
    inner = penalised(subproblem, np.append(x[0], 1.0)).evaluator(evaluator.rows)
    penalties = inner.objective(np.insert(points, x.shape[1], 1.0, axis=2)) - evaluator.objective(
        points
    )
    enough = np.fmin.reduce(penalties, axis=1) + _SOFTNESS * penalties[:, 0]
    return np.asarray(points[np.arange(count), (penalties <= enough[:, None]).argmax(axis=1)])


def relaxed_starts(subproblem: Subproblem, count: int, weight: float) -> Floats:
    """Points (count, k + 1) from softer penalties, under which components pass each other."""
    steps = int(subproblem.rng.integers(1, _MOST_SOFTER + 1))
    x = np.insert(scattered(subproblem, count), subproblem.kernel.width, weight, axis=1)
    for factor in (_RISE**-steps, *[_RISE] * (steps - 1)):
        x = _descended(subproblem, x, factor)
    x[:, -1] = weight
    return x


def finish(subproblem: Subproblem, x: Floats) -> None:
    """Offer the feasible minimum near a penalised one (1, k + 1)."""
    for _ in range(_STIFFER):
        x = _descended(subproblem, x, _RISE)
    # No feasible point nearby is better than the penalised minimum.
    if not (subproblem.feasible[0] and penalised(subproblem, x[0]).f[0] >= subproblem.f[0]):
        offer_solutions(subproblem, ONLY, solve_local(subproblem, ONLY, x[:, :-1], settings=_NEAR))


def _descended(subproblem: Subproblem, x: Floats, factor: float) -> Floats:
    """The minima near `x` (B, k + 1), under a multiple of their weight."""
    jitter = (
        _JITTER * subproblem.kernel.domain.scale * subproblem.rng.standard_normal(x[:, 1:].shape)
    )
    x = np.column_stack([x[:, :-1] + jitter, factor * x[:, -1]])
    evaluator = penalised(subproblem, x[0]).evaluator(ONLY.repeat(len(x)))
    step = seconds(calls=100) + _GRADIENT_COST * evaluator.kernel.seconds(len(x))
    with subproblem.effort.lasting(_STEPS_EACH * x.shape[1] * step):
        return descend(evaluator, x, rough=False).x


def _kernel(outer: Kernel, graphs: Expressions) -> Kernel:
    assert outer.constraints is not None and outer.form is not None
    builder, x = Builder(), Input(size=outer.width + 1, label="x").whole

    def widened(node: Node, _: list[Operand]) -> Operand | None:
        return x.take(np.arange(outer.width)) if isinstance(node, Input) else None

    objective, body = builder.rewrite(take_groups(graphs.graphs, outer.form_rows), widened)
    squares = []
    for side, sign in ((outer.constraints.lower[0], 1), (outer.constraints.upper[0], -1)):
        if len(at := np.flatnonzero(np.isfinite(side))):
            pair = Const.of(side[at], len(at)), builder.select(body, at)
            excess = builder.map("max", builder.map("sub", *pair[::sign]), Const.of(0, len(at)))
            squares.append(builder.map("square", excess))
    penalty = builder.map("mul", x.take(np.array([outer.width])), builder.total(squares))
    own = outer.domain
    lower, upper = (np.append(side, 1.0)[None] for side in (own.lower, own.upper))
    start = np.append(own.start, np.nan)[None]
    domain = Domain(lower, upper, np.zeros(start.shape, bool), start)
    return kernel_of(builder.total([objective, penalty]), None, domain, backend=outer.form.backend)
