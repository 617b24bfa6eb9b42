"""Finding the coupling constraints of a form, and the subgroups that are left without them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.grouping.constraints import constraint_links, term_links
from ccpa_dsl.grouping.forms.extract import extract_sums
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.grouping.graph import pavg
from ccpa_dsl.ir.flow import owners, upward
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.linear import Term, across, expand
from ccpa_dsl.ir.nodes import Operand, Ref, as_ref, ordered
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel

_MOST_ROWS = 6
"""With more multipliers, cutting planes converge slowly and the duality gap is wide."""
_LEAST_CONTRAST = 2.0
"""Among many constraints, the coupling ones read this many times the variables of any other."""
_FEWEST_SUBGROUPS = 3
_WIDEST_SUBGROUP = 32


class CouplingStructure(NamedTuple):
    coupling: Ints
    own: Ints
    """The constraints that are sums over the subgroups, and those that lie within one."""
    labels: Ints
    """Each variable's subgroup."""


class Decomposition(NamedTuple):
    forms: list[Form]
    """Their output is a subgroup's summand of the objective and of each coupling constraint, and
    then its own constraints."""
    constants: Floats
    """(1 + q,): what the objective and the coupling constraints have besides those summands."""


def structure_of(kernel: Kernel) -> CouplingStructure | None:
    """None unless few constraints couple small subgroups, each with one real variable at most."""
    if kernel.form is None or kernel.constraints is None or kernel.width < _FEWEST_SUBGROUPS:
        return None
    found = kernel.cached("coupling", _find)
    if found is None or np.bincount(found.labels, ~kernel.domain.integer[0]).max() > 1:
        return None
    return found


def decomposition_of(kernel: Kernel, structure: CouplingStructure) -> Decomposition:
    """Of the kernel's only group."""

    def make(expressions: Expressions) -> Decomposition:
        assert expressions.constraints is not None
        graphs = [expressions.objective, expressions.constraints]
        objective, constraints = take_groups(graphs, kernel.form_rows)
        sums = [objective, *_each(constraints, structure.coupling)]
        terms, constants = zip(*(_terms(total, structure.labels) for total in sums), strict=True)
        own = as_ref(constraints.take(structure.own)) if len(structure.own) else None
        return Decomposition(extract_sums(terms, structure.labels, 1, own), np.array(constants))

    return kernel.cached(("decomposition", int(kernel.form_rows[0])), make)


def _find(expressions: Expressions) -> CouplingStructure | None:
    constraints, width = expressions.constraints, expressions.width
    if not isinstance(constraints, Ref) or not len(coupling := _long_rows(constraints, width)):
        return None
    own = np.delete(np.arange(constraints.size), coupling)
    sums = [expressions.objective, *_each(constraints, coupling)]
    links = [link for total in sums for link in term_links(total)]
    if len(own):
        if not isinstance(rest := constraints.take(own), Ref):
            return None
        links.append(constraint_links(rest, own))
    labels = pavg(ordered([expressions.objective, constraints]), links, width).labels
    sizes = np.bincount(labels)
    if len(sizes) < _FEWEST_SUBGROUPS or sizes.max() > _WIDEST_SUBGROUP:
        return None
    return CouplingStructure(coupling, own, labels)


def _long_rows(constraints: Ref, width: int) -> Ints:
    """All of a few constraints, or else the few that read far more variables than the others."""
    if constraints.size <= _MOST_ROWS:
        return np.arange(constraints.size)
    reads = upward(ordered([constraints]), np.ones(width), np.add)[constraints.node]
    reads = np.clip(reads[constraints.index], 1, width)
    longest = np.argsort(-reads, kind="stable")[: _MOST_ROWS + 1]
    steps = np.flatnonzero(reads[longest[:-1]] >= _LEAST_CONTRAST * reads[longest[-1]])
    return np.sort(longest[steps])


def _each(constraints: Operand, rows: Ints) -> list[Operand]:
    return [constraints.take(row) for row in rows[:, None]]


def _terms(total: Operand, labels: Ints) -> tuple[list[Term], float]:
    """Terms of one subgroup each, and a constant, that add up to `total`."""
    if not isinstance(total, Ref):
        return [], total.values.item()
    terms, constant = expand([Term.of(total)], across(owners(ordered([total]), labels)))
    return terms, constant.item()
