"""The curves of a fit: its data and its fitted values, against the model's own abscissa."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.autodiff.sparse import sparse_jacobian
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import Const, Operand, Ref, as_ref
from ccpa_dsl.runtime.derivatives import MOST_ENTRIES
from ccpa_dsl.statistics.between_samples import sampled_states
from ccpa_dsl.statistics.derived import critical_value, linearised, propagate
from ccpa_dsl.statistics.differences import MOST_PARTS, Difference, Formula, weighted_differences
from ccpa_dsl.statistics.estimates import Estimates
from ccpa_dsl.statistics.residuals import evaluate, find_residuals

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

LEVEL = 0.95
"""Of the confidence bands."""
_FEWEST_POINTS = 3
_GRID = 400
_DECADES = 3
"""A positive abscissa that spans more, with most points in its first tenth, is logarithmic."""
_ROUGH = 0.3
"""Fitted values further than this from their neighbours' mean, in units of their own spread,
are no function of the abscissa. In random order they are about 1 from it."""
_ROUNDING = 1e-9
_INVISIBLE = 1e-4
"""A share of the range that is less than a pixel."""

Line = tuple[Floats, Floats]


class Curve(NamedTuple):
    variable: int
    """One that tells it from the other curves, or -1."""
    x_label: str
    y_label: str
    x: Floats
    observed: Floats
    fitted: Floats
    line: Line
    label: str = ""
    """The labels that all its points share, such as `Subject 5`."""
    band: Floats | None = None
    """The half-width of the confidence interval at each point of the line."""
    errors: Floats | None = None
    """Of the data, where they are stated."""


@np.errstate(all="ignore")
def find_curves(
    problem: Problem, x: Floats, most: int, estimates: Estimates | None = None
) -> tuple[list[Curve], int]:
    """Up to `most` curves, and how many there are. If some are left out, the worst comes first."""
    residuals = find_residuals(problem, rooted=True)
    if residuals is None or residuals.count <= problem.size:
        return [], 0
    found = islice(weighted_differences(residuals), MOST_PARTS)
    parts = [_Part(problem, part, x) for part in found]
    parts = [part for part in parts if len(part.series) >= _FEWEST_POINTS]
    if not parts:
        return [], 0
    misfits = np.concatenate([part.misfits for part in parts])
    owners = np.repeat(np.arange(len(parts)), [part.misfits.size for part in parts])
    chosen = np.arange(len(misfits))
    if len(chosen) > most:
        chosen = np.argsort(-misfits)[np.linspace(0, len(misfits) - 1, most).round().astype(int)]
    firsts = owners.searchsorted(owners[chosen])
    curves = [
        parts[owners[i]].curve(i - first, estimates)
        for i, first in zip(chosen, firsts, strict=True)
    ]
    planes = list(islice(_in_the_plane(problem, x, parts), 1))
    return planes + curves, len(planes) + len(misfits)


def _in_the_plane(problem: Problem, x: Floats, parts: list[_Part]) -> Iterator[Curve]:
    """The complex `let`s whose two parts are both compared with data."""
    fitted = np.concatenate([part.fitted for part in parts])
    order, data = np.argsort(fitted), np.concatenate([part.data for part in parts])
    reach = _ROUNDING * np.abs(fitted).max()
    for name in (one[: -len(".real")] for one in problem.value_shapes if one.endswith(".real")):
        values = np.array([np.ravel(problem.value(f"{name}.{p}", x)) for p in ("real", "imag")])
        at = order[fitted[order].searchsorted(values - reach).clip(max=len(order) - 1)]
        if values.shape[1] >= _FEWEST_POINTS and (np.abs(fitted[at] - values) <= reach).all():
            (real, imaginary), line = data[at], (values[0], values[1])
            labels = f"real({name})", f"imag({name})"
            yield Curve(-1, labels[0], labels[1], real, imaginary, values[1], line)


class _Part:
    """The residuals of one difference, in series that each make one curve."""

    def __init__(self, problem: Problem, difference: Difference, x: Floats) -> None:
        self._problem, self._difference, self._x = problem, difference, x
        misses = difference.sign * evaluate(problem, [difference.residuals], x)[0]
        self.data, self.fitted = difference.data, difference.data + misses
        self._own, self.series = np.unique(
            _own_variables(problem, difference.residuals), return_inverse=True
        )
        self.misfits = np.bincount(self.series, misses**2) / np.bincount(self.series)

    def curve(self, number: int, estimates: Estimates | None) -> Curve:
        rows = np.flatnonzero(self.series == number)
        observed, fitted = self._difference.data[rows], self.fitted[rows]
        columns = dict(self._columns(rows))
        name = next((name for name, c in columns.items() if np.array_equal(c, observed)), "data")
        shared = self._shared_labels(columns)
        columns = {name: column for name, column in columns.items() if 0 < np.ptp(column) < np.inf}
        columns.setdefault("row", np.arange(1.0, len(rows) + 1))
        if exact := self._integrated_line(rows, columns) or self._exact_line(rows, columns):
            label, line, graph = exact
            x = columns[label]
        else:
            label = _smoothest(columns, observed, fitted)
            x = columns.get(label, fitted)
            order = np.argsort(x, kind="stable")
            line, graph = (x[order], fitted[order]), self._difference.residuals.take(rows[order])
        band = self._band(graph, estimates) if estimates and label in columns else None
        stated = estimates and estimates.kind == "chi2"
        errors = self._difference.weights[rows] ** -0.5 if stated else None
        own = int(self._own[number])
        return Curve(own, label, name, x, observed, fitted, line, shared, band, errors)

    def _shared_labels(self, columns: dict[str, Floats]) -> str:
        shared = []
        for name, key in self._problem.labelled_params.items():
            if name in columns and np.ptp(columns[name]) == 0 and len(key) > 1:
                titles = (title for title, own in self._problem.label_keys.items() if own is key)
                shared.append(f"{next(titles, name)} {key[int(columns[name][0]) - 1]}")
        return ", ".join(shared)

    def _band(self, graph: Operand, estimates: Estimates) -> Floats | None:
        with suppress(MemoryError):
            stderr, dof = propagate(linearised(self._problem, graph, self._x)[1], estimates)
            return critical_value(LEVEL, dof) * stderr
        return None

    def _columns(self, rows: Ints) -> Iterator[tuple[str, Floats]]:
        """The model's named vectors that can be matched to `rows`, as they are there."""
        data, named = self._difference.data, self._problem.data
        matches = (_places_in(data, vector) for vector in named.values() if len(vector) > len(data))
        length, places = next(filter(None, matches), (len(data), np.arange(len(data))))
        for name, vector in named.items():
            if len(vector) == length:
                yield name, vector[places[rows]]
            elif len(vector) == len(rows):
                yield name, vector
            elif np.count_nonzero(vector) == len(rows):  # no variable affects the row of the 0
                yield name, vector[vector != 0]

    def _integrated_line(
        self, rows: Ints, columns: dict[str, Floats]
    ) -> tuple[str, Line, Operand] | None:
        """As `_exact_line`, if the model is affine in one element of an integrated state."""
        residuals, fitted = as_ref(self._difference.residuals.take(rows)), self.fitted[rows]
        for name, column in columns.items():
            for state, at in sampled_states(residuals, column):
                (known,) = evaluate(self._problem, [state], self._x)
                if np.ptp(known) > 0 and _is_affine(fitted, known):
                    spacing = np.geomspace if is_logarithmic(column) else np.linspace
                    grid = np.union1d(spacing(column.min(), column.max(), _GRID), column)
                    (along,) = evaluate(self._problem, [graph := at(grid)], self._x)
                    slope = Const.of(np.ptp(fitted) / np.ptp(known), len(grid))
                    line = grid, _affine(fitted, known, along)
                    return name, line, Builder().map("mul", slope, graph)
        return None

    def _exact_line(
        self, rows: Ints, columns: dict[str, Floats]
    ) -> tuple[str, Line, Operand] | None:
        """The model on a fine grid of a column, if all its constants are affine in that.

        Returns the name of the column, the line, and the graph of the residuals along it.
        """
        formula = Formula(as_ref(self._difference.residuals.take(rows)))
        data, parameters = self._difference.data[rows[formula.rows]], formula.parameters
        constants = [c.full[0] for c in formula.constants if not np.array_equal(c.full[0], data)]
        if not any(map(np.ptp, constants)) or not all(ref.is_uniform for ref in parameters):
            return None
        for name, column in columns.items():
            known = column[formula.rows]
            if all(_is_affine(constant, known) for constant in constants):
                spacing = np.geomspace if is_logarithmic(column) else np.linspace
                grid = np.union1d(spacing(column.min(), column.max(), _GRID), column)
                graph = _on_grid(formula, known, grid)
                (along,) = evaluate(self._problem, [graph], self._x)
                model = _affine(data, known, grid) + self._difference.sign * along
                fitted = self.fitted[rows]
                misses = np.abs(model[grid.searchsorted(column)] - fitted)
                if misses.max() <= _INVISIBLE * np.ptp(fitted):
                    return name, (grid, model), graph
        return None


def _on_grid(formula: Formula, known: Floats, grid: Floats) -> Operand:
    def given(operand: Operand) -> Operand:
        if isinstance(operand, Ref) or operand.scalar is not None:
            return operand.take(np.zeros(len(grid), np.intp))
        return Const.of(_affine(operand.full[0], known, grid), len(grid))

    return formula.rebuilt(given)


def is_logarithmic(x: Floats) -> bool:
    return bool(0 < x.min() < x.max() / 10**_DECADES and np.median(x) < x.max() / 10)


def _own_variables(problem: Problem, residuals: Ref) -> Ints:
    """For each residual, the commonest of its variables that most residuals lack; or else -1."""
    own = np.full(residuals.size, -1)
    if entries := sparse_jacobian(residuals, problem.size, MOST_ENTRIES):
        counts = np.bincount(entries.columns)[entries.columns]
        order = np.lexsort((-entries.columns, counts))
        order = order[2 * counts[order] <= residuals.size]
        own[entries.rows[order]] = entries.columns[order]
    few = len(np.unique(own)) * _FEWEST_POINTS <= len(own)
    return own if few else np.full_like(own, -1)


def _smoothest(columns: dict[str, Floats], observed: Floats, fitted: Floats) -> str:
    """The column of which the fitted values look most like a function, with the row last."""
    for name in sorted(columns, key=lambda n: (n == "row", _roughness(columns[n], fitted))):
        column = columns[name]
        response = any(_is_affine(observed, f(column)) for f in (np.positive, np.log, np.sqrt))
        if not response and _roughness(column, fitted) <= _ROUGH:
            return name
    return "fitted value"


def _places_in(data: Floats, vector: Floats) -> tuple[int, Ints] | None:
    """The length of `vector` and where `data` lies in it, if some rows were just left out."""
    remaining = enumerate(vector.tolist())
    places = [next((i for i, item in remaining if item == value), -1) for value in data.tolist()]
    return (len(vector), np.array(places)) if places[-1] >= 0 else None


def _affine(y: Floats, x: Floats, at: Floats) -> Floats:
    """The least-squares line through (x, y), at other places."""
    dx = x - x.mean()
    return y.mean() + (at - x.mean()) * (dx @ (y - y.mean())) / (dx @ dx)


def _is_affine(y: Floats, x: Floats) -> bool:
    return bool(np.abs(y - _affine(y, x, x)).max() <= _ROUNDING * np.abs(y).max())


def _roughness(x: Floats, y: Floats) -> float:
    differences = np.abs(np.diff(y[np.argsort(x, kind="stable")], 2)) / 2
    return float(differences.mean() / y.std()) if differences.any() else 0.0
