"""The .sol file, in which a solver answers an .nl file."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from math import isfinite
from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.nl.header import Header
from ccpa_dsl.frontend.nl.model import EmptyBoundsError

if TYPE_CHECKING:
    from ccpa_dsl.statistics.answer import Answer


class SolveCode(IntEnum):
    """AMPL's `solve_result_num`, which callers read by its hundreds."""

    OPTIMAL = 0
    BEST_FOUND = 1
    GOAL_MISSED = 100
    INFEASIBLE = 200
    UNBOUNDED = 300
    LIMIT_FEASIBLE = 400
    LIMIT_NOT_FEASIBLE = 470
    FAILURE = 500


_LIMITS = {"time limit": "time limit", "budget": "evaluation limit", "interrupted": "interrupted"}
"""Words in a run's message, and what AMPL's solvers call that ending."""


@dataclass(frozen=True)
class SolFile:
    code: SolveCode
    message: str
    primals: tuple[float, ...] = ()
    duals: tuple[float, ...] = ()

    @staticmethod
    def of_error(error: ModelError) -> SolFile:
        empty = isinstance(error, EmptyBoundsError)
        return SolFile(SolveCode.INFEASIBLE if empty else SolveCode.FAILURE, str(error))

    @staticmethod
    def of_result(result: Answer, proof_wanted: bool) -> SolFile:
        code, verdict = _verdict(result, proof_wanted)
        duals = []
        if result.status in ("optimal", "feasible"):
            verdict += f"; objective {result.fun:.15g}"
            verdict += f"; bound {result.bound:.15g}" if isfinite(result.bound) else ""
            duals = [float(y) for rates in result.multipliers.values() for y in np.ravel(rates)]
        elif result.status != "unbounded":
            verdict += f"; largest violation {result.maxcv:.3g}"
        message = f"{verdict}\n{result.message} (seed {result.seed})"
        known = all(map(isfinite, duals))
        return SolFile(code, message, tuple(result.x.tolist()), tuple(duals) if known else ())


def _verdict(result: Answer, proof_wanted: bool) -> tuple[SolveCode, str]:
    limit = next((name for words, name in _LIMITS.items() if words in result.message), None)
    match result.status:
        case "optimal":
            return SolveCode.OPTIMAL, "optimal solution"
        case "infeasible":
            return SolveCode.INFEASIBLE, "infeasible problem"
        case "unbounded":
            return SolveCode.UNBOUNDED, "unbounded problem"
        case "unknown":
            return (
                SolveCode.LIMIT_NOT_FEASIBLE,
                f"{limit or 'search limit'}, no feasible point found",
            )
    if limit:
        return SolveCode.LIMIT_FEASIBLE, f"{limit}, feasible solution"
    code = SolveCode.GOAL_MISSED if proof_wanted or not result.success else SolveCode.BEST_FOUND
    return code, "best solution found, not proved optimal"


def solution_text(solver: str, header: Header, solution: SolFile) -> str:
    """What the reader added after the file's own variables and constraints is left out."""
    duals, primals = solution.duals[: header.constraints], solution.primals[: header.variables]
    counts = header.constraints, len(duals), header.variables, len(primals)
    vbtol = () if header.vbtol is None else (header.vbtol,)
    head = len(header.options) + 2 * len(vbtol), *header.options, *counts, *vbtol
    numbers = *head, *duals, *primals
    lines = [line for line in f"{solver}: {solution.message}".split("\n") if line.strip()]
    lines += ["", "Options", *map(repr, numbers), f"objno 0 {solution.code.value}", ""]
    return "\n".join(lines)
