"""Damped Newton descent within bounds, for many starts in step.

With the Gauss-Newton model this is the Levenberg-Marquardt method with Marquardt's scaling (More,
The Levenberg-Marquardt Algorithm: Implementation and Theory, 1977, as cited by
`scipy.optimize.least_squares`). Small fits bend their steps along a curved valley by geodesic
acceleration (Transtrum and Sethna, arXiv:1201.5885). A few multiples of each step are tried in one
call, and the best sets the next damping. It assumes a smooth objective, and finds a local minimum.
"""

from __future__ import annotations

from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.symmetric import SymmetricSystem
from ccpa_dsl.solvers import native
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local.descent import Descent
from ccpa_dsl.solvers.local.gauss_newton import GaussNewton

LEAST_DAMPING, MOST_DAMPING = 1e-15, 1e12
LENGTHS = np.array([1.0, 2.0, 0.5, 0.2, 0.05])
RESPONSES = np.array([0.1, 0.05, 0.25, 0.7, 4.0])
"""The multiples of a step that are tried, and the factor on the damping if each is the best."""
FAILURE, AFTER_FAILURE = 100.0, 1e-8
"""The factor if none is better, and the least damping then."""
MOST_ACCELERATION = 1.5
"""In lengths of the step: the paper's 2 alpha."""
PINNED = 1e30
"""A variable is held at a bound by this many times its own curvature."""
LEAST_CURVATURE = 1e-200
ACTIVE_SET_ROUNDS = 3
ROUGH_STEPS, ROUGH_STEPS_EACH = 100, 3
"""A rough descent ends after so many steps, and so many more for each variable."""


class QuadraticModel(Protocol):
    """A quadratic model of some measure that rises and falls with the objective."""

    def merit(self, evaluator: Evaluator, points: Floats) -> Floats:
        """The measure (B, m) at `points` (B, m, k), with +inf for NaN."""

    def expand(self, evaluator: Evaluator, x: Floats) -> tuple[Floats, SymmetricSystem]:
        """The gradient (B, k) and the Hessian at `x`, up to one common factor."""

    def second_order(self, evaluator: Evaluator, x: Floats, step: Floats) -> Floats | None:
        """What the gradient gains along `step` beyond the last expansion's account, if known."""


class Trial(NamedTuple):
    """The best multiple of each row's step."""

    x: Floats
    merit: Floats
    response: Floats
    predicted_reduction: Floats
    """+inf where the damped matrix was not positive definite."""
    still: Bools
    """The step was too short to change the point."""


def damped_newton(
    model: QuadraticModel,
    evaluator: Evaluator,
    starts: Floats,
    damping: Floats | float,
    *,
    rough: bool = False,
) -> Descent:
    """Descend from `starts` (B, k), and offer the ends."""
    best = evaluator.subproblem.x[evaluator.rows, None]
    goal = model.merit(evaluator, best)[:, 0] if rough else None
    descent = Descent(evaluator, starts, goal, decay=0.03 if rough else 0.1)
    descent.damping[:] = damping
    with evaluator.effort.holding(len(evaluator)):
        steps = ROUGH_STEPS + ROUGH_STEPS_EACH * starts.shape[1] if rough else None
        squares = isinstance(model, GaussNewton)
        if not (squares and native.levenberg_marquardt(evaluator, descent, steps)):
            _iterate(model, evaluator, descent, steps)
    descent.f = evaluator.propose(descent.x[:, None])[:, 0]
    evaluator.effort.check()
    return descent


def try_step(model: QuadraticModel, evaluator: Evaluator, x: Floats, damping: Floats) -> Trial:
    """Solve for the damped step from `x`, and evaluate a few multiples of it."""
    evaluator.effort.note(seconds(calls=90, elements=60 * x.size))
    gradient, system = model.expand(evaluator, x)
    step, added = _step(evaluator, x, gradient, system, damping)
    predicted, step = np.fmin(np.abs(np.vecdot(step, gradient)), np.inf), finite(step)
    paths = LENGTHS[:, None] * step[:, None]
    if (curvature := model.second_order(evaluator, x, step)) is not None:
        evaluator.effort.charge(0, system.seconds)
        paths += (
            0.5 * LENGTHS[:, None] ** 2 * _acceleration(system, added, curvature, step)[:, None]
        )
    points = evaluator.clip(x[:, None] + paths)
    values = model.merit(evaluator, points)
    best = np.arange(len(x)), values.argmin(axis=1)
    still = (points[:, 0] == x).all(axis=1) & (predicted < np.inf)
    return Trial(points[best], values[best], RESPONSES[best[1]], predicted, still)


def _iterate(
    model: QuadraticModel, evaluator: Evaluator, descent: Descent, steps: int | None
) -> None:
    x, damping = descent.x.copy(), descent.damping.copy()
    f = model.merit(evaluator, x[:, None])[:, 0]
    for _ in range(steps) if steps else count():
        trial = try_step(model, evaluator, x, damping)
        better = trial.merit < f
        gain = np.where(better, f - trial.merit, trial.predicted_reduction)
        x[better], f[better] = trial.x[better], trial.merit[better]
        raised = np.maximum(FAILURE * damping, AFTER_FAILURE)
        damping = np.where(better, np.maximum(trial.response * damping, LEAST_DAMPING), raised)
        descent.record(x, f)
        descent.damping[descent.live] = damping
        going = descent.judge(f, gain, trial.still | (damping > MOST_DAMPING) | ~np.isfinite(f))
        if going is not None:
            descent.keep(going)
            x, f, damping, evaluator = x[going], f[going], damping[going], evaluator.take(going)
        if descent.paused or not len(x):
            return


def _step(
    evaluator: Evaluator, x: Floats, gradient: Floats, system: SymmetricSystem, damping: Floats
) -> tuple[Floats, Floats]:
    """The damped step, NaN where the matrix was not definite, and what its diagonal was given.

    A few rounds of an active-set method keep it in the box: a variable that would leave is pinned
    to its bound, and one that started there is released if the others' steps pull it inward.
    """
    # The gradient's part keeps Marquardt's scaling from vanishing where a variable has no effect.
    weights = np.abs(system.diagonal) + finite(np.abs(gradient) / evaluator.large_step(x))
    weights += LEAST_CURVATURE
    lower, upper = evaluator.limits
    down, up = lower - x, upper - x
    pinned, held = x == np.where(gradient > 0, lower, upper), np.zeros(x.shape)
    releasable = pinned & (down < up)
    for _ in range(ACTIVE_SET_ROUNDS):
        evaluator.effort.charge(0, system.seconds)
        added = np.where(pinned, PINNED, damping[:, None]) * weights
        step = system.solve(added, added * held - gradient)
        released = releasable & (np.where(down == 0, step, -step) > 0)
        crossing = ((step < down) | (step > up)) & ~pinned
        step = np.where(pinned, held, step)
        if not (crossing | released).any():
            break
        held = np.where(crossing, np.clip(step, down, up), held)
        pinned, releasable = (pinned | crossing) & ~released, releasable & ~released
    return step, added


def _acceleration(
    system: SymmetricSystem, added: Floats, curvature: Floats, step: Floats
) -> Floats:
    """The second-order correction of a step, or 0 where it is too large to be one."""
    correction = finite(system.solve(added, -curvature))
    size, step_size = (np.vecdot(v * system.diagonal, v) for v in (correction, step))
    return np.where((size < MOST_ACCELERATION**2 * step_size)[:, None], correction, 0.0)
