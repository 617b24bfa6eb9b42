"""Many cases of one model, as one problem whose independent groups are the cases."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ccpa_dsl.base.arrays import Floats, Ints, excess
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.program import Backend
from ccpa_dsl.numerics.finite import finite
from ccpa_dsl.numerics.interval import Interval
from ccpa_dsl.runtime.build import BlockForm
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.runtime.problem import Problem
from ccpa_dsl.transforms.blocks import whole_block

if TYPE_CHECKING:
    from ccpa_dsl.runtime.parametric import Params

_CACHED_NUMBERS = 1 << 21
"""Operations in one call of a kernel, whose arrays then stay in the cache."""


class Cases(Problem):
    """Its point is those of the cases, end to end. It serves the engine, and no user.

    The engine reads a case's own value from its group. The whole objective and violation only
    order the whole points: neither rises when a case improves by Deb's rule.
    """

    has_graphs, descends_as_written = False, True

    def __init__(
        self, model: Problem, params: Params, given: Floats, fixed: tuple[Ints, Floats] | None
    ) -> None:
        """`given` (G, 1, p) are the values of the params that `params` opens."""
        opened, _ = params.opened()
        assert opened is not None
        self._arguments, form = (model, params, given, fixed), opened.bind(given)[0]
        domain = form.domain if fixed is None else form.domain.with_fixed(*fixed)
        columns = np.arange(domain.lower.size).reshape(domain.lower.shape)
        self.as_written = Kernel(columns, domain.lower, domain.upper, form)
        self.domain = domain[np.unravel_index(columns.ravel(), columns.shape)]
        self.lower, self.upper, self.size = self.domain.lower, self.domain.upper, columns.size
        self.sign, self.families, self.variables = model.sign, model.families, model.variables
        self.source, self.rules = model.source, model.rules

    @lazy
    def independent_blocks(self) -> tuple[Kernel, ...]:
        kernel, rows = self.as_written, self.as_written.constraints
        assert kernel.expressions is not None
        objective, body, _ = kernel.expressions
        limits = (rows.lower, rows.upper) if rows else (None, None)
        block = whole_block(objective, body, Interval(kernel.lower, kernel.upper), *limits)
        form = BlockForm(block, kernel.domain, self._backend, may_change=True)
        return (Kernel(kernel.variables, kernel.lower, kernel.upper, form),)

    def evaluate(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """Each case's objective to minimise, and its violation. Both are +inf for NaN."""
        kernel = self.as_written
        points, size = np.reshape(x, (kernel.count, 1, -1)), max(1, _CACHED_NUMBERS // kernel.cost)
        f, violation = np.zeros((2, kernel.count))
        for rows in (slice(first, first + size) for first in range(0, kernel.count, size)):
            part = kernel.take(rows)
            f[rows] = np.fmin(part.objective(points[rows])[:, 0], np.inf)
            if (limits := part.constraints) is not None:
                values = limits.values(points[rows])[:, 0]
                violation[rows] = excess(values, limits.lower, limits.upper).max(axis=1)
        return f, violation

    def objective(self, x: ArrayLike) -> float:
        return self.sign * float(finite(self.evaluate(x)[0]).sum())

    def violation(self, x: Floats) -> float:
        f, violation = self.evaluate(x)
        return float(np.where(f < np.inf, violation, np.inf).max())

    def complete(self, x: Floats) -> Floats:
        x = np.clip(x, self.lower, self.upper)
        return np.where(self.domain.integer, x.round() + 0.0, x)

    @lazy
    def fingerprint(self) -> str:
        return self.inputs

    @property
    def inputs(self) -> str:
        model, _, given, fixed = self._arguments
        digest = hashlib.sha256(model.inputs.encode())
        for array in (given, *(fixed or ())):
            digest.update(array.tobytes())
        return digest.hexdigest()[:32]

    def on(self, backend: Backend) -> Cases:
        twin = Cases(*self._arguments)
        twin._backend, twin._reference = backend, self
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return Cases, self._arguments

    def __repr__(self) -> str:
        return f"<{self.as_written.count} cases of {self.source.name}>"
