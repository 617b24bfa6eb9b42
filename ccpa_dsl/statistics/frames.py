"""Parts of a solution as pandas DataFrames."""

from __future__ import annotations

import difflib
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.ir.variables import Variable

if TYPE_CHECKING:
    from ccpa_dsl.statistics.solution import Solution

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
"""An id that reads the same as a 64-bit integer, which `007` does not."""


def to_frame(solution: Solution, name: str | None) -> Any:
    """A row for each element. A variable or a `let` wins over a constraint of the same name."""
    try:
        import pandas
    except ImportError:
        raise ModelError("to_frame needs pandas", help="pip install pandas") from None
    if name is None:
        index = pandas.Index(solution.problem.names, name="name")
        return pandas.DataFrame(_variables(solution), index, copy=True)
    owner, columns = _columns(solution, str(name))
    titles, levels = _levels(owner)
    index = pandas.MultiIndex.from_arrays(levels, names=titles)
    return pandas.DataFrame(columns, index if levels[1:] else index.get_level_values(0), copy=True)


def _variables(solution: Solution) -> dict[str, Any]:
    estimates = solution.estimates
    return {"value": solution.x} | ({"stderr": estimates.stderr} if estimates else {})


def _columns(solution: Solution, name: str) -> tuple[Variable, dict[str, Any]]:
    problem = solution.problem
    families = {family.name: family for family in problem.families}
    if owner := problem.variable(name):
        columns = _variables(solution)
    elif name in problem.value_shapes:
        owner = Variable(name, problem.value_shapes[name], 0)
        columns = {"value": np.ravel(problem.value(name, solution.x))}
        if solution.estimates:
            columns["stderr"] = np.ravel(solution.value_stderr(name))
    elif owner := families.get(name) or families.get(f"line {name}"):
        columns = {
            "value": solution.constraints,
            "slack": solution.slack,
            "multiplier": solution.multipliers,
        }
    else:
        known = [
            *(variable.name for variable in problem.variables),
            *problem.value_names,
            *families,
        ]
        close = difflib.get_close_matches(name, known[:10_000], 1)
        cure = f"did you mean `{close[0]}`?" if close else "give a name as it is declared"
        raise ModelError(f"the model has no variable, `let` or constraint `{name}`", help=cure)
    return owner, {title: flat[owner.start :][: owner.size] for title, flat in columns.items()}


def _levels(owner: Variable) -> tuple[list[str], list[Any]]:
    """The titles and the columns of the index: labels, and positions from 1 on other axes."""
    if not owner.shape:
        return ["name"], [[owner.name]]
    positions = np.indices(owner.shape).reshape(len(owner.shape), owner.size)
    titles, levels = [f"axis {i + 1}" for i in range(len(positions))], list(positions + 1)
    if owner.labels:
        columns = zip(*(label.split(",") for label in owner.labels), strict=True)
        titles[:1] = owner.label_titles
        levels[:1] = [_typed(column)[positions[0]] for column in columns]
    return titles, levels


def _typed(texts: tuple[str, ...]) -> Any:
    if all(map(_WHOLE.fullmatch, texts)):
        return np.array(list(map(int, texts)))
    return np.array(texts, object)
