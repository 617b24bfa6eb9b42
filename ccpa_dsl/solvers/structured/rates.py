"""Basin hopping for models that integrate a differential equation, on a better-conditioned twin.

Rates that span many decades are taken by their logarithms. A likelihood with unknown noise is a sum
of squares plus a few other terms. Those are bounded below, so they are written as one more square,
and Levenberg-Marquardt applies (Raue and others, PLoS ONE 8, e74335, 2013).
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.analysis.squares import operation
from ccpa_dsl.base.arrays import Bools
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.linear import Term, summands
from ccpa_dsl.ir.nodes import Const, Operand, Ref, ordered
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.build import kernel_of
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.stochastic.hopping import hop
from ccpa_dsl.solvers.stochastic.starts import WIDE_RATIO
from ccpa_dsl.solvers.subproblem import Subproblem
from ccpa_dsl.transforms.logarithms import in_logarithms

_LEAST_EVALUATIONS = 600
"""An attempt has time for so many, since a descent that is cut off cannot be resumed."""
_MARGIN = 1.0
"""Added under the root of the last square, whose slope then stays finite."""


@np.errstate(all="ignore")
def hop_in_logarithms(subproblem: Subproblem) -> Report:
    outer = subproblem.kernel
    assert outer.form is not None
    whole = outer.form.domain
    wide = np.asarray(((whole.lower > 0) & (whole.upper >= WIDE_RATIO * whole.lower)).all(0))
    twin = outer.cached("logarithms", lambda graphs: _twin(outer, graphs, wide)).take(
        outer.form_rows
    )
    inner = subproblem.within(twin, np.where(wide, np.log(subproblem.x), subproblem.x))
    inner.memory, before = subproblem.memory, inner.f.copy()
    effort = subproblem.effort
    seconds = max(effort.quota - effort.work, _LEAST_EVALUATIONS * outer.seconds(len(before)))
    try:
        with effort.holding(len(before)), effort.lasting(seconds):
            report = hop(inner)
    finally:
        if (inner.f < before).any():
            subproblem.propose(np.where(wide, np.exp(inner.x), inner.x))
    subproblem.effort.check()
    subproblem.memory, subproblem.search_complete = inner.memory, inner.search_complete
    return report


def _twin(outer: Kernel, graphs: Expressions, wide: Bools) -> Kernel:
    """Of all the form's groups."""
    assert outer.form is not None
    own, objective = outer.form.domain, graphs.objective
    if isinstance(objective, Ref):
        objective = _as_squares(objective, Interval(own.lower, own.upper))
    lower, upper, start = (np.where(wide, np.log(a), a) for a in (own.lower, own.upper, own.start))
    (objective,) = in_logarithms([objective], wide)
    return kernel_of(
        objective, None, Domain(lower, upper, own.integer, start), backend=outer.form.backend
    )


def _as_squares(objective: Ref, box: Interval) -> Operand:
    """Less a constant. Unchanged unless it is squares and a rest that has a lower bound."""
    builder, squares, others = Builder(), list[Operand](), list[Operand]()
    for term in summands(Term.of(objective)):
        is_square = operation(term.ref) == "square" and (term.weights >= 0).all()
        (squares if is_square else others).append(term.weighted(builder))
    if not (squares and others):
        return objective
    rest = builder.total(others)
    least = Intervals(ordered([rest]), box).of(rest).low
    if not np.isfinite(least).all():
        return objective
    root = builder.map("sqrt", builder.map("sub", rest, Const.of(least - _MARGIN, 1)))
    return builder.total([*squares, builder.map("square", root)])
