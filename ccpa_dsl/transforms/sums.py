"""A function of a few sums, each with one summand a variable: Ackley, or a penalty on a total."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.grouping.forms.extract import extract_sums
from ccpa_dsl.grouping.forms.form import Form
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import owners
from ccpa_dsl.ir.linear import Term, across, expand
from ccpa_dsl.ir.nodes import Const, Input, Map, Node, Operand, Ref, as_ref

_MOST_SUMS = 5
_MOST_OUTER = 64
"""The most nonlinear scalar operations that the outer function may have."""


@dataclass(frozen=True)
class InnerSums:
    parts: list[Form]
    """One-variable forms whose output is the variable's summand in each sum."""
    outer: Operand
    """The objective, of an input that holds the sums."""
    count: int


def find_sums(nodes: Sequence[Node], output: Ref, copies: int) -> InnerSums | None:
    width = nodes[0].size
    own = owners(nodes, np.arange(width))
    outer = [(node, np.flatnonzero(own[node] < 0)) for node in nodes if not node.linear]
    outer = [(node, elements) for node, elements in outer if len(elements)]
    if sum(len(elements) for _, elements in outer) > _MOST_OUTER:
        return None
    builder, sums = Builder(), Input(size=0, label="x")
    found: list[list[Term]] = []
    values: dict[tuple[Node, int], Operand] = {}

    def scalar(arg: Operand, element: int) -> Operand:
        """One element of `arg`, in terms of the sums."""
        picked = arg.take(np.array([element]))
        if isinstance(picked, Const):
            return picked
        terms, offset = expand([Term.of(picked)], across(own))
        parts, summands = [], []
        for term in terms:
            node, lone = term.ref.node, own[term.ref.node][term.ref.index] >= 0
            summands += [term.where(lone)] if lone.any() else []
            for i in np.flatnonzero(~lone):
                weight = Const.of(term.weights[:, i : i + 1], 1)
                parts.append(builder.map("mul", weight, values[node, int(term.ref.index[i])]))
        if summands:
            number, factor = _register(found, summands)
            sums.size = len(found)
            parts.append(builder.map("mul", Const.of(factor, 1), Ref(sums, np.array([number]))))
        return builder.map("add", builder.total(parts), Const.of(offset, 1))

    for node, elements in outer:
        if not isinstance(node, Map):
            return None
        for element in elements.tolist():
            args = [scalar(arg, element) for arg in node.args]
            values[node, element] = builder.map(node.op.name, *args)
            if len(found) > _MOST_SUMS:
                return None
    objective = as_ref(scalar(output, 0))
    if len(found) > _MOST_SUMS or len(found) >= width:
        return None
    return InnerSums(extract_sums(found, np.arange(width), copies), objective, len(found))


def _register(found: list[list[Term]], summands: list[Term]) -> tuple[int, Floats]:
    """The number of the sum that `summands` are a multiple of, added if new, and the multiple."""
    weights = _weights(summands)
    for number, known in enumerate(found):
        if [term.ref.key for term in known] == [term.ref.key for term in summands]:
            with np.errstate(all="ignore"):
                ratio = weights / _weights(known)
            if np.allclose(ratio, ratio[:, :1], rtol=1e-14, atol=0):
                return number, ratio[:, :1]
    found.append(summands)
    return len(found) - 1, np.ones((1, 1))


def _weights(terms: Sequence[Term]) -> Floats:
    lead = max(len(term.weights) for term in terms)
    return np.hstack([np.broadcast_to(term.weights, (lead, term.ref.size)) for term in terms])
