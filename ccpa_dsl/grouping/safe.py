"""The safe rules: the best values of one group do not depend on the other variables.

The objective is kept as a weighted sum of terms and of logarithms of factors. A term is opened,
that is replaced by its argument, when it is strictly monotone over the box and shares no variable
with any other. Opening keeps the minimisers, so what is left is a surrogate for the objective that
is a plain sum over the groups. A term stays closed if a variable without a bound might then take
the surrogate to minus infinity, as with exp(x + y), for the objective need not follow it there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.analysis.signs import Signs
from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.grouping.rules import RULE_NAMES, Linking
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import Facts, deposit, downward, owners, upward
from ccpa_dsl.ir.linear import Term, across, expand, linear_weights
from ccpa_dsl.ir.nodes import Join, Map, Node, Operand, Reduce, Ref, as_ref

MAX_DEPTH = 24
"""Each level of nested monotone functions takes a pass over the graph."""

_LOG_SIGNS = {
    "mul": (1, 1),
    "div": (1, -1),
    "over": (-1,),
    "scale": (1,),
    "shrink": (1,),
    "neg": (1,),
}


@dataclass(frozen=True)
class SafeAnalysis:
    links: list[Linking]
    surrogate: Operand
    """A sum over the safe groups, with the objective's minimisers. Often the objective itself."""
    entries: Sequence[tuple[Term, bool]] = ()
    """The surrogate's terms, each with whether it is the logarithm of the term's magnitude."""


@dataclass(frozen=True)
class _Entry:
    """A term of the sum, or with `factor` the logarithm of a factor's magnitude."""

    term: Term
    factor: bool
    trend: Floats
    """The entry's direction in what it would open to, or 0 where that is not proved."""
    mixed: Bools
    """The element has several variables."""

    @property
    def monotone(self) -> Bools:
        return np.asarray(self.trend.all(0))


def safe_links(nodes: Sequence[Node], output: Operand, intervals: Intervals) -> SafeAnalysis:
    if not isinstance(output, Ref):
        return SafeAnalysis([], output)
    own = owners(nodes, np.arange(nodes[0].size))
    signs, free = Signs(intervals), _unbounded(nodes, intervals)
    summands: list[Term] = [Term.of(output)]
    factors: list[Term] = []
    for depth in range(MAX_DEPTH + 1):
        entries = [
            _entry(term, False, own, signs, free) for term in expand(summands, across(own))[0]
        ] + [
            _entry(term, True, own, signs, free)
            for term in expand(factors, _multiplies, _log_weights)[0]
        ]
        ready = _ready(nodes, entries)
        if depth == MAX_DEPTH or not any(mask.any() for mask in ready):
            break
        summands, factors = _open(entries, ready)
    links = [_linking(entry, mask) for entry, mask in zip(entries, ready, strict=True)]
    surrogate = _surrogate(entries) if depth else output
    return SafeAnalysis(links, surrogate, [(entry.term, entry.factor) for entry in entries])


def _unbounded(nodes: Sequence[Node], intervals: Intervals) -> Facts:
    """Which elements have a variable with an infinite bound; no entry at all if there is none."""
    low, high = intervals.of(nodes[0].whole)
    free = np.asarray((np.isinf(low) | np.isinf(high)).any(0))
    return upward(nodes, free, np.logical_or) if free.any() else {}


def _is_product(node: Node) -> bool:
    return node.op.name in ("mul", "div") if isinstance(node, Map) else _is_prod(node)


def _is_prod(node: Node) -> bool:
    return isinstance(node, Reduce) and node.op == "prod"


def _multiplies(node: Node) -> bool:
    """The logarithm of the node's magnitude is a sum of those of its arguments."""
    if isinstance(node, Map):
        return node.op.name in _LOG_SIGNS
    return isinstance(node, Join) or _is_prod(node)


def _log_weights(node: Node, weights: Floats) -> tuple[list[Floats], Floats | float]:
    if isinstance(node, Map):
        return [sign * weights for sign in _LOG_SIGNS[node.op.name]], 0.0
    return linear_weights(node, weights)


def _entry(term: Term, factor: bool, own: Facts, signs: Signs, free: Facts) -> _Entry:
    node, index = term.ref.node, term.ref.index
    mixed = own[node][index] < 0
    trend = np.zeros((1, len(index)))
    if factor or (mixed.any() and _is_product(node)):
        trend = signs.of(term.ref).sign
        if free:
            trend = np.where(free[node][index], signs.intervals.of(term.ref).sign, trend)
    elif mixed.any() and isinstance(node, Map):
        trend = signs.trend(node)[:, index]
        if free:
            low, high = signs.intervals.of(node.refs[0].take(index))
            endless = np.isinf(np.where(term.weights * trend > 0, low, high))
            trend = np.where(free[node][index] & endless, 0, trend)
    return _Entry(term, factor, trend, mixed)


def _ready(nodes: Sequence[Node], entries: list[_Entry]) -> list[Bools]:
    """Which elements of each entry are monotone and share no variable with any other."""
    masks = [e.monotone & ~e.term.repeated & (e.mixed | e.factor) for e in entries]
    if not any(mask.any() for mask in masks):
        return masks
    first: Facts = {}
    last: Facts = {}
    count = sum(entry.term.ref.size for entry in entries)
    numbers = np.split(np.arange(count), np.cumsum([e.term.ref.size for e in entries])[:-1])
    for entry, number in zip(entries, numbers, strict=True):
        deposit(first, entry.term.ref, number, np.minimum, count)
        deposit(last, entry.term.ref, number, np.maximum, -1)
    x = nodes[0]
    contested = (
        downward(nodes, first, np.minimum, count)[x] < downward(nodes, last, np.maximum, -1)[x]
    )
    shared = upward(nodes, contested, np.logical_or)
    return [
        mask & ~shared[entry.term.ref.node][entry.term.ref.index]
        for entry, mask in zip(entries, masks, strict=True)
    ]


def _open(entries: list[_Entry], ready: list[Bools]) -> tuple[list[Term], list[Term]]:
    summands: list[Term] = []
    factors: list[Term] = []
    for entry, mask in zip(entries, ready, strict=True):
        term, node = entry.term, entry.term.ref.node
        if not mask.all():
            (factors if entry.factor else summands).append(term.where(~mask))
        if not mask.any():
            continue
        ref, weights = term.where(mask).ref, (np.sign(term.weights) * entry.trend)[:, mask]
        to_factors = not entry.factor and _is_product(node)
        if not entry.factor and not to_factors:
            ref = Ref(node.refs[0].node, node.refs[0].index[ref.index])
        (factors if to_factors else summands).append(Term(ref, weights, term.repeated[mask]))
    return summands, factors


def _linking(entry: _Entry, ready: Bools) -> Linking:
    product = entry.factor or _is_product(entry.term.ref.node)
    names = ("mixed-signs" if product else "not-monotone", "shared", "too-deep")
    rules = np.array([RULE_NAMES.index(name) for name in names])[entry.monotone * 1 + ready]
    return Linking(entry.term.where(entry.mixed).ref, rules[entry.mixed])


def _surrogate(entries: list[_Entry]) -> Ref:
    builder = Builder()
    parts = []
    for entry in entries:
        term = entry.term
        if entry.factor:
            logarithm = as_ref(builder.map("log", builder.map("abs", term.ref)))
            term = Term(logarithm, term.weights, term.repeated)
        parts.append(term.weighted(builder))
    return as_ref(builder.total(parts))
