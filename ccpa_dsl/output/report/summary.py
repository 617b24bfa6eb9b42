"""The answer as rows of text, which the summary, the report and a notebook all show."""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.ir.variables import Variable
from ccpa_dsl.output.report import profiles
from ccpa_dsl.output.report.wording import counted, figure, rounded, short_name, shortened
from ccpa_dsl.statistics.criteria import chi2_probability
from ccpa_dsl.statistics.estimates import Estimates, Flag

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem
    from ccpa_dsl.statistics.answer import Answer
    from ccpa_dsl.statistics.solution import Solution

PLACES = ("", "at lower bound", "at upper bound", "fixed")
_AT_BOUND = 1e-10
"""A relative distance from a bound that the digits shown cannot tell from none."""
_NO_SLACK = 1e-9
"""What a solver leaves on an active constraint; it is shown as 0."""
_ALL_SHOWN = 60
_FIRST_SHOWN = 5
_HEADS_SHOWN = 40
_STRONG = 0.9
"""Correlations from this size are mentioned."""
_LISTED = 8


class VariableRow(NamedTuple):
    name: str
    value: str
    error: str
    note: str


class ConstraintRow(NamedTuple):
    name: str
    slack: str
    """Or the violation, where there is no feasible point."""
    multiplier: str
    note: str


class Summary:
    """A result in words and rounded numbers."""

    def __init__(self, result: Answer) -> None:
        assert result.solution is not None
        self.result = result
        self.solution: Solution = result.solution
        self.problem: Problem = result.solution.problem
        self.places = places(self.problem, self.solution.x)
        domain = self.problem.domain
        binary = domain.integer & (domain.lower == 0) & (domain.upper == 1)
        self.places[binary] = 0  # it could be nowhere else
        self.at_bound = (self.places == 1) | (self.places == 2)
        estimates = self.solution.shown_estimates
        wanted = estimates and (self.solution.errors or estimates.informative(self.solution.x))
        self.estimates: Estimates | None = estimates if wanted else None

    @property
    def alarm(self) -> str:
        """What must be said before anything else; empty for an ordinary answer."""
        return {
            "infeasible": "No feasible point exists: the constraints cannot all be met.",
            "unknown": "No feasible point was found, though one may exist.",
            "unbounded": "The objective is unbounded, so there is no best point.",
        }.get("infeasible" if self.result.conflict else self.result.status, "")

    @property
    def conflict_title(self) -> str:
        if (conflict := self.result.conflict) is None:
            return ""
        if conflict.proved:
            return "These cannot hold together (proved):"
        return "These seem to conflict (not proved):"

    def conflict(self, most: int = _HEADS_SHOWN) -> list[tuple[str, str]]:
        """The first members of the conflict, each with its line."""
        if (conflict := self.result.conflict) is None:
            return []
        rows = [
            (shortened(name), f"line {line}" if line else "")
            for name, line in zip(conflict[:most], conflict.lines, strict=False)
        ]
        return rows + [(f"and {figure(len(conflict) - most)} more", "")] * (len(conflict) > most)

    @property
    def title(self) -> str:
        sense = "minimize" if self.problem.sign > 0 else "maximize"
        found = "Best value found" if self.result.feasible else "Value at the least violating point"
        return f"{found} ({sense})"

    @property
    def status(self) -> str:
        """The status, with what is proved."""
        result = self.result
        parts: list[str] = [result.status]
        if math.isfinite(result.bound):
            parts.append(
                f"bound {result.bound:.12g}"
                + f", gap {float(f'{result.gap:.3g}'):g}" * result.feasible
            )
        elif result.status == "feasible":
            parts.append("no bound proved")
        if result.proved[1] > 1 and self.solution.usable:
            parts.append(
                f"{figure(result.proved[0])} of {counted(result.proved[1], 'group')} proved"
            )
        if self.problem.families:
            parts.append(f"largest violation {result.maxcv:.2g}")
        return "; ".join(parts)

    def variables(self, positions: list[int] | None = None) -> list[VariableRow]:
        """By default, all of a small model, and else the first of the first declarations."""
        return [self._variable(i) for i in positions or _heads(self.problem)]

    def noise(self) -> str:
        """How the standard errors were taken."""
        if self.estimates is None:
            return ""
        dof, deviation = self.estimates.dof, self.estimates.residual_sd
        if dof is None or deviation is None:
            return "Standard errors are from the Hessian of the likelihood."
        if self.estimates.kind == "chi2":
            return _chi_squared(self.estimates, int(dof.sum()))
        deviation = deviation[np.isfinite(deviation)]
        if not len(deviation):
            return ""
        spans = _span(deviation, ".4g"), _span(dof, "d")
        fits = f" in each of {figure(len(dof))} independent fits" * (len(dof) > 1)
        degrees = "degree" if spans[1] == "1" else "degrees"
        return (
            f"Residual standard deviation {spans[0]}, with {spans[1]} {degrees} of freedom{fits}."
        )

    def criteria(self) -> str:
        if self.estimates is None:
            return ""
        named = {"AIC": self.result.aic, "BIC": self.result.bic}
        known = [f"{k} {v:.2f}" for k, v in named.items() if v is not None and math.isfinite(v)]
        return ", ".join(known) + "." * bool(known)

    def intervals(self) -> list[profiles.ProfileRow]:
        return list(map(profiles.row, self.solution.profiles))

    def correlations(self) -> str:
        pairs = self.estimates.strongest(_LISTED // 2, _STRONG) if self.estimates else []
        name = self.problem.name
        return "; ".join(f"{name(i)} and {name(j)} {value:.3f}" for i, j, value in pairs)

    def doubts(self) -> list[str]:
        """The variables without a standard error, by reason, where the rows may not show all."""
        if self.estimates is None or self.problem.size <= _ALL_SHOWN:
            return []
        names: dict[str, list[int]] = {}
        for position, reason in self.estimates.reasons():
            names.setdefault(reason, []).append(position)
        return [
            f"No standard error ({reason}): "
            + _listing([short_name(self.problem, i) for i in found[:_LISTED]], len(found))
            for reason, found in names.items()
        ]

    def values(self) -> list[tuple[str, str]]:
        """The scalar `let` values, with their errors."""
        names = [name for name, shape in self.problem.value_shapes.items() if not shape]
        rows = (row for name in names[:_HEADS_SHOWN] for row in self._derived(name))
        return [(row.name, row.value + f" ± {row.error}" * bool(row.error)) for row in rows]

    def derived(self) -> list[VariableRow]:
        """The elements of the short `let` arrays that have errors, but not one for each datum."""
        errors = self.solution.shown_value_errors if self.estimates else {}
        sizes = {len(vector) for vector in self.problem.data.values()}
        return [
            row
            for name, shape in self.problem.value_shapes.items()
            if shape and math.prod(shape) <= _HEADS_SHOWN and math.prod(shape) not in sizes
            if np.any(errors.get(name, 0.0) > 0)
            for row in self._derived(name)
        ]

    def _derived(self, name: str) -> list[VariableRow]:
        values = np.asarray(self.result.values[name])
        known = self.solution.shown_value_errors if self.estimates else {}
        errors = np.broadcast_to(known.get(name, np.nan), values.shape)
        element = Variable(shortened(name), values.shape, 0).element
        pairs = enumerate(zip(values.ravel().tolist(), errors.ravel().tolist(), strict=True))
        return [VariableRow(element(i), *rounded(v, e or math.nan), "") for i, (v, e) in pairs]

    def labels(self, most: int = _LISTED) -> list[tuple[str, str]]:
        """The key of each text column."""
        return [
            (
                name,
                _listing([f"{i} = {shortened(t)}" for i, t in enumerate(key[:most], 1)], len(key)),
            )
            for name, key in self.problem.label_keys.items()
        ]

    def constraints(self, most: int) -> list[ConstraintRow]:
        """All if they fit, and else those of largest multiplier. If violated, the worst."""
        solution = self.solution
        slack, rates, active = solution.slack, solution.multipliers, solution.active
        if not self.result.feasible:
            worst = np.argsort(slack, kind="stable")[:most]
            return [
                ConstraintRow(self._constraint(i, lined=True), f"{-slack[i]:.6g}", "", "")
                for i in worst[slack[worst] < -solution.feasibility_tol].tolist()
            ]
        shown = np.sort(np.lexsort((slack, -np.nan_to_num(np.abs(rates))))[:most])
        return [
            ConstraintRow(
                self._constraint(i),
                f"{slack[i]:.6g}" if abs(slack[i]) > _NO_SLACK else "0",
                f"{rates[i]:.6g}" if math.isfinite(rates[i]) else "",
                "active" * bool(active[i]),
            )
            for i in shown.tolist()
        ]

    def constraint_count(self) -> str:
        """`3 of 40 constraints are active`, or violated."""
        solution = self.solution
        marked, word = solution.active, "active"
        if not self.result.feasible:
            marked, word = solution.slack < -solution.feasibility_tol, "violated"
        return f"{figure(int(marked.sum()))} of {counted(len(marked), 'constraint')} {word}"

    def _variable(self, i: int) -> VariableRow:
        value, note = float(self.solution.x[i]), PLACES[self.places[i]]
        name, error = short_name(self.problem, i), math.nan
        if self.problem.domain.integer[i]:
            return VariableRow(name, f"{value:.0f}", "", note)
        if self.estimates:
            error = float(self.estimates.stderr[i])
            if not note or self.estimates.flags[i] != Flag.AT_BOUND:
                note = self.estimates.reason(i)
        return VariableRow(name, *rounded(value, error), note)

    def _constraint(self, i: int, *, lined: bool = False) -> str:
        families = self.problem.families
        family = families[bisect_right(families, i, key=lambda family: family.start) - 1]
        name = shortened(family.element(i - family.start))
        placed = lined and family.line and not family.name.startswith("line ")
        return f"{name} (line {family.line})" if placed else name


def places(problem: Problem, x: Floats) -> Ints:
    """For each variable, the index in PLACES of where it lies in its box."""

    def is_at(bound: Floats) -> Ints:
        return np.isclose(x, bound, rtol=_AT_BOUND, atol=0).astype(np.intp)

    return is_at(problem.lower) + 2 * is_at(problem.upper)


def _heads(problem: Problem) -> list[int]:
    if problem.size <= _ALL_SHOWN:
        return list(range(problem.size))
    heads = (
        variable.start + offset
        for variable in problem.variables[:_HEADS_SHOWN]
        for offset in range(min(_FIRST_SHOWN, variable.size))
    )
    return list(heads)[:_HEADS_SHOWN]


def _chi_squared(estimates: Estimates, dof: int) -> str:
    text = f"Standard errors are from the stated errors. Chi-squared {estimates.squares:.6g}"
    if (chance := chi2_probability(estimates)) is None:
        return f"{text}."
    return f"{text}, with {counted(dof, 'degree')} of freedom: probability {chance:.3g}."


def _span(values: Floats | Ints, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def _listing(first: list[str], count: int) -> str:
    return ", ".join(first) + f" and {figure(count - len(first))} more" * (count > len(first))
