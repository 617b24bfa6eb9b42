"""A run's outcome, with all that follows from its point."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.statistics.solution import Solution

if TYPE_CHECKING:
    from ccpa_dsl.statistics.alternatives import Alternative
    from ccpa_dsl.statistics.conflict import Conflict
    from ccpa_dsl.statistics.criteria import Criteria
    from ccpa_dsl.statistics.estimates import Estimates
    from ccpa_dsl.statistics.prediction import Prediction
    from ccpa_dsl.statistics.profile import Profile
from typing import Self

from ccpa_dsl.engine.outcome import Outcome, SolverNote, Status
from ccpa_dsl.engine.settings import Settings
from ccpa_dsl.runtime.problem import Problem


class Named(Mapping[str, Any]):
    """Numbers and arrays by name, each computed when first asked for.

    An unnamed constraint is listed as "line 7", and is also found as 7 or "7".
    """

    def __init__(
        self, names: Iterable[str] = (), compute: Callable[[str], Mapping[str, Any]] | None = None
    ) -> None:
        """`compute(name)` gives that entry, and any others that come with it."""
        self._names, self._compute = dict.fromkeys(names), compute
        self._known: dict[str, Any] = {}

    def __getitem__(self, key: str | int) -> Any:
        name = self._name(key)
        if name is None or self._compute is None:
            raise KeyError(key)
        if name not in self._known:
            self._known |= self._compute(name)
        return self._known[name]

    def __contains__(self, key: object) -> bool:
        return self._name(key) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))

    def _name(self, key: object) -> str | None:
        return next((name for name in (str(key), f"line {key}") if name in self._names), None)


class StandardErrors(dict[str, Any]):
    """Those of the variables. That of a `let` is computed when it is asked for by name."""

    def __init__(self, solution: Solution, stderr: Floats) -> None:
        super().__init__(solution.problem.unpack(stderr))
        self._solution = solution

    def __missing__(self, name: str) -> Any:
        if name not in self._solution.problem.value_shapes:
            raise KeyError(name)
        return self._solution.value_stderr(name)

    def get(self, name: str, default: Any = None, /) -> Any:
        known = name in self or name in self._solution.problem.value_shapes
        return self[name] if known else default


@dataclass(frozen=True, repr=False)
class Answer:
    """The first five fields are those of `scipy.optimize`. The order of all is released."""

    x: Floats
    fun: float
    """The whole objective at `x`, as it was written, also under `maximize`."""
    nfev: int
    success: bool
    """False if the run was stopped from outside, missed its target, or has no answer to give."""
    message: str
    variables: dict[str, Any]
    """`x` by name, in the declared shapes."""
    seed: int
    method: str
    elapsed: float
    """Seconds, with those before a resumed checkpoint."""
    interrupted: int
    """The number of the signal that ended the run, or 0."""
    history: Floats
    """(n, 2): evaluations used, and the best `fun` by then."""
    solvers: tuple[SolverNote, ...]
    status: Status = "feasible"
    bound: float = -math.inf
    """No feasible point is better than this. Infinite if nothing is proved."""
    gap: float = math.inf
    """`abs(fun - bound)`."""
    maxcv: float = 0.0
    """The largest constraint violation."""
    constraints: Named = field(default_factory=Named)
    """Each constraint's left side minus its right side, or the middle of a range."""
    multipliers: Named = field(default_factory=Named)
    """The rate at which `fun` changes as each constraint's right side grows."""
    values: Named = field(default_factory=Named)
    """Each `let` at `x`."""
    proved: tuple[int, int] = (0, 0)
    """How many independent groups are proved optimal, and out of how many."""
    backend: str = "numpy"
    """The back end that the run ended on."""
    warnings: tuple[str, ...] = ()
    """Doubts about the best point."""
    interior: Self | None = None
    """Where the objective is infinite at `x`: the best finite local optimum that was found."""
    solution: Solution | None = None
    """What computes the other members."""

    @classmethod
    def of(cls, outcome: Outcome, problem: Problem, settings: Settings) -> Self:
        usable, fields = outcome.status in ("optimal", "feasible"), outcome._asdict()
        if (x := outcome.interior) is not None:
            local = outcome._replace(
                x=x,
                fun=float(problem.objective(x)),
                message="a local optimum, away from where the objective is infinite",
                status="feasible",
                maxcv=problem.violation(x),
                interior=None,
                minima=(),
            )
            fields["interior"] = cls.of(local, problem, settings)
        x, families = outcome.x, [family.name for family in problem.families]
        options = settings.feasibility_tol, settings.errors, usable, fields.pop("duals")
        solution = Solution(
            problem, x.copy(), *options, fields.pop("minima"), status=outcome.status
        )
        if solution.minima and outcome.success:
            fields["warnings"] += _warn_of_tie(solution)
        return cls(
            **fields,
            variables=problem.unpack(x.copy()),
            constraints=Named(families, solution.named_constraints),
            multipliers=Named(families, solution.named_multipliers),
            values=Named(problem.value_names, solution.named_value),
            solution=solution,
        )

    @property
    def feasible(self) -> bool:
        """Whether `x` meets the constraints."""
        return self.status not in ("infeasible", "unknown")

    @property
    def conflict(self) -> Conflict | None:
        """For an infeasible model: the names of constraints and bounds that cannot all hold."""
        return self.solution.conflict if self.solution else None

    @cached_property
    def stderr(self) -> dict[str, Any] | None:
        """Standard errors by name, with NaN for those in `flags`; None where none apply.

        It lists the variables, and also takes the name of any `let`.
        """
        if self.solution is None or (estimates := self._estimates) is None:
            return None
        return StandardErrors(self.solution, estimates.stderr.copy())

    @cached_property
    def covariance(self) -> Any:
        """(D, D), in the order of `x`. A SciPy sparse array for a large model."""
        return self._estimates and self._estimates.matrix()

    @cached_property
    def correlation(self) -> Any:
        return self._estimates and self._estimates.matrix(correlation=True)

    @cached_property
    def flags(self) -> dict[str, str]:
        """The variables that have no standard error, each with the reason."""
        if self.solution is None or (estimates := self._estimates) is None:
            return {}
        return {self.solution.problem.name(i): words for i, words in estimates.reasons()}

    @property
    def dof(self) -> Any:
        """The degrees of freedom of a sum of squares: an array if it has several groups."""
        return self._estimates and _one_or_all(self._estimates.dof)

    @property
    def residual_sd(self) -> Any:
        """The standard deviation of the residuals, likewise."""
        return self._estimates and _one_or_all(self._estimates.residual_sd)

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, of a fit. Less is better."""
        return self._criteria.aic

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion. None also where the number of observations is not known."""
        return self._criteria.bic

    @cached_property
    def alternatives(self) -> tuple[Alternative, ...]:
        """Other local optima that the search has met, best first."""
        from ccpa_dsl.statistics.alternatives import alternatives

        return alternatives(self.solution) if self.solution else ()

    def predict(self, name: str, params: Any = None, level: float = 0.95) -> Prediction:
        """A `let` under other params, with its error, and intervals that hold at this level.

        The params that it does not read need not fit the new ones in shape.
        """
        from ccpa_dsl.statistics.prediction import predict

        return predict(self._required_solution, name, params, level)

    def profile(self, name: str, level: float = 0.95) -> Profile:
        """The profile of a scalar variable or of one element, with its confidence interval."""
        from ccpa_dsl.statistics.profile import profile

        return profile(self._required_solution, name, level)

    def to_frame(self, name: str | None = None) -> Any:
        """A pandas DataFrame of a variable, a `let` or a constraint; by default, all variables."""
        from ccpa_dsl.statistics.frames import to_frame

        return to_frame(self._required_solution, name)

    @property
    def _required_solution(self) -> Solution:
        if self.solution is None:
            raise ModelError(f"this result has no point: {self.message}")
        return self.solution

    @property
    def _criteria(self) -> Criteria:
        from ccpa_dsl.statistics.criteria import Criteria, criteria

        if self.solution is None or (estimates := self._estimates) is None:
            return Criteria()
        return criteria(self.solution.problem, self.fun, estimates)

    @property
    def _estimates(self) -> Estimates | None:
        return self.solution.estimates if self.solution else None


def _warn_of_tie(solution: Solution) -> tuple[str, ...]:
    from ccpa_dsl.statistics.alternatives import tie

    if (text := tie(solution)) is None:
        return ()
    cure = "the data cannot choose between them: rule one out with a bound or a constraint"
    warnings.warn(ModelWarning(text, file=solution.problem.source.name, help=cure), stacklevel=2)
    return (text,)


def _one_or_all(values: Floats | Ints | None) -> Any:
    return values.item() if values is not None and values.size == 1 else values
