"""The global search of many groups of one variable, in short calls that are each paid for."""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.cost import seconds
from ccpa_dsl.codegen.native.rendering import render
from ccpa_dsl.numerics import brackets
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.native.library import LONGEST_CALL, callee, exported
from ccpa_dsl.solvers.structured import lines
from ccpa_dsl.solvers.structured.lines import GlobalSearch1D, GridOptions, jittered_grid

_FEWEST_LINES = 65
"""On fewer, the twin takes extra trials, which cost it nothing."""
_TRIALS = 4
"""Of a bracket in one step."""
_USUAL_SHARE = 0.25
"""Of the most evaluations that a line can take."""
_BOOKKEEPING = 5
"""Operations for each evaluation."""


def search_lines(evaluator: Evaluator, search: GlobalSearch1D, options: GridOptions) -> bool:
    kernel, effort, count = evaluator.kernel, evaluator.effort, len(evaluator)
    most = _most_evaluations(options)
    if count < _FEWEST_LINES or options.samples < 2 or effort.left < most * count:
        return False
    function, curve = exported(kernel, _source, "search"), callee(kernel.objective, kernel.count)
    if function is None or curve is None:
        return False
    each = seconds(elements=curve.cost + _BOOKKEEPING)
    if not (step := int(LONGEST_CALL / (each * most * _USUAL_SHARE))):
        return False
    counts = options.samples, options.near, options.basins, options.steps, options.finish
    shares = jittered_grid(np.zeros(()), np.ones(()), options.samples, evaluator.rng)
    reaches = [options.reach(evaluator.rng) for _ in range(lines.MOST_HOPS * bool(options.near))]
    box = map(np.ascontiguousarray, (search.lower, search.upper))
    given = np.array(counts, np.intp), np.array([options.nearest]), shares, np.array(reaches), *box
    changed, rows = (search.t, search.f, search.minima), curve.rows[evaluator.rows]
    for first in range(0, count, step):
        effort.charge(0, seconds(calls=30))
        made = function(first, min(first + step, count), *given, *changed, curve.handle, rows)
        effort.meter.used += made
        effort.note(made * each)
    return True


def _most_evaluations(options: GridOptions) -> int:
    """Of one line."""
    narrowing = _TRIALS * options.basins * options.steps
    hops = lines.MOST_HOPS * (2 * options.near + 1 + narrowing)
    return 1 + options.samples + narrowing + hops + _TRIALS * options.finish


def _source() -> str:
    return render("lines.c.jinja", lines=lines, brackets=brackets)
