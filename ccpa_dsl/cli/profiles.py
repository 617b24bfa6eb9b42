"""`--profile`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from ccpa_dsl.base.errors import ModelError, ModelWarning

if TYPE_CHECKING:
    from ccpa_dsl.api.result import Result
    from ccpa_dsl.engine.settings import Settings
    from ccpa_dsl.engine.supervisor import Supervisor
    from ccpa_dsl.runtime.problem import Problem

_MOST_UNNAMED = 60


def profiled_names(problem: Problem, settings: Settings, names: Sequence[str]) -> list[str]:
    """Checked before the run. An empty name stands for every variable that can move."""
    if not names:
        return []
    from ccpa_dsl.statistics.errors import has_errors

    if not has_errors(problem, settings.errors):
        cure = "say how they are taken: --errors squares, chi2 or likelihood"
        raise ModelError("--profile needs standard errors, and this run takes none", help=cure)
    positions = [problem.position(name) for name in names if name]
    if not all(names):
        free = ((problem.lower < problem.upper) & ~problem.domain.integer).nonzero()[0].tolist()
        if len(free) > _MOST_UNNAMED:
            message = f"--profile needs a name in a model of over {_MOST_UNNAMED} variables"
            raise ModelError(message, help=f"say --profile '{problem.name(free[0])}'")
        positions += free
    return [problem.name(position) for position in dict.fromkeys(positions)]


def take_profiles(result: Result, names: Sequence[str], supervisor: Supervisor) -> None:
    """Keep them with the result. One that fails is a warning, so that the rest is delivered."""
    from ccpa_dsl.base.halting import Interrupted
    from ccpa_dsl.engine.supervisor import Abandoned

    assert result.solution is not None
    for name in names:
        try:
            if supervisor.halt.signal:
                raise Abandoned
            result.solution.profiles.append(supervisor.run(partial(result.profile, name)))
        except ModelError as error:
            warnings.warn(ModelWarning(error.message, help=error.help), stacklevel=2)
        except (Abandoned, Interrupted):
            message = f"profiles are left out, to stop in time ({supervisor.halt.reason})"
            warnings.warn(ModelWarning(message), stacklevel=2)
            return
