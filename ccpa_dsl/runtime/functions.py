"""The part of a problem that is the model as written: its variables, and its functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccpa_dsl.base.arrays import Floats, excess
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.base.lazy import lazy
from ccpa_dsl.codegen.program import Program
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.formulation import Formulation
from ccpa_dsl.ir.nodes import ordered
from ccpa_dsl.ir.variables import Variable, name_at, position_of
from ccpa_dsl.runtime.kernel import Kernel

_BLOCK_NUMBERS = 64_000
"""A batch of points is taken in blocks of about this many numbers, which stay in the cache."""


class Functions:
    def __init__(
        self, formulation: Formulation, domain: Domain, lower: Floats, upper: Floats, kernel: Kernel
    ) -> None:
        """The arguments after the first replace its limits, which may be open."""
        self._formulation, self.domain = formulation, domain
        self.as_written = kernel
        """The model as one group to be minimised. It needs no analysis."""
        self.lower, self.upper, self.size = domain.lower, domain.upper, len(domain.lower)
        self.constraint_lower, self.constraint_upper = lower, upper
        for array in (domain.lower, domain.upper, domain.integer, domain.start, lower, upper):
            array.flags.writeable = False  # The groups were proved for this box.
        self.variables, self.families = formulation.variables, formulation.families
        self.sign = -1.0 if formulation.maximize else 1.0

    def objective(self, x: ArrayLike) -> Any:
        """The objective as written: a float for shape (D,), a vector for shape (m, D)."""
        values = self._apply(self.as_written.objective, x)
        values = values if self.sign > 0 else 0.0 - values
        return values if values.ndim else float(values)

    def gradient(self, x: ArrayLike) -> Floats:
        """The exact gradient of the objective as written, in the shape of `x`."""
        routine = self.as_written.gradient
        assert routine is not None
        slopes = self._apply(lambda points: routine(points)[1], x)
        return slopes if self.sign > 0 else 0.0 - slopes

    def constraint_values(self, x: ArrayLike) -> Floats:
        """Each constraint's left side minus its right side: (M,) for a point, (m, M) for m."""
        if (constraints := self.as_written.constraints) is None:
            return np.zeros((*checked_points(x, "x", self.size, (1, 2)).shape[:-1], 0))
        return self._apply(constraints.values, x)

    def violation(self, x: Floats) -> float:
        """The most by which `x` violates a constraint as written; infinite if one is NaN."""
        if not len(self.constraint_lower):
            return 0.0
        values = self.constraint_values(x)
        return float(excess(values, self.constraint_lower, self.constraint_upper).max())

    def _apply(self, routine: Callable[[Floats], Floats], x: ArrayLike) -> Floats:
        points = checked_points(x, "x", self.size, (1, 2))
        if points.ndim == 1:
            return routine(points[None, None])[0, 0]
        blocks = np.array_split(points, max(1, -(-len(points) // self.block_rows)))
        return np.concatenate([routine(block[None])[0] for block in blocks])

    @lazy
    def block_rows(self) -> int:
        sizes = [node.size for node in ordered([self._formulation.goal])]
        return max(1, _BLOCK_NUMBERS // max([self.size, *sizes]))

    @property
    def equality_count(self) -> int:
        return int(np.count_nonzero(self.constraint_lower == self.constraint_upper))

    @property
    def value_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: shape for name, (shape, _) in self._formulation.lets.items()}

    @property
    def value_names(self) -> list[str]:
        return list(self._formulation.lets)

    def value(self, name: str, x: Floats) -> Any:
        """A `let` at the point `x`: a float, or an array in its shape."""
        shape, graph = self._formulation.lets[name]
        routine = self.as_written.derive(("let", name), lambda _: Program((graph,)))
        values = np.asarray(routine(x[None, None]), float).reshape(shape)
        return values if shape else float(values)

    @lazy
    def names(self) -> list[str]:
        return [name for variable in self.variables for name in variable.elements()]

    def name(self, position: int) -> str:
        return name_at(self.variables, position)

    def variable(self, name: str) -> Variable | None:
        return self._by_name.get(name)

    def position(self, name: str) -> int:
        return position_of(self._by_name, name)

    def unpack(self, x: Floats) -> dict[str, Any]:
        """A flat point by variable name: floats, and arrays in their declared shapes."""
        return {
            v.name: x[v.start : v.start + v.size].reshape(v.shape) if v.shape else float(x[v.start])
            for v in self.variables
        }

    @lazy
    def _by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.variables}


def checked_points(values: ArrayLike, what: str, width: int, ranks: tuple[int, ...]) -> Floats:
    try:
        points = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be an array of numbers: {error}") from None
    if points.ndim not in ranks or points.shape[-1] != width:
        shapes = " or ".join(f"({width},)" if rank == 1 else f"(m, {width})" for rank in ranks)
        raise ModelError(f"{what} must have the shape {shapes}, not {points.shape}")
    return points
