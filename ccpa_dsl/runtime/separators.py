"""The separators of a problem's independent groups, which are found when first asked for."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.grouping.separators import Separator, find_separator, may_have_separator
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.linear import Term, expand
from ccpa_dsl.ir.nodes import Ref, as_ref
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.kernel import Kernel

_NARROWEST = 12
"""A narrower group is searched as quickly whole."""


class LinkedGroups(NamedTuple):
    """The groups of one form that have a separator."""

    variables: Ints
    """(G, k)."""
    separator: Separator


def linked_groups(blocks: Iterable[Kernel]) -> list[LinkedGroups]:
    return [LinkedGroups(one.variables, found) for one in blocks if (found := separator_of(one))]


def separator_of(kernel: Kernel) -> Separator | None:
    """That of all the groups of the form."""
    if kernel.form is None or kernel.width < _NARROWEST:
        return None

    def find(graphs: Expressions) -> Separator | None:
        if not may_have_separator(graphs.graphs):
            return None
        terms, _, body = rows_of(graphs, np.zeros(1, np.intp))
        refs = [term.ref for term in terms] + ([body] if body else [])
        return find_separator(refs, graphs.width) if refs else None

    return kernel.cached("separator", find)


def rows_of(graphs: Expressions, row: Ints) -> tuple[list[Term], float, Ref | None]:
    """The terms of one group's objective, its constant, and its constraints."""
    objective, *body = take_groups(graphs.graphs, row)
    rows = as_ref(body[0]) if body else None
    if not isinstance(objective, Ref):
        return [], objective.values.item(), rows
    terms, constant = expand([Term.of(objective)], lambda node: node.linear)
    return terms, constant.item(), rows
