"""Graphs that give NaN where floating point would go on from a pole, a NaN or an overflow.

In doubles 1/(1/a + 1/b) is 0 at a = 0, and `sqrt(x) < 1` is false at x = -1. In the model neither
has a value. Conditions follow Kleene's three-valued logic, so that `x > 0 and log(x) < 1` is false
at x = -1, and a branch of `where` that is not taken does not count.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import assert_never

import numpy as np

from ccpa_dsl.analysis.intervals import Intervals
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.bodies import any_in_block
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.nodes import (
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Scan,
    kind_of,
    ordered,
)
from ccpa_dsl.ir.ops import CONDITIONS
from ccpa_dsl.numerics.interval import ENTIRE, Interval

_QUOTIENTS, _POWERS = ("div", "over"), ("pow", "power", "exponential")
_KEEPING = ("mul", "square", "abs", "sqrt", "norm", "sin", "cos", "cosh", "sinh")
"""Like the linear operations, these never make a finite value of one that is not finite."""


def can_hide_faults(objective: Operand, constraints: Operand | None) -> bool:
    """Whether an undefined operation can leave the objective finite and the constraints met."""
    outputs = [objective] if constraints is None else [objective, constraints]
    faulty: set[Node] = set()
    if _hides(ordered(outputs), faulty):
        return True
    # An infinite value meets a constraint that has one side.
    return constraints is not None and getattr(constraints, "node", None) in faulty


def _hides(nodes: Sequence[Node], faulty: set[Node]) -> bool:
    """Adds to `faulty` the nodes that may be undefined."""
    for node in nodes:
        places = [i for i, arg in enumerate(node.args) if getattr(arg, "node", None) in faulty]
        if isinstance(node, Blockwise):
            if places and not node.unrolls:
                return True
            if places or can_fail(node):
                faulty.add(node)
            for body in node.bodies.values():
                faulty.update(body.given[place].node for place in places)
                if node in faulty:
                    faulty.add(body.state.node)
                if _hides(ordered([body.output]), faulty):
                    return True
        elif places and not _keeps_faults(node, places):
            return True
        elif places or can_fail(node):
            faulty.add(node)
    return False


def can_fail(node: Node) -> bool:
    match node := kind_of(node):
        case Map():
            return _map_can_fail(node)
        case Blockwise():
            inner = ordered(body.output for body in node.bodies.values())
            return not node.unrolls or any(map(can_fail, inner))
        case Input() | Join() | Reduce() | Scan() | Dense():
            return False
    assert_never(node)


def _map_can_fail(node: Map) -> bool:
    if node.op.total or node.linear:
        return False
    if node.op.name == "power" and isinstance(exponent := node.args[1], Const):
        return bool(((exponent.values < 0) | (exponent.values % 1 != 0)).any())
    return node.op.name == "mod" or not node.op.jumps


def _keeps_faults(node: Node, places: list[int]) -> bool:
    if isinstance(node, Map) and node.op.name == "power" and isinstance(node.args[1], Const):
        return bool((node.args[1].values > 0).all())
    if isinstance(node, Map):
        name = node.op.name
        return node.linear or name in _KEEPING or (name == "div" and places == [0])
    return node.linear or (isinstance(node, Reduce) and node.op == "prod")


def nan_where_undefined(outputs: Sequence[Operand]) -> list[Operand]:
    """A pole that data causes at every point, as a dose of 0 does, counts as an infinite datum."""
    nodes = ordered(outputs)
    box = Interval(*(np.broadcast_to(end, (1, 1)) for end in ENTIRE))
    ranges, builder = Intervals(nodes, box), Builder()

    def varying(operand: Operand) -> Const:
        return Const.of(~ranges.compact(operand).is_point, operand.size)

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        match node := kind_of(node):
            case Map():
                return None if node.linear else of_map(node, args)
            case Blockwise():
                return _of_blocks(builder, node, args)
            case Input() | Join() | Reduce() | Scan() | Dense():
                return None
        assert_never(node)

    def of_map(node: Map, args: list[Operand]) -> Operand | None:
        name, y, test = node.op.name, builder.like(node, args), _Tests(builder)
        faults = []
        if name in ("and", "or"):
            deciding = [test.is_zero(a) if name == "and" else test.is_true(a) for a in args]
            open_ = builder.map("not", test.any(deciding))
            faults.append(builder.map("and", test.any(list(map(test.is_nan, args))), open_))
        elif name in (*CONDITIONS, *_POWERS, "where"):
            faults += map(test.is_nan, args[:1] if name == "where" else args)
        if can_fail(node):
            place = 0 if name in _POWERS else -1
            pole = test.is_infinite(y)
            if name in (*_QUOTIENTS, "acot", "gamma"):  # These can also overflow.
                pole = test.is_zero(args[-1])
            elif name in _POWERS:
                pole = builder.map("and", pole, test.is_zero(args[0]))
            else:
                pole = builder.map("and", pole, builder.map("not", test.is_infinite(args[-1])))
            faults.append(builder.map("and", pole, varying(node.args[place])))
        return test.nan_if(test.any(faults), y) if faults else None

    return builder.rewrite(outputs, rule)


def _of_blocks(builder: Builder, node: Blockwise, args: list[Operand]) -> Operand:
    bodies = {
        name: replace(body, output=nan_where_undefined([body.output])[0])
        for name, body in node.bodies.items()
    }
    y = builder.blockwise(type(node), args, node.origin, **node.settings | bodies)
    if node.unrolls:
        return y
    test = _Tests(builder)
    faults = [any_in_block(builder, test.is_nan(arg), node.blocks, y.size) for arg in args]
    return test.nan_if(test.any([*faults, test.is_infinite(y)]), y)


def nan_where_overflowing(outputs: Sequence[Operand]) -> list[Operand]:
    """An infinite value then comes from an infinite variable, and is the limit there."""
    builder = Builder()

    def rule(node: Node, args: list[Operand]) -> Operand | None:
        if isinstance(node, Input | Join):
            return None
        y, test = builder.like(node, args), _Tests(builder)
        inherited: Operand = Const.of(0, node.size)
        if isinstance(node, Map):
            inherited = test.any(list(map(test.is_infinite, args)))
        elif isinstance(node, Reduce):
            inherited = test.is_infinite(
                builder.reduce("max", builder.map("abs", args[0]), node.lengths)
            )
        own = builder.map("and", test.is_infinite(y), builder.map("not", inherited))
        return test.nan_if(own, y)

    return builder.rewrite(outputs, rule)


class _Tests:
    def __init__(self, builder: Builder) -> None:
        self._map = builder.map

    def is_nan(self, a: Operand) -> Operand:
        return self._map("ne", a, a)

    def is_zero(self, a: Operand) -> Operand:
        return self._map("eq", a, Const.of(0, a.size))

    def is_true(self, a: Operand) -> Operand:
        return self._map("gt", self._map("abs", a), Const.of(0, a.size))

    def is_infinite(self, a: Operand) -> Operand:
        return self._map("eq", self._map("abs", a), Const.of(np.inf, a.size))

    def any(self, conditions: Sequence[Operand]) -> Operand:
        return reduce(lambda a, b: self._map("or", a, b), conditions)

    def nan_if(self, condition: Operand, y: Operand) -> Operand:
        return self._map("where", condition, Const.of(np.nan, y.size), y)
