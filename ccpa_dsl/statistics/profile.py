"""The profile of one variable: the best value of the objective with that variable held.

The interval is where the root of the rise, in units of the noise, stays below Student's t. That is
the F test for a sum of squares, and the chi-squared test where the noise is not estimated (Bates
and Watts, Nonlinear Regression Analysis, 1988, section 6.1). Each round solves some points on both
sides in step, each from the last solution that lay inside the interval.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.engine.descent import descend_each
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.statistics.derived import check_level, critical_value
from ccpa_dsl.statistics.errors import fit_residuals
from ccpa_dsl.statistics.estimates import Estimates, Flag
from ccpa_dsl.statistics.residuals import evaluate, find_residuals

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem
    from ccpa_dsl.statistics.solution import Solution

_POINTS = 8
"""On each side, in one round."""
_OVERSHOOT = 1.4
"""The first round reaches this many times as far as the standard error puts the end."""
_FIRST_STEP = 1e-4
"""Of a variable's size, where it has no standard error."""
_GROWTH, _MOST_WIDENINGS = 3.0, 16
"""Steps grow by this factor so many times, to some 10^8 errors, before a side counts as open."""
_MOST_ROUNDS = 60
_RESOLVED = 0.02
"""A rise of the root across a bracket, within which a straight line finds the end to 4 digits."""
_NARROWEST = 1e-9
"""Of a bracket, beside its distance from the best value: the profile jumps or ends in it."""
_BETTER = 0.01
"""A fall of chi-squared that neither rounding nor a solver's tolerance explains."""
_UNCONVERGED = "the descents did not converge"


class Profile(NamedTuple):
    name: str
    level: float
    interval: tuple[float, float]
    flags: tuple[str, str]
    """Why each end is not where the profile crosses the threshold; empty if it is."""
    at: Floats
    """The values at which the variable was held, ascending."""
    fun: Floats
    """The best value of the objective at each."""
    threshold: float
    """The value of the objective at the ends of the interval."""
    better: Floats | None = None
    """A point that beats the result, if one was met. The interval is then NaN."""


class _Point(NamedTuple):
    x: Floats
    at: float
    rise: float
    """In units of chi-squared; +inf where no point is defined and feasible."""
    converged: bool

    @property
    def root(self) -> float:
        return math.sqrt(max(self.rise, 0.0))


@dataclass
class _Side:
    """The search for one end: outwards until a point lies beyond it, and then between the two."""

    centre: float
    bound: float
    step: float
    critical: float
    inside: _Point
    outside: _Point | None = None
    widenings: int = 0

    def trials(self) -> Floats:
        if self.outside:  # It is solved again, since it may only have had a poor start.
            return np.linspace(self.inside.at, self.outside.at, _POINTS + 1)[1:]
        at = self.inside.at + self.step * np.arange(1, _POINTS + 1)
        self.step, self.widenings = self.step * _GROWTH, self.widenings + 1
        if (at[-1] - self.bound) * self.step > 0:
            return np.linspace(self.inside.at, self.bound, _POINTS + 1)[1:]
        return at

    def advance(self, points: list[_Point]) -> None:
        self.outside = None
        for point in points:
            if point.root > self.critical:
                self.outside = point
                return
            self.inside = point

    def end(self) -> tuple[float, str] | None:
        """The end and its flag, once they are known."""
        inside, outside = self.inside, self.outside
        if outside is None:
            if inside.at == self.bound or self.widenings > _MOST_WIDENINGS:
                return self.bound, "at the bound" if math.isfinite(self.bound) else "open"
            return None
        width, rise = outside.at - inside.at, outside.root - inside.root
        if rise > _RESOLVED and abs(width) > _NARROWEST * abs(outside.at - self.centre):
            return None
        if outside.rise == math.inf:
            return inside.at, "no point beyond was found defined and feasible"
        if not outside.converged:
            return math.nan, _UNCONVERGED
        return inside.at + width * (self.critical - inside.root) / rise, ""


class _Profiler:
    """Solves the variable's own group with the variable held."""

    def __init__(self, solution: Solution, estimates: Estimates, position: int) -> None:
        problem = solution.problem
        self._solution, self._fun = solution, float(problem.objective(solution.x))
        residuals = fit_residuals(problem, solution.errors)
        self._rooted = residuals if find_residuals(problem) is None else None
        """The residuals, if the objective is the root of their sum of squares."""
        self._kernel = _kernel_of(problem, position, whole=self._rooted is not None)
        self._variables = self._kernel.variables[0]
        self._column = int(np.flatnonzero(self._variables == position)[0])
        self._unit = float(estimates.noise.variance[position]) if residuals else 0.5
        """The rise of the objective that is one unit of chi-squared."""
        x = solution.x[self._variables]
        self._least = self._measure(x, self._kernel.objective(x[None, None])[0, 0])
        self.best = _Point(x, float(x[self._column]), 0.0, True)

    @property
    def has_integers(self) -> bool:
        free: Bools = self._kernel.lower < self._kernel.upper
        return bool((self._kernel.domain.integer & free).any())

    def solve(self, starts: Floats, at: Floats) -> list[_Point]:
        kernel = self._kernel.take(np.zeros(len(at), np.intp))
        lower, upper, starts = kernel.lower.copy(), kernel.upper.copy(), starts.copy()
        lower[:, self._column] = upper[:, self._column] = starts[:, self._column] = at
        held = replace(kernel, lower=lower, upper=upper)
        ends = descend_each(held, starts, self._solution.feasibility_tol)
        rises = [
            (self._measure(x, f) - self._least) / self._unit if feasible else math.inf
            for x, f, feasible in zip(ends.x, ends.f, ends.feasible, strict=True)
        ]
        return list(map(_Point, ends.x, at.tolist(), rises, ends.converged.tolist()))

    def whole(self, x: Floats) -> Floats:
        point = self._solution.x.copy()
        point[self._variables] = x
        return point

    def fun(self, rise: float) -> float:
        """The objective as written, where it has risen by so many units of chi-squared."""
        change = rise * self._unit
        if self._rooted:
            change = self._factor * (math.sqrt(max(self._least + change, 0)) - self._least**0.5)
        return self._fun + self._solution.problem.sign * change

    @cached_property
    def _factor(self) -> float:
        """The c of an objective c*sqrt(S) + d, from its values at two points."""
        x, kernel = self.best.x, self._kernel
        moved = x + _FIRST_STEP * np.where(x < kernel.upper[0], 1, -1) * kernel.domain.scale[0]
        here, there = kernel.objective(np.stack([x, moved])[None])[0]
        return float((there - here) / (self._measure(moved, there) ** 0.5 - self._least**0.5))

    def _measure(self, x: Floats, f: float) -> float:
        if self._rooted is None:
            return float(f)
        (values,) = evaluate(self._solution.problem, [self._rooted.values], self.whole(x))
        constant = sum(part.squares.sum() for part in self._rooted.folded)
        return float(self._rooted.weights @ values**2 + constant)


@np.errstate(all="ignore")
def profile(solution: Solution, name: str, level: float) -> Profile:
    problem, level = solution.problem, check_level(level)
    if not isinstance(name, str):
        raise ModelError(f"a profile needs the name of a variable, not {name!r}")
    position, estimates = problem.position(name), solution.required_estimates("a profile")
    name = problem.name(position)
    _check(solution, estimates, position)
    profiler = _Profiler(solution, estimates, position)
    if profiler.has_integers:
        message = f"`{name}` has no profile: its fit has integer variables"
        raise ModelError(message, help="hold them with `fix`")
    best, critical = profiler.best, float(critical_value(level, estimates.noise.dof[position]))
    step = _OVERSHOOT * critical * estimates.stderr[position] / _POINTS
    if not step > 0:
        step = _FIRST_STEP * (abs(best.at) or problem.domain.scale[position])
    sides = [
        _Side(best.at, float(bounds[position]), sign * float(step), critical, best)
        for sign, bounds in ((-1, problem.lower), (1, problem.upper))
    ]
    points = _trace(profiler, sides)
    ends, better = [side.end() or (math.nan, _UNCONVERGED) for side in sides], None
    if (lowest := min(points, key=lambda point: point.rise)).rise < -_BETTER:
        ends, better = [(math.nan, "a better point was found")] * 2, profiler.whole(lowest.x)
        text = f"the profile of {name} has met a better point: {profiler.fun(lowest.rise):.10g}"
        cure = "solve again, from the profile's `better` or with a longer search"
        warning = ModelWarning(f"{text} at {name} = {lowest.at:.6g}", help=cure)
        warnings.warn(warning, stacklevel=4)
    (low, low_flag), (high, high_flag) = ends
    at, fun = np.array([(point.at, profiler.fun(point.rise)) for point in points]).T
    threshold = profiler.fun(critical**2)
    return Profile(name, level, (low, high), (low_flag, high_flag), at, fun, threshold, better)


def _trace(profiler: _Profiler, sides: list[_Side]) -> list[_Point]:
    """Advance the sides to their ends. Returns the points to rely on, ascending."""
    found = {profiler.best.at: profiler.best}
    for _ in range(_MOST_ROUNDS):
        if not (going := [side for side in sides if side.end() is None]):
            break
        starts = np.repeat([side.inside.x for side in going], _POINTS, axis=0)
        points = profiler.solve(starts, np.concatenate([side.trials() for side in going]))
        for number, side in enumerate(going):
            side.advance(points[number * _POINTS :][:_POINTS])
        for point in points:
            usable = point.rise < -_BETTER or (point.converged and point.rise < math.inf)
            if usable and point.rise <= found.get(point.at, point).rise:
                found[point.at] = point
        if any(point.rise < -_BETTER for point in points):
            break
    return [found[at] for at in sorted(found)]


def _check(solution: Solution, estimates: Estimates, position: int) -> None:
    if estimates.flags[position] in (Flag.FIXED, Flag.INTEGER):
        fault = f"it is {estimates.reason(position)}"
    elif estimates.kind == "squares" and not estimates.noise.variance[position] > 0:
        fault = "its residuals give no estimate of the noise"
    elif estimates.kind == "squares" and not (
        estimates.informative(solution.x) or np.isnan(estimates.stderr[position])
    ):
        fault = "the residuals vanish"
    else:
        return
    raise ModelError(f"`{solution.problem.name(position)}` has no profile: {fault}")


def _kernel_of(problem: Problem, position: int, *, whole: bool) -> Kernel:
    """The variable's independent group, or else the model as written, which presolve has left."""
    if not (whole or problem.families) and problem.additive and problem.group_count > 1:
        for block in problem.independent_blocks:
            if len(rows := np.flatnonzero((block.variables == position).any(axis=1))):
                return block.take(rows)
    assert problem.whole is not None
    return problem.whole
