"""What constraints add to the grouping: each links all of its variables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.grouping.rules import RULE_NAMES, Linking
from ccpa_dsl.ir.flow import owners
from ccpa_dsl.ir.linear import Term, across, expand
from ccpa_dsl.ir.nodes import Operand, Ref, ordered, pack
from ccpa_dsl.ir.variables import Family


def constraint_links(body: Ref, rows: Ints, families: Sequence[Family] = ()) -> Linking:
    """The elements of `body` are the constraints at the flat positions `rows`."""
    starts = np.array([family.start for family in families] or [0])
    spans = np.array([pack(family.span) for family in families] or [0])
    rules = np.full(body.size, RULE_NAMES.index("constraint"))
    return Linking(body, rules, spans[starts.searchsorted(rows, "right") - 1])


def term_links(objective: Operand) -> list[Linking]:
    """The safe links of an objective under constraints: every term links all of its variables.

    A constraint trades the terms against each other, so a monotone function of some of them
    changes the best point, and cannot be looked through.
    """
    if not isinstance(objective, Ref):
        return []
    nodes = ordered([objective])
    own = owners(nodes, np.arange(nodes[0].size))
    terms = expand([Term.of(objective)], across(own))[0]
    mixed = [term.where(own[term.ref.node][term.ref.index] < 0).ref for term in terms]
    return [Linking(ref, np.full(ref.size, RULE_NAMES.index("constrained"))) for ref in mixed]
