"""Run the native descents in short calls, and pay for each.

Every descent keeps its whole state between calls, so how the steps fall into calls changes no
path. The C sources take their constants from the NumPy twins.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.codegen.native.memory import LANES
from ccpa_dsl.codegen.native.rendering import render
from ccpa_dsl.numerics import line_search
from ccpa_dsl.solvers import evaluator as evaluator_module
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.local import descent as descent_module
from ccpa_dsl.solvers.local import gauss_newton, newton
from ccpa_dsl.solvers.local.descent import Descent
from ccpa_dsl.solvers.local.quasi_newton import TINY
from ccpa_dsl.solvers.native.library import LONGEST_CALL, Callee, callee, exported

_CALL_OVERHEAD = 25
"""The NumPy calls around a native one."""
_WIDEST_SQUARES, _LARGEST_JACOBIAN = 32, 1 << 18
"""Beyond these, a step's time goes into linear algebra, where BLAS is faster."""
_PROGRESS = np.dtype([(name, float) for name in ("f", "goal", "recent_gain", "steps", "converged")])


def quasi_newton(
    evaluator: Evaluator, descent: Descent, scale: Floats, depth: int | None, most_steps: int | None
) -> bool:
    kernel, width, depth = evaluator.kernel, evaluator.kernel.width, depth or 0
    gradient = callee(kernel.gradient, kernel.count)
    advance, state_size = (exported(kernel, _bfgs_source, n) for n in ("advance", "state_size"))
    if gradient is None or advance is None or state_size is None:
        return False
    states = _aligned(len(evaluator), state_size(width, depth))
    box = map(_padded, evaluator.limits)
    arguments = *box, _padded(np.fmax(scale, TINY), 1.0), states, *_bound(evaluator, gradient)
    each = gradient.cost + 60 + 2 * width + 0.4 * states.shape[1]
    run = _Run(evaluator, descent, most_steps, 1 + width, seconds(elements=each))
    run.drive(advance, depth, arguments)
    return True


def levenberg_marquardt(evaluator: Evaluator, descent: Descent, most_steps: int | None) -> bool:
    kernel, width, squares = (
        evaluator.kernel,
        evaluator.kernel.width,
        evaluator.kernel.structure.squares,
    )
    if squares is None or width > _WIDEST_SQUARES or width * squares.count > _LARGEST_JACOBIAN:
        return False
    residuals, tangents = (
        callee(routine, kernel.count) for routine in (squares.residuals, squares.tangents)
    )
    advance = exported(kernel, _squares_source, "advance")
    if residuals is None or tangents is None or advance is None:
        return False
    box = *evaluator.limits, evaluator.span, evaluator.upper - evaluator.lower
    arguments = *map(_padded, box), descent.damping, *_bound(evaluator, residuals, tangents)
    evaluations = 2 + width + len(newton.LENGTHS)
    algebra = 100 + 30 * width + width**3 / 3 + 0.1 * squares.count * (width + 3) ** 2
    each = seconds(
        elements=(evaluations - width) * residuals.cost + width * tangents.cost + algebra
    )
    _Run(evaluator, descent, most_steps, evaluations, each).drive(advance, squares.count, arguments)
    return True


class _Run:
    """Descents whose every step costs so many evaluations and estimated seconds."""

    def __init__(
        self,
        evaluator: Evaluator,
        descent: Descent,
        most_steps: int | None,
        evaluations: int,
        step_seconds: float,
    ) -> None:
        self._effort, self._descent = evaluator.effort, descent
        self._evaluations, self._step_seconds = evaluations, step_seconds
        self._most_steps = most_steps or np.inf
        self._progress = np.zeros(len(evaluator), _PROGRESS)
        self._progress["f"] = self._progress["recent_gain"] = np.inf
        self._progress["goal"] = np.nan if descent.goal is None else descent.goal

    def drive(self, advance: Callable[..., int], size: int, arguments: tuple[Any, ...]) -> None:
        """`advance(steps, size, settings, progress, x, *arguments)` until they end or pause."""
        descent, effort, progress = self._descent, self._effort, self._progress
        settings = np.array([*descent.x.shape, descent.decay, self._most_steps], float)
        x, live = _padded(descent.x), len(progress)
        try:
            while live:
                steps = self._steps_each(live)
                effort.charge(live * self._evaluations, seconds(calls=_CALL_OVERHEAD))
                taken = advance(steps, size, settings, progress, x, *arguments)
                effort.meter.used += (taken - live) * self._evaluations
                effort.note(taken * self._step_seconds)
                going = (progress["converged"] == 0) & (progress["steps"] < self._most_steps)
                live = int(np.count_nonzero(going))
                if effort.work >= descent.stop and (progress["steps"][going] > 1).all():
                    break
        finally:
            descent.x[:], descent.f[:] = x[:, : descent.x.shape[1]], progress["f"]
            descent.converged[:] = progress["converged"]

    def _steps_each(self, live: int) -> int:
        effort = self._effort
        time = min(LONGEST_CALL, self._descent.stop - effort.work)
        return max(1, min(int(time / self._step_seconds), effort.left // self._evaluations) // live)


def _bound(evaluator: Evaluator, *routines: Callee) -> Iterator[Any]:
    """For each routine, its handle and each descent's row of its constants."""
    for routine in routines:
        assert not routine.inputs, "an independent block has no context"
        yield from (routine.handle, routine.rows[evaluator.rows])


def _padded(rows: Floats, filler: float = 0.0) -> Floats:
    """A copy whose rows are whole vectors."""
    count, width = rows.shape
    copy = _aligned(count, width + -width % LANES)
    copy[:, :width], copy[:, width:] = rows, filler
    return copy


def _aligned(count: int, width: int) -> Floats:
    """Zeros in which no vector straddles two cache lines."""
    block = np.zeros(count * width + LANES)
    first = -block.ctypes.data // block.itemsize % LANES
    return block[first : first + count * width].reshape(count, width)


def _bfgs_source() -> str:
    bfgs = import_module("ccpa_dsl.solvers.local.quasi_newton")  # a function hides its name
    modules = {"descent": descent_module, "bfgs": bfgs, "search": line_search}
    return render("quasi_newton.c.jinja", **modules)


def _squares_source() -> str:
    modules = {"descent": descent_module, "newton": newton, "evaluator": evaluator_module}
    modules["gauss_newton"] = gauss_newton
    return render("levenberg_marquardt.c.jinja", widest=_WIDEST_SQUARES, **modules)
