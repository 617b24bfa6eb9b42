"""The paper's rules: variables are linked when they meet under a member of N-Sep."""

from __future__ import annotations

from collections.abc import Sequence
from typing import assert_never

import numpy as np

from ccpa_dsl.base.arrays import Bools
from ccpa_dsl.grouping.rules import NSEP, RULE_NAMES, Linking
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.flow import Facts, gather
from ccpa_dsl.ir.nodes import Dense, Input, Join, Map, Node, Reduce, Ref, Scan, kind_of

_KEEP_EXPONENTIAL = ("scale", "shrink", "neg", "mul", "div")


def paper_links(nodes: Sequence[Node]) -> list[Linking]:
    exponential: Facts = {}
    found = []
    for node in nodes:
        exponential[node] = _is_exponential(node, exponential)
        rule = _rule(node)
        if rule in NSEP:
            # Case 3 of section 2.2: exp(a) * exp(b) is exp(a + b), which links nothing.
            elements = np.flatnonzero(~exponential[node])
            rules = np.full(len(elements), RULE_NAMES.index(rule))
            found.append(Linking(Ref(node, elements), rules))
    return found


def _rule(node: Node) -> str | None:
    match node := kind_of(node):
        case Map():
            return node.op.rule
        case Reduce():
            return {"sum": None, "prod": "product"}.get(node.op, "other")
        case Blockwise():
            return "other"
        case Input() | Join() | Scan() | Dense():
            return None
    assert_never(node)


def _is_exponential(node: Node, known: Facts) -> Bools:
    """Which elements are a constant times an exponential."""
    match node:
        case Map() if node.op.name in ("exp", "exponential"):
            return np.ones(node.size, bool)
        case Map() if node.op.name in _KEEP_EXPONENTIAL:
            return gather(node, known, np.logical_and)
        case Join() | Reduce(op="prod"):
            return gather(node, known, np.logical_and)
        case Reduce(op="sum"):
            return gather(node, known, np.logical_and) & (node.lengths == 1)
    return np.zeros(node.size, bool)
