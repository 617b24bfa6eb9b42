"""Substitute out the real variables that a constraint defines.

A constraint defines a variable that it holds only linearly, in two cases:

- The variable is the objective, or a term of it, and no other constraint has it. If the constraint
  is an inequality, the objective must press the variable against it.
- The constraint is an equation, and the variable is its only free one that is not yet defined. So
  the layers of a network of equations are defined one after another.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats, Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import upward
from ccpa_dsl.ir.incidence import incidence
from ccpa_dsl.ir.linear import Term, summands
from ccpa_dsl.ir.nodes import Const, Input, Operand, Ref, as_ref, ordered
from ccpa_dsl.ir.slicing import prune
from ccpa_dsl.ir.system import System
from ccpa_dsl.transforms.presolve.rows import MOST_ENTRIES, SplitRows, split_rows

_MOST_LAYERS = 16
"""A longer chain of equations is a recurrence, which is better conditioned left as it is."""
_MOST_DEPENDENCIES = 30
"""A definition in more variables would fill in the Jacobian and the Hessian."""


class _Layer(NamedTuple):
    """Entries of the split rows, each a variable and the constraint that defines it."""

    entries: Ints
    targets: Floats
    """The values that those constraints take."""


def substitute(system: System) -> System:
    body = system.body
    assert body is not None
    if not _may_define(system, body):
        return system
    joined = as_ref(Builder().join([body, *[g for g in [system.objective] if isinstance(g, Ref)]]))
    split = split_rows(joined)
    uses = split and _Uses.of(split, system)
    layers = list(_layers(uses, system)) if uses else []
    return _apply(system, split, layers) if split and layers else system


def _free(system: System) -> Bools:
    domain = system.domain
    return np.isinf(domain.lower) & np.isinf(domain.upper) & ~domain.integer


def _may_define(system: System, body: Ref) -> bool:
    """A quick test that most large models fail, which spares them the analysis."""
    free, objective = _free(system), system.objective
    if isinstance(objective, Ref):
        terms = [term.ref for term in summands(Term.of(objective))]
        alone = sum(ref.size for ref in terms) == 1
        if any(isinstance(r.node, Input) and (alone or free[r.index].any()) for r in terms):
            return True
    if not free.any():
        return False
    nodes, numbers = ordered([body]), np.arange(len(free), dtype=np.int32)
    first = upward(nodes, np.where(free, numbers, len(free)), np.minimum)[body.node][body.index]
    last = upward(nodes, np.where(free, numbers, -1), np.maximum)[body.node][body.index]
    return bool(((first == last) & (system.lower == system.upper)).any())


class _Uses(NamedTuple):
    """Which variables each constraint has. The objective is one more row, the last."""

    split: SplitRows
    pattern: Any
    """A sparse matrix of ones."""
    solvable: Bools
    """The entries that are a real variable, which its row holds in no other way."""

    @staticmethod
    def of(split: SplitRows, system: System) -> _Uses | None:
        from scipy import sparse

        size, count = len(system.domain.lower), len(system.lower) + 1
        used, at = np.unique(split.columns, return_inverse=True)
        beneath = incidence([as_ref(split.terms.take(used))], MOST_ENTRIES)
        if beneath is None:
            return None
        picks = sparse.csr_array((np.ones(len(at)), (split.rows, at)), (count, len(used)))
        ways: Any = picks @ beneath.astype(float)
        ways.sort_indices()
        columns = np.minimum(split.columns, size - 1)
        solvable = (split.columns < size) & (ways[split.rows, columns] == 1) & (split.values != 0)
        solvable &= ~system.domain.integer[columns] & (split.lengths[split.rows] > 1)
        return _Uses(split, (ways > 0).astype(float), solvable & (split.rows < count - 1))


def _layers(uses: _Uses, system: System) -> Iterator[_Layer]:
    """The definitions, each layer in terms of the earlier ones."""
    last = _of_objective(uses, system)
    layers = list(_of_equations(uses, system, uses.split.rows[last.entries]))
    if len(layers) <= _MOST_LAYERS:
        yield from layers
    if len(last.entries):
        yield last


def _of_objective(uses: _Uses, system: System) -> _Layer:
    split, domain, goal = uses.split, system.domain, len(system.lower)
    size = len(domain.lower)
    own = (split.rows == goal) & (split.columns < size)
    slopes = np.bincount(split.columns[own], split.values[own], size)
    if (others := split.columns[(split.rows == goal) & ~own]).size:
        curved = incidence([as_ref(split.terms.take(others))], MOST_ENTRIES)
        slopes[slice(None) if curved is None else curved.indices] = 0
    entries = np.flatnonzero(uses.solvable)
    rows, columns = split.rows[entries], split.columns[entries]
    pressed = np.where(
        slopes[columns] * split.values[entries] > 0, system.lower[rows], system.upper[rows]
    )
    equation, free = system.lower == system.upper, _free(system)
    # A bounded variable is one of many like it, as in a budget, unless it is the whole objective.
    alone = np.count_nonzero(split.rows == goal) == 1
    suits = free[columns] | (alone & equation[rows])
    suits &= (slopes[columns] != 0) & np.isfinite(pressed) & (uses.pattern.sum(0)[columns] == 2)
    suits &= np.bincount(rows[suits], minlength=goal)[rows] == 1
    return _Layer(entries[suits], pressed[suits])


def _of_equations(uses: _Uses, system: System, taken: Ints) -> Iterator[_Layer]:
    split, waiting = uses.split, _free(system)
    # An unused variable's equation may still restrict the others, by where it is defined.
    wanted = uses.pattern.sum(0) > 1
    equations = np.append(system.lower == system.upper, False)
    equations[taken] = False
    if system.domain.integer.any():  # Linear constraints must stay linear for the MILP solver.
        equations[split.rows[split.columns >= len(waiting)]] = False
    entries = np.flatnonzero(uses.solvable & equations[split.rows])
    rows, columns = split.rows[entries], split.columns[entries]
    dependencies, independent = np.ones(len(waiting)), np.count_nonzero(~waiting)
    for _ in range(_MOST_LAYERS + 1):
        counts = np.minimum(uses.pattern @ dependencies - 1, independent)[rows]
        ready = waiting[columns] & wanted[columns] & ((uses.pattern @ waiting)[rows] == 1)
        chosen = np.flatnonzero(ready & (counts <= _MOST_DEPENDENCIES))
        chosen = np.sort(chosen[np.unique(columns[chosen], return_index=True)[1]])
        if not len(chosen):
            return
        waiting[columns[chosen]], dependencies[columns[chosen]] = False, counts[chosen]
        yield _Layer(entries[chosen], system.lower[rows[chosen]])


def _apply(system: System, split: SplitRows, layers: list[_Layer]) -> System:
    assert system.body is not None
    builder, x = Builder(), ordered([system.body])[0]
    point: Operand = x.whole

    def at_point(graph: Operand) -> Operand:
        (found,) = builder.rewrite([graph], lambda node, _: point if node is x else None)
        return prune(found) if isinstance(found, Ref) else found

    for layer in layers:
        values = at_point(prune(_solved(builder, split, layer)))
        point = builder.place(
            x.size, [(x.whole.index, point), (split.columns[layer.entries], values)]
        )
    entries = np.concatenate([layer.entries for layer in layers])
    variables, domain = split.columns[entries], system.domain
    kept = np.delete(np.arange(system.body.size), split.rows[entries])
    # The bounds of a substituted variable become a constraint on its definition.
    limited = variables[np.isfinite(domain.lower[variables]) | np.isfinite(domain.upper[variables])]
    parts = [
        part
        for part in (Ref(system.body.node, system.body.index[kept]), Ref(x, limited))
        if part.size
    ]
    return replace(
        system,
        objective=at_point(system.objective),
        body=as_ref(at_point(prune(as_ref(builder.join(parts))))) if parts else None,
        lower=np.concatenate([system.lower[kept], domain.lower[limited]]),
        upper=np.concatenate([system.upper[kept], domain.upper[limited]]),
        substituted=variables,
        definitions=at_point(Ref(x, variables)),
    )


def _solved(builder: Builder, split: SplitRows, layer: _Layer) -> Ref:
    """The layer's variables, from the other terms of their constraints."""
    rows, pivots = split.rows[layer.entries], split.values[layer.entries]
    lengths, others = split.lengths[rows], split.pattern.of_rows(rows)[1]
    others = others[others != layer.entries.repeat(lengths)]
    weights = Const.of(-split.values[others] / pivots.repeat(lengths - 1), len(others))
    terms = builder.map("mul", weights, split.terms.take(split.columns[others]))
    shift = Const.of((layer.targets - split.offset[rows]) / pivots, len(rows))
    return as_ref(builder.map("add", builder.reduce("sum", terms, lengths - 1), shift))
