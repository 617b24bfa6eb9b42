"""Which back end a run is on.

`auto` starts on NumPy, and moves to native code once it has spent as much as compiling is expected
to cost. A short run therefore never compiles, and a long one loses at most that much. Both sides
are estimates from counts, so neither a clock nor the state of the cache changes a result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary, WeakSet

from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.base.halting import Interrupted
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.nodes import Operand, ordered

if TYPE_CHECKING:
    from ccpa_dsl.runtime.kernel import Kernel
    from ccpa_dsl.runtime.problem import Problem

FIXED_SECONDS = 1.0
"""Compiling the solvers' inner loops, with a margin for work that is overestimated."""
KERNEL_SECONDS, NODE_SECONDS = 0.5, 0.005
"""Compiling the few routines of one kernel that a search calls, and each node of its graph."""
_CONSTRAINED = 3
"""The factor for constraints, which bring Jacobians, Hessians and auxiliary problems."""
_SAVED_IN_LIBRARIES = 0.25
"""The share of the work that native code saves where libraries do the most."""
_WIDE_JACOBIAN = 200
"""Beyond this many dense columns, a least-squares step is mostly LAPACK's."""
_FEWEST_CALLS = 300
"""Of a kernel in any search. Those of a long recurrence justify compiling it at the outset."""
_GROUP_SECONDS = 5e-6
"""The least that a search spends on a group, so that a great many are compiled at once too."""

_INSTALL = (
    "install GCC or Clang (`apt install gcc`, `dnf install gcc`, `xcode-select --install`), "
    "or name one in the variable CC, or use the back end auto or numpy"
)

_twins: WeakKeyDictionary[Problem, Problem] = WeakKeyDictionary()
_warned: WeakSet[Problem] = WeakSet()


def choose(
    wanted: str, problem: Problem, kernels: Sequence[Kernel], work_seconds: float, current: str
) -> str:
    """The back end for the next round, after `work_seconds` of estimated work on `current`."""
    if wanted == "numpy":
        return wanted
    if wanted == "auto" and current == "numpy" and not _pays(kernels, work_seconds):
        return current
    obstacle = _obstacle(problem, warn=wanted == "auto" and problem not in _warned)
    if obstacle and wanted == "native":
        raise obstacle
    return "numpy" if obstacle else "native"


def problem_for(problem: Problem, name: str) -> Problem:
    """A problem on NumPy, with its kernels on that back end. Each process builds its own."""
    if name == "numpy":
        return problem
    if problem not in _twins:
        from ccpa_dsl.codegen.native.backend import NativeBackend, warn_of_fallback
        from ccpa_dsl.codegen.native.toolchain import BuildError, find_toolchain

        try:
            _twins[problem] = problem.on(NativeBackend(find_toolchain()))
        except BuildError as error:
            warn_of_fallback("a worker", error)
            return problem
        except Interrupted:
            return problem
    return _twins[problem]


def _pays(kernels: Sequence[Kernel], work_seconds: float) -> bool:
    unavoidable = seconds(calls=_FEWEST_CALLS * sum(kernel.calls for kernel in kernels))
    unavoidable += _GROUP_SECONDS * sum(kernel.count for kernel in kernels)
    if max(work_seconds, unavoidable) < FIXED_SECONDS:
        return False
    if any(map(_works_in_libraries, kernels)):
        work_seconds *= _SAVED_IN_LIBRARIES
    spare = max(work_seconds, unavoidable) - FIXED_SECONDS
    return spare >= KERNEL_SECONDS * len(kernels) and spare >= sum(map(compile_seconds, kernels))


def _works_in_libraries(kernel: Kernel) -> bool:
    squares = kernel.structure.squares
    dense = squares is not None and squares.pattern is None and kernel.width > _WIDE_JACOBIAN
    return bool(dense or kernel.constraints or kernel.domain.integer.any())


def compile_seconds(kernel: Kernel) -> float:
    """The estimated time to compile those of its routines that a search calls."""
    if kernel.form is None:
        return KERNEL_SECONDS
    nodes = kernel.cached("nodes", lambda found: _count([found.objective, found.constraints]))
    return (KERNEL_SECONDS + NODE_SECONDS * nodes) * (_CONSTRAINED if kernel.constraints else 1)


def _count(graphs: list[Operand | None]) -> int:
    nodes = ordered(graph for graph in graphs if graph is not None)
    bodies = [body for n in nodes if isinstance(n, Blockwise) for body in n.bodies.values()]
    return len(nodes) + sum(_count([body.output]) for body in bodies)


def _obstacle(problem: Problem, warn: bool) -> ModelError | None:
    """With `warn`, a compiler that is there but fails gets a warning."""
    from ccpa_dsl.codegen.native.backend import warn_of_fallback
    from ccpa_dsl.codegen.native.toolchain import BuildError, NoCompiler, find_toolchain

    if not problem.has_graphs:
        message = "this module was compiled by an earlier version, which kept no formulas"
        return ModelError(message, help="compile the model again to use the native back end")
    try:
        find_toolchain()
    except BuildError as error:
        if warn and not isinstance(error, NoCompiler):
            _warned.add(problem)
            warn_of_fallback("the run", error)
        return ModelError(f"the native back end needs a C compiler: {error}", help=_INSTALL)
    return None
