"""Good points of a formula in a finite box, found in doubles. They count once evaluated exactly."""

import itertools
import math
import operator
import warnings

import numpy as np
from scipy.optimize import minimize

from tests.support.interpreter import FUNCTIONS, OPERATORS

ENUMERATED = 20_000
"""A box with no more whole points than this is searched completely."""
MARGIN = 1e-10
"""SLSQP ends on either side of a constraint, so it aims this far inside, relative to the range."""
STEP = 1e-7
"""Of central differences in the unit box: small beside the narrowest valleys of the models."""

_ELEMENTWISE = FUNCTIONS | OPERATORS | {"neg": operator.neg, "min": np.minimum, "max": np.maximum}


def _operate(op, *operands):
    """NaN from the first undefined or infinite operation on. Only a power could lose a NaN."""
    result = _ELEMENTWISE[op](*operands)
    return result + 0 * (result + sum(operands) if op == "^" else result)


@np.errstate(all="ignore")
def costs_and_slacks(formula, points):
    """(m,) and (m, sides): the objective to be minimised, and how far each side is met."""
    objective, bodies = formula.evaluate(points.T, np.float64, _operate)
    slacks = [
        side * (body - end)
        for (low, _, high), body in zip(formula.rows, bodies, strict=True)
        for side, end in ((1, low), (-1, high))
        if math.isfinite(end)
    ]
    cost, *slacks = (np.broadcast_to(one, len(points)) for one in (objective, *slacks))
    return formula.sign * cost, np.reshape(slacks, (len(slacks), len(points))).T


def _best(formula, points, count):
    """Feasible points by their cost, then the others by their violation, then undefined ones."""
    cost, slacks = costs_and_slacks(formula, points)
    violation = np.where(np.isnan(cost), np.nan, -slacks.min(1, initial=0))
    return points[np.lexsort((cost, violation))[:count]]


def _nearest(formula, points):
    return np.where(formula.integer, points.round(), points).clip(formula.lower, formula.upper)


def _sampled(formula, rng):
    """Random points, many on faces of the box, and then ever smaller steps from the best."""
    width = formula.upper - formula.lower
    points = formula.lower + width * rng.uniform(-0.15, 1.15, (3000, len(width)))
    for step in range(20):
        best = _best(formula, _nearest(formula, points), 8)
        near = best.repeat(40, 0)
        moves = rng.normal(size=near.shape) * (rng.random(near.shape) < 0.6)
        points = np.concatenate([best, near + moves * width * 0.6**step])
    return best[0]


def _polished(formula, start, rng):
    """SLSQP on the real variables, in the unit box and with every function scaled by its range."""
    free = np.flatnonzero(~formula.integer)
    low, width = formula.lower[free], (formula.upper - formula.lower)[free]

    def points(units):
        x = np.tile(start, (len(units), 1))
        x[:, free] = low + width * units
        return x

    def table(units):
        return np.nan_to_num(np.column_stack(costs_and_slacks(formula, points(units))))

    ranges = np.ptp(table(rng.random((20, len(free)))), axis=0)
    ranges[ranges == 0] = 1
    stencil = STEP * np.vstack([np.zeros(len(free)), np.eye(len(free)), -np.eye(len(free))])
    known = {}

    def at(u):
        """The values, and their Jacobian."""
        if (key := u.tobytes()) not in known:
            values = table(u + stencil) / ranges
            ahead, behind = np.split(values[1:], 2)
            known[key] = values[0], np.ascontiguousarray((ahead - behind).T / (2 * STEP))
        return known[key]

    sides = {"type": "ineq", "fun": lambda u: at(u)[0][1:] - MARGIN, "jac": lambda u: at(u)[1][1:]}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        found = minimize(
            lambda u: (at(u)[0][0], at(u)[1][0]),
            (start[free] - low) / width,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(free),
            constraints=[sides] if formula.rows else [],
            options={"maxiter": 25, "ftol": 0},
        )
    return _nearest(formula, points(found.x[None]))[0]


def enumerable(formula):
    return formula.integer.all() and np.prod(formula.upper - formula.lower + 1) <= ENUMERATED


def good_points(formula):
    if enumerable(formula):
        axes = map(np.arange, formula.lower, formula.upper + 1)
        # Rounding may misjudge the order of the best, or whether one is feasible.
        return list(_best(formula, np.array(list(itertools.product(*axes))), 3))
    rng = np.random.default_rng(0)
    start = _sampled(formula, rng)
    return [start] if formula.integer.all() else [start, _polished(formula, start, rng)]
