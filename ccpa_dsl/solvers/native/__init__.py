"""The hottest inner loops in C, each the twin of one in NumPy.

A function here does its twin's work if the kernel is compiled. If not, it returns False or None,
and has imported nothing.
"""

from __future__ import annotations

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.runtime.kernel import Kernel

if TYPE_CHECKING:
    from ccpa_dsl.solvers.evaluator import Evaluator
    from ccpa_dsl.solvers.local.descent import Descent
    from ccpa_dsl.solvers.structured.lines import GlobalSearch1D, GridOptions


def is_native(kernel: Kernel) -> bool:
    """Whether the kernel is on the native back end. Asking compiles nothing."""
    return hasattr(kernel.objective.code, "toolchain")


def quasi_newton(
    evaluator: Evaluator, descent: Descent, scale: Floats, depth: int | None, most_steps: int | None
) -> bool:
    """Advance `descent` by BFGS until it ends or pauses."""
    arguments = evaluator, descent, scale, depth, most_steps
    return is_native(evaluator.kernel) and _loops("descents").quasi_newton(*arguments)


def levenberg_marquardt(evaluator: Evaluator, descent: Descent, most_steps: int | None) -> bool:
    """Advance `descent` on a small sum of squares until it ends or pauses."""
    arguments = evaluator, descent, most_steps
    return is_native(evaluator.kernel) and _loops("descents").levenberg_marquardt(*arguments)


def search_lines(evaluator: Evaluator, search: GlobalSearch1D, options: GridOptions) -> bool:
    """`search.run`, where its lines are the evaluator's groups of one variable."""
    return is_native(evaluator.kernel) and _loops("lines").search_lines(evaluator, search, options)


@cache
def _loops(module: str) -> Any:
    return import_module(f"{__name__}.{module}")
