"""Convex kinks as constraints: max(a, b) becomes a new variable t with a <= t and b <= t.

That keeps the solutions wherever the model only ever gains from a smaller t, as in an objective,
on the small side of an inequality, or inside a rising function there. `abs` is a maximum, and `min`
is the mirror image. A norm, the root of s, has a kink at 0: it becomes t >= 0 with s / t <= t,
which is smooth and convex. Other kinks stay as they are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ccpa_dsl.analysis.squares import operation, unscaled
from ccpa_dsl.base.arrays import Bools, Floats, Ints, ranges, starts_of
from ccpa_dsl.ir.flow import Facts, deposit, scatter
from ccpa_dsl.ir.nodes import Const, Dense, Join, Map, Node, Operand, Reduce, Ref, ordered
from ccpa_dsl.transforms.auxiliary import Definition, Ranges, Substitution

SMALL, LARGE = 1, 2
"""Bits that say whether the model gains from an element's being small, or large."""
_CURVED = 4
"""A nonlinear function reads it."""
_SIGNS = {"abs": 1, "max": 1, "min": -1, "norm": 1, "sqrt": 1}
_ROOTS = "norm", "sqrt"
_MOST_BRANCHES = 200
"""Steps into one nested maximum. What lies deeper gets variables of its own."""


class Epigraph(NamedTuple):
    outputs: list[Operand]
    inequalities: list[Operand]
    """Each must be <= 0."""
    owners: list[Ints]
    """The new variable in each of their elements."""
    definitions: list[Definition]


class _Branch(NamedTuple):
    """The pieces `offset + factor * operand`, each of the maximum that `owners` names."""

    operand: Operand
    factor: Floats
    offset: Floats
    owners: Ints

    def take(self, index: Ints, operand: Operand) -> _Branch:
        return _Branch(operand, self.factor[:, index], self.offset[:, index], self.owners[index])


def epigraph(outputs: Sequence[Operand], wishes: Sequence[int], width: int) -> Epigraph:
    """`wishes` has `SMALL`, `LARGE` or both for each of `outputs`."""
    kinks = list(_convex_kinks(outputs, wishes))
    if not kinks:
        return Epigraph(list(outputs), [], [], [])
    substitution = Substitution([definition for definition, _ in kinks], width)
    leaves = [leaf for _, leaves in kinks for leaf in leaves]
    rewritten = iter(substitution.apply([*outputs, *[leaf.operand for leaf in leaves]]))
    result = Epigraph([next(rewritten) for _ in outputs], [], [], [each for each, _ in kinks])
    builder = substitution.builder
    for (definition, leaves), columns in zip(kinks, substitution.columns, strict=True):
        subtract = "add" if operation(definition.ref) == "min" else "sub"
        for _, factor, offset, owners in leaves:
            piece = builder.map("mul", Const.of(factor, len(owners)), next(rewritten))
            piece = builder.map("add", piece, Const.of(offset, len(owners)))
            t = Ref(substitution.x, columns[owners])
            if operation(definition.ref) in _ROOTS:
                piece = builder.map("div", piece, t)
            result.inequalities.append(builder.map(subtract, piece, t))
            result.owners.append(columns[owners])
    return result


def _convex_kinks(
    outputs: Sequence[Operand], wishes: Sequence[int]
) -> Iterator[tuple[Definition, list[_Branch]]]:
    """The outermost kinks first, each with the pieces of the maximum that it, or minus it, is."""
    nodes, facts = ordered(outputs), Facts()
    kinked, extents = _kinked(nodes), Ranges(nodes)
    for output, bits in zip(outputs, wishes, strict=True):
        if isinstance(output, Ref):
            deposit(facts, output, np.full(output.size, bits), np.bitwise_or, 0)
    for node in reversed(nodes):
        if node not in kinked or node not in facts:
            continue
        wish, sign = facts.pop(node), _SIGNS.get(operation(node.whole) or "", 0)
        chosen = np.flatnonzero(wish & (SMALL | LARGE) == (SMALL if sign > 0 else LARGE))
        if root := operation(node.whole) in _ROOTS and len(chosen) > 0:
            radicands = extents.intervals.of(node.args[0]).low
            chosen = chosen[(radicands[:, chosen] == 0).all(axis=0)]
        if sign and len(chosen):
            ref, ones = Ref(node, chosen), np.ones((1, len(chosen)))
            top = _Branch(ref, sign * ones, 0 * ones, np.arange(ref.size))
            leaves = [top._replace(operand=node.args[0].take(chosen))] if root else _leaves(top)
            yield extents.definition(ref, root | (wish[chosen] & _CURVED > 0)), leaves
            for operand, factor, _, _ in leaves:
                if isinstance(operand, Ref):
                    passed = _through(np.full(operand.size, SMALL), factor, factor)
                    deposit(facts, operand, passed, np.bitwise_or, 0)
            wish[chosen] = 0
        if wish.any() and any(ref.node in kinked for ref in node.refs):
            _pass_down(node, wish, facts, extents)


def _kinked(nodes: Sequence[Node]) -> set[Node]:
    """The nodes that are kinks, or have some beneath them."""
    kinked: set[Node] = set()
    for node in nodes:
        if operation(node.whole) in _SIGNS or any(ref.node in kinked for ref in node.refs):
            kinked.add(node)
    return kinked


def _through(wish: Ints, low: Floats, high: Floats) -> Ints:
    """The wishes for an argument whose slopes (groups or 1, n) lie between `low` and `high`."""
    mirrored = wish & _CURVED | (wish & SMALL) * LARGE | (wish & LARGE) // LARGE
    return wish * ~(high <= 0).all(axis=0) | mirrored * ~(low >= 0).all(axis=0)


def _pass_down(node: Node, wish: Ints, facts: Facts, extents: Ranges) -> None:
    if isinstance(node, Map):
        for place, arg in enumerate(node.args):
            if isinstance(arg, Ref):
                passed = _through(wish, *_slopes(node, place, extents))
                deposit(
                    facts,
                    arg,
                    passed | (passed > 0) * _CURVED * (not node.linear),
                    np.bitwise_or,
                    0,
                )
    elif isinstance(node, Dense):
        low, high = node.matrix.min(axis=0), node.matrix.max(axis=0)
        each = _through(wish.reshape(-1, low.shape[1], 1), low[None], high[None])
        deposit(facts, node.refs[0], np.bitwise_or.reduce(each, axis=1).ravel(), np.bitwise_or, 0)
    elif node.linear:
        scatter(node, wish, facts, np.bitwise_or, 0)
    else:
        monotone = operation(node.whole) in ("min", "max")
        passed = wish if monotone else (wish > 0) * (SMALL | LARGE)
        scatter(node, passed, facts, np.bitwise_or, 0)


def _slopes(node: Map, place: int, extents: Ranges) -> tuple[Floats, Floats]:
    """A range with the signs of a partial derivative."""
    if node.linear:
        factors = [arg.values for arg in node.args if isinstance(arg, Const)]
        if node.op.name in ("scale", "shrink"):
            return factors[0], factors[0]
        sign = np.full((1, 1), -1.0 if (node.op.name, place) in (("neg", 0), ("sub", 1)) else 1.0)
        return sign, sign
    y, args = extents.intervals.whole(node), [extents.intervals.of(arg) for arg in node.args]
    low, high = node.op.slopes[place](y, *args)
    known: Bools = np.atleast_2d(node.op.continuous(y, *args))
    return np.where(known, low, -1.0), np.where(known, high, 1.0)


def _leaves(top: _Branch) -> list[_Branch]:
    leaves, pending = [], [top]
    for _ in range(_MOST_BRANCHES):
        branch = pending.pop()
        if below := _open(branch):
            pending += below[::-1]
        else:
            leaves.append(branch)
        if not pending:
            break
    return leaves + pending


def _open(branch: _Branch) -> list[_Branch]:
    """Branches with the same maxima, from one step further down the graph; none at a leaf."""
    ref, factor = branch.operand, branch.factor
    if not isinstance(ref, Ref):
        return []
    node, name = ref.node, operation(ref)
    if isinstance(node, Join):
        parts = node.bounds.searchsorted(ref.index, "right") - 1
        places = [np.flatnonzero(parts == part) for part in np.unique(parts)]
        return [branch.take(index, ref.take(index)) for index in places]
    convex = (factor <= 0).all() if name == "min" else (factor >= 0).all()
    if isinstance(node, Reduce) and name != "sum" and name != "prod" and convex:
        lengths = node.lengths[ref.index]
        members = node.args[0].take(ranges(starts_of(node.lengths)[ref.index], lengths))
        return [branch.take(np.arange(ref.size).repeat(lengths), members)]
    if not isinstance(node, Map):
        return []
    match name, [arg.take(ref.index) for arg in node.args]:
        case "max" | "min", both if convex:
            return [branch._replace(operand=side) for side in both]
        case "abs", [inner] if convex:
            return [branch._replace(operand=inner, factor=sign * factor) for sign in (1, -1)]
        case "scale" | "shrink" | "neg", _:
            inner, constant = unscaled(ref)
            return [branch._replace(operand=inner, factor=factor * constant)]
        case "add" | "sub", [Const() as shift, inner]:
            sign = 1 if name == "add" else -1
            offset = branch.offset + factor * shift.values
            return [_Branch(inner, sign * factor, offset, branch.owners)]
        case "add" | "sub", [inner, Const() as shift]:
            sign = 1 if name == "add" else -1
            offset = branch.offset + sign * factor * shift.values
            return [_Branch(inner, factor, offset, branch.owners)]
    return []
