"""Saying which solvers each kind of group got, and why."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.engine.batch import Batch
from ccpa_dsl.engine.outcome import SolverNote
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.catalogue import CHANGE, QUASI_NEWTON
from ccpa_dsl.solvers.plan import plan
from ccpa_dsl.solvers.solver import Role, Solver


def describe(blocks: Sequence[Kernel], batches: Sequence[Batch]) -> tuple[SolverNote, ...]:
    """One note for the groups of each size that the same solvers improved."""
    kinds: dict[tuple[int, str, str], list[Ints]] = {}
    for batch in batches:
        block = blocks[batch.block]
        variables, fixed = (
            block.variables[batch.rows],
            block.lower[batch.rows] == block.upper[batch.rows],
        )
        idle = fixed.all(axis=1)
        for words, rows in ((("none", "fixed by the bounds"), idle), (_words(block, batch), ~idle)):
            if rows.any():
                kinds.setdefault((block.width, *words), []).append(variables[rows])
    return tuple(
        SolverNote(sum(map(len, pieces)), size, solver, reason, np.concatenate(pieces))
        for (size, solver, reason), pieces in kinds.items()
    )


def _words(block: Kernel, batch: Batch) -> tuple[str, str]:
    """The first solver and those that made progress after it, and the reason for the first."""
    (first, _), *others = zip(plan(block), batch.statistics, strict=True)
    helped = [solver for solver, record in others if record.gains]
    if first is QUASI_NEWTON and not helped:  # Say what looked beyond the descent.
        helped = [s for s, record in others if record.attempts and s.role is Role.GLOBAL][:1]
    name, reason = _explain(first, block)
    return ", then ".join([name, *(solver.name for solver in helped)]), reason


def _explain(solver: Solver, block: Kernel) -> tuple[str, str]:
    if solver is not CHANGE or block.structure.change is None:
        return solver.name, solver.reason
    part = max(block.structure.change.parts, key=lambda part: part.columns.size).kernel
    name, reason = _explain(plan(part)[0], part)
    return f"{solver.name} and {name}", f"{solver.reason}; in y, {reason}"
