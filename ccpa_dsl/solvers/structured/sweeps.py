"""Sparse groups: coordinate descent with a global search of each line (see `lines`).

Variables of one colour share no term, so a whole colour moves at once. It assumes that a variable
can reach a better basin while its neighbours stay.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.numerics.brackets import Curve
from ccpa_dsl.numerics.colouring import ColouredPattern
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.structured.lines import GlobalSearch1D, GridOptions
from ccpa_dsl.solvers.subproblem import Subproblem

_COLOUR_SIZE = 4
"""With fewer variables a colour, sweeps are no better than plain coordinate scans."""
_SAMPLES = 1 << 23
"""The most that are held at a time."""
_FINISH = 8
"""A neighbour's move shifts the minimum anyway, so the last bits are left to the polish."""


def sparse_pattern(kernel: Kernel) -> ColouredPattern | None:
    """The pattern of the group's terms or residuals, if sweeps are worth while on it."""
    pieces = kernel.structure.terms or kernel.structure.squares
    pattern = None if pieces is None else pieces.pattern
    if pattern is None or (pattern.colours.max() + 1) * _COLOUR_SIZE > kernel.width:
        return None
    return pattern


def sweep_colours(subproblem: Subproblem) -> Report:
    pattern = sparse_pattern(subproblem.kernel)
    assert pattern is not None
    for colour in subproblem.rng.permutation(pattern.colours.max() + 1):
        _sweep(subproblem, pattern, np.flatnonzero(pattern.colours == colour))
        if subproblem.effort.work > 4 * subproblem.effort.quota:
            break
    return Report()


def _sweep(subproblem: Subproblem, pattern: ColouredPattern, columns: Ints) -> None:
    """Line i is variable `columns[i % n]` of group `i // n`; its value is the sum of its terms."""
    evaluator, x, count = subproblem.evaluator(), subproblem.x.copy(), len(subproblem.x)
    members, start = pattern.incidence[columns], x[:, columns].ravel()
    step = max(1, (1 << 18) // x.size)

    def totals(t: Floats) -> Floats:
        points = np.repeat(x[:, None], t.shape[1], axis=1)
        points[:, :, columns] = t.reshape(count, len(columns), -1).mT
        terms = term_values(evaluator, points)
        evaluator.effort.note(seconds(elements=6 * terms.size))
        sums = members @ terms.reshape(-1, terms.shape[2]).T
        return sums.reshape(len(columns), count, -1).swapaxes(0, 1).reshape(t.shape)

    def curves(rows: Ints) -> Curve:
        def curve(t: Floats) -> Floats:
            values = np.empty(t.shape)
            for first in range(0, t.shape[1], step):
                chunk = t[:, first : first + step]
                everyone = np.repeat(start[:, None], chunk.shape[1], axis=1)
                everyone[rows] = chunk
                values[:, first : first + step] = totals(everyone)[rows]
            return np.fmin(values, np.inf)

        return curve

    t, attempts = start.copy(), subproblem.attempts
    samples = min(64 << min(attempts // 2, 3), max(16, _SAMPLES // len(t)))
    options = GridOptions(samples, samples // 2, 10.0 ** -(3 + attempts % 2), 3, 2, _FINISH)
    low, high = (side[:, columns].ravel() for side in evaluator.window(x))
    with subproblem.effort.holding(count):
        GlobalSearch1D(curves, low, high, t, subproblem.effort).run(
            options, subproblem.rng, together=True
        )
    x[:, columns] = t.reshape(count, -1)
    subproblem.propose(x)
    subproblem.effort.check()


def term_values(evaluator: Evaluator, points: Floats) -> Floats:
    """The values (B, m, t) of the rows of `sparse_pattern`."""
    kernel = evaluator.kernel
    if kernel.structure.terms is not None:
        return evaluator.call(kernel.structure.terms.values, points)
    assert kernel.structure.squares is not None
    return np.square(evaluator.call(kernel.structure.squares.residuals, points))
