"""What `solve_many` returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ccpa_dsl.api.result import Result
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import ModelError

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem


class Results(Sequence[Result]):
    """A `Result` for each case, which is made when it is first asked for."""

    def __init__(
        self, problem: Problem, params: Mapping[str, Floats], make: Callable[[int], Result]
    ) -> None:
        count = len(next(iter(params.values())))
        self._problem, self._params, self._make = problem, params, make
        self._known: dict[int, Result] = {}
        self.x: Floats = np.full((count, problem.size), np.nan)
        """(cases, variables). NaN where a case has no point, as in `fun`."""
        self.fun: Floats = np.full(count, np.nan)
        self.status = np.full(count, "unknown", "U10")
        self.success = np.zeros(count, bool)

    def __len__(self) -> int:
        return len(self.fun)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        if isinstance(index, slice):
            return [self[case] for case in range(len(self))[index]]
        if (case := range(len(self))[index]) not in self._known:
            self._known[case] = self._make(case)
        return self._known[case]

    def __repr__(self) -> str:
        return f"<Results of {len(self):,} cases, {self.success.sum():,} successful>"

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each case: its scalar params, its outcome and `x`."""
        try:
            import pandas
        except ImportError:
            raise ModelError("to_frame needs pandas", help="pip install pandas") from None
        return pandas.DataFrame(columns_of(self))


def columns_of(results: Results) -> dict[str, Any]:
    """A model's own name wins over one of the outcome, which then gets a prefix."""
    params = {name: values for name, values in results._params.items() if values.ndim == 1}
    variables = dict(zip(results._problem.names, results.x.T, strict=False))
    outcome = {
        "result." * (name in params or name in variables) + name: getattr(results, name)
        for name in ("fun", "status", "success")
    }
    return params | outcome | variables
