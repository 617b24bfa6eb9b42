"""`solve_many`: one model under many values of its params.

The cases are the groups of one `Cases` problem, and advance in step. One that does not fit there,
because its values set a size or have a gap, is compiled and solved by itself.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ccpa_dsl.api import solving
from ccpa_dsl.api.result import Result
from ccpa_dsl.api.results import Results
from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.engine import driver
from ccpa_dsl.engine.cases import conclude_cases
from ccpa_dsl.engine.settings import Settings, check_settings
from ccpa_dsl.engine.supervisor import Supervisor
from ccpa_dsl.runtime.cases import Cases
from ccpa_dsl.runtime.parametric import Params
from ccpa_dsl.runtime.points import fixed_by_name
from ccpa_dsl.runtime.problem import Problem

MEANS = ("callback", "workers", "scheduler", "checkpoint")
_TRIED = 8
"""So many cases may be faulty before one is found whose values have the shapes to compile for."""


def solve_many(problem: Problem, params: Any, **options: Any) -> Results:
    """Solve one case for each item along the first axis of every value in `params`.

    `options` are those of `solve`. Limits are for all the cases together. `x0` is one start for
    all, or a `Results` or an array with a row for each. A case that fails spoils no other: its
    result has no success, and says why.
    """
    inspect.signature(solving.solve).bind(problem, **options)
    sweep = Sweep(problem, params, options)
    supervisor = Supervisor(sweep.settings.time_limit)
    with solving.handling_signals(supervisor.halt):
        return sweep.run(supervisor)


class Sweep:
    """The cases, with checked options."""

    def __init__(self, problem: Problem, params: Any, options: Mapping[str, Any]) -> None:
        options = dict(options)
        self._means = {name: options.pop(name) for name in MEANS if name in options}
        self._x0, self._fix = options.pop("x0", None), options.pop("fix", None)
        self.settings = check_settings(problem, **options)
        self._problem, self._options, self._cases = problem, options, _checked(problem, params)
        self._count = len(next(iter(self._cases.values())))
        if self._has_own_starts and len(self._x0) != self._count:
            raise ModelError(f"x0 has {len(self._x0):,} starts, for {self._count:,} cases")
        self._made: dict[int, Result] = {}
        self._in_step: Any = None

    def run(self, supervisor: Supervisor) -> Results:
        results, alone = (
            Results(self._problem, self._cases, self._result),
            np.ones(self._count, bool),
        )
        if stacked := self._stack():
            rows, cases, settings = stacked
            run, ending = driver.search(cases, settings, supervisor, **self._means)
            found = conclude_cases(cases, run, ending, supervisor.halt.signal)
            self._in_step, alone[rows] = (
                (found, np.cumsum(np.isin(range(self._count), rows)) - 1),
                False,
            )
            for name in ("x", "fun", "status", "success"):
                getattr(results, name)[rows] = getattr(found, name)
        elif self._means.get("checkpoint") is not None:
            message = "these cases are solved one by one, so no checkpoint is kept"
            warnings.warn(ModelWarning(message, file=self._problem.source.name), stacklevel=3)
        for case in np.flatnonzero(alone).tolist():
            result = self._made[case] = self._solve_alone(case, supervisor)
            results.fun[case], results.status[case] = result.fun, result.status
            results.success[case] = result.success
            results.x[case] = result.x if len(result.x) == self._problem.size else np.nan
        return results

    @property
    def _has_own_starts(self) -> bool:
        return isinstance(self._x0, Results) or getattr(self._x0, "ndim", 0) == 2

    def _values(self, case: int) -> dict[str, Floats]:
        return {name: values[case] for name, values in self._cases.items()}

    def _case(self, case: int) -> Problem:
        return solving.fixed(self._problem.with_params(self._values(case)), self._fix)

    def _stack(self) -> tuple[Ints, Cases, Settings] | None:
        """The cases that can advance in step, as one problem with its settings."""
        if self.settings.method != "auto" or self.settings.target is not None:
            return None
        for case in range(min(self._count, _TRIED)):
            try:
                first = self._problem.with_params(self._values(case))
            except ModelError:
                continue
            assert first.params is not None
            opened, _ = first.params.opened()
            if (
                opened
                and set(self._cases) <= set(opened.names)
                and first.size == self._problem.size
            ):
                given = first.params.given(opened.names, self._cases, self._count)
                return self._stacked(first, first.params, given, opened.bind(given)[1])
        return None

    def _stacked(
        self, first: Problem, params: Params, given: Floats, usable: Bools
    ) -> tuple[Ints, Cases, Settings] | None:
        if self.settings.search == "global" and not _is_one_group(solving.fixed(first, self._fix)):
            return None
        fixed = None if self._fix is None else fixed_by_name(self._fix, first)
        if fixed is not None:
            box = Cases(self._problem, params, given, None).as_written
            at, values = fixed
            usable &= ((box.lower[:, at] <= values) & (values <= box.upper[:, at])).all(axis=1)
        if not len(rows := np.flatnonzero(usable)):
            return None
        cases = Cases(self._problem, params, given[rows], fixed)
        return rows, cases, self._started(solving.fixed(first, self._fix), cases, rows)

    def _started(self, first: Problem, cases: Cases, rows: Ints) -> Settings:
        if not self._has_own_starts:
            one = solving.checked_settings(first, self._x0, **self._options)
            x = None if one.x0 is None else np.tile(one.x0, len(rows))
            y = None if one.multipliers is None else one.multipliers.repeat(len(rows), 0)
            return replace(one, x0=x if x is None else cases.complete(x), multipliers=y)
        points = np.asarray(getattr(self._x0, "x", self._x0), float)[rows]
        if points.shape[1] != first.size:
            raise ModelError(f"x0 has {points.shape[1]} columns, for {first.size} variables")
        x = np.where(np.isfinite(points.ravel()), points.ravel(), driver.local_start(cases))
        return replace(self.settings, x0=cases.complete(x), warm=isinstance(self._x0, Results))

    def _solve_alone(self, case: int, supervisor: Supervisor) -> Result:
        x0 = self._x0[case] if self._has_own_starts else self._x0
        if self._has_own_starts and not np.isfinite(getattr(x0, "x", x0)).all():
            x0 = None
        means = self._means | {"checkpoint": None}
        try:
            if supervisor.halt():
                raise ModelError(f"not begun: {supervisor.halt.reason}")
            problem = self._case(case)
            settings = solving.checked_settings(problem, x0, **self._options)
            if settings.max_evals:
                settings = replace(settings, max_evals=max(1, settings.max_evals // self._count))
            return solving.run(problem, settings, supervisor, **means)
        except ModelError as error:
            return _failure(self._problem, self.settings, error.message, supervisor.halt.signal)

    def _result(self, case: int) -> Result:
        if case in self._made:
            return self._made[case]
        found, places = self._in_step
        outcome = found(int(places[case]), self.settings.search == "local")
        return Result.of(outcome, self._case(case), self.settings)


def _checked(problem: Problem, params: Any) -> dict[str, Floats]:
    given = problem.changeable_params.checked(params)
    if not given:
        raise ModelError("solve_many needs a param to vary", help='give values, as in {"y": Y}')
    for name, data in given.items():
        if data.sparse:
            cure = "give a dense array of cases; set a matrix that all share by with_params"
            raise ModelError(f"the cases of `{name}` cannot be sparse", help=cure)
        if data.key or not data.values.ndim or not len(data.values):
            cure = "give numbers with one item for each case; set what all share by with_params"
            raise ModelError(f"the value given for `{name}` has no axis of cases", help=cure)
    if len(counts := {len(data.values): name for name, data in given.items()}) > 1:
        listed = ", ".join(f"`{name}` has {count:,}" for count, name in counts.items())
        raise ModelError(f"the params differ in their number of cases: {listed}")
    return {name: data.values for name, data in given.items()}


def _is_one_group(problem: Problem) -> bool:
    """A global search would gain nothing from the model's own groups, or from presolve."""
    free = [block for block in problem.independent_blocks if (block.lower < block.upper).any()]
    rows = sum(block.constraints.count for block in free if block.constraints)
    whole = len(free) == 1 and free[0].count == 1 and not len(problem.compiled.reduced.substituted)
    return whole and rows == len(problem.constraint_lower)


def _failure(problem: Problem, settings: Settings, message: str, signal: int) -> Result:
    x, history = np.full(problem.size, np.nan), np.zeros((0, 2))
    first = x, np.nan, 0, False, message, problem.unpack(x), settings.seed or 0, settings.method
    return Result(*first, 0.0, signal, history, (), status="unknown", bound=-problem.sign * np.inf)
