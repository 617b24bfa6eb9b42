"""Which claims of a run are false. What each claim means is in docs/bounds.md."""

import math
import sys
from typing import NamedTuple

from ccpa_dsl import ModelError, ModelWarning
from tests.claims.exact import evaluate, real
from tests.claims.runs import FEASIBILITY_TOL

UNDERFLOW = 1e-307
"""The gap that docs/bounds.md counts as closed at 0."""


class FalseClaim(NamedTuple):
    kind: str
    evidence: str


def false_claims(model, run, points):
    """`points` are Evaluations of the model: its witnesses, and the points of other runs."""
    claims = list(_of_conduct(model, run))
    if run.error is None:
        own = evaluate(model.formula, run.x)
        points = [own, *points]
        witnesses = [point for point in points if point.feasible]
        claims += _of_point(run, own)
        claims += _of_bounds(model, run, witnesses)
        claims += _of_status(model, run, points)
        if run.status == "optimal" and own.defined:
            claims += _of_optimality(model.formula.sign, run, own, witnesses)
    return claims


def _shown(number):
    return real.nstr(real.mpf(number), 17)


def _described(point):
    return f"{_shown(point.value)} at [{', '.join(map(_shown, point.x))}]"


def _of_conduct(model, run):
    if run.error is not None and (model.defined or not isinstance(run.error, ModelError)):
        yield FalseClaim("exception", repr(run.error))
    for warning in run.warnings:
        if not isinstance(warning, ModelWarning):
            yield FalseClaim("warning", repr(warning))


def _of_point(run, own):
    if run.status == "unbounded" and math.isinf(run.fun):
        return  # x may be the pole itself.
    if run.feasible or run.status in ("optimal", "feasible"):
        if not own.defined:
            yield FalseClaim("x is undefined", f"x = {run.x}")
        if not own.whole:
            yield FalseClaim("x is not whole", f"x = {run.x}")
        if not own.inside:
            yield FalseClaim("x is outside its bounds", f"x = {run.x}")
        if own.sure_violation > FEASIBILITY_TOL:
            yield FalseClaim("x violates a constraint", f"by {_shown(own.violation)} at {run.x}")
    if own.defined and not _is_value(run.fun, own):
        yield FalseClaim("fun is not the value at x", f"{run.fun}, but {_described(own)}")


def _is_value(fun, point):
    """Above the largest double, `fun` is infinite. Below the least normal one, it may be 0."""
    if math.isinf(fun):
        return math.copysign(1, fun) * point.value + point.rounding > sys.float_info.max
    of_library = 8 * math.ulp(fun)  # as docs/bounds.md assumes of NumPy's functions
    return abs(fun - point.value) <= point.rounding + of_library + sys.float_info.min


def _worst_value(sign, point):
    """As a cost, with the point's rounding against it."""
    return sign * point.value + point.rounding + sys.float_info.min


def _of_bounds(model, run, witnesses):
    sign = model.formula.sign
    best = min(witnesses, key=lambda point: _worst_value(sign, point), default=None)
    for kind, bounds in (("bound", [run.bound]), ("callback's bound", run.earlier_bounds)):
        if any(map(math.isnan, bounds)):
            yield FalseClaim(f"{kind} is NaN", f"{bounds}")
            continue
        tightest = max((sign * bound for bound in bounds), default=-math.inf)
        if best is not None and tightest > _worst_value(sign, best):
            yield FalseClaim(f"{kind} passes a point", f"{sign * tightest}, but {_described(best)}")
        elif model.bounded is False and tightest > -math.inf:
            yield FalseClaim(f"{kind} of an unbounded model", f"{sign * tightest}")


def _of_status(model, run, points):
    if run.status == "infeasible":
        met = [
            point
            for point in points
            if point.feasible or (point.admissible and point.possible_violation < FEASIBILITY_TOL)
        ]
        if met:
            yield FalseClaim("infeasible, but a point is feasible", _described(met[0]))
    if run.status == "unbounded" and model.bounded:
        yield FalseClaim("unbounded, but the model is bounded", f"{run.fun} at {run.x}")
    if run.status == "optimal" and model.bounded is False:
        yield FalseClaim("optimal, but the model is unbounded", f"{run.fun} at {run.x}")


def _of_optimality(sign, run, own, witnesses):
    least = sign * own.value - run.gap * abs(own.value) - own.rounding
    if better := [point for point in witnesses if _worst_value(sign, point) < least]:
        evidence = f"{_described(own)}, but {_described(better[0])}"
        yield FalseClaim("optimal, but a point is better", evidence)
    elif sign * run.bound + UNDERFLOW < least:
        yield FalseClaim("optimal, but the gap is open", f"{_described(own)}, bound {run.bound}")
