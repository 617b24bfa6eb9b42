"""Warnings for a log, a root or a division that can leave its domain inside the box.

A variable with an infinite bound, or in a constraint, earns none: its box was never meant to say
where it lies.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.analysis.intervals import Interval, Intervals
from ccpa_dsl.analysis.quadratic import QuadraticForms
from ccpa_dsl.analysis.signs import Signs
from ccpa_dsl.base.arrays import Bools
from ccpa_dsl.base.errors import ModelWarning, Source
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.flow import Facts, beneath, deposit, gather, owners
from ccpa_dsl.ir.nodes import Const, Map, Node, Operand, Ref, ordered, unpack
from ccpa_dsl.numerics import interval as iv

_MOST = 10
_MOST_GUARDED = 50
_ROUNDING = 1e-13
"""A range that passes a limit by less than this share of its width was only rounded outward."""
_LOGARITHMS = ("log", "log2", "log10")
_WATCHED = (*_LOGARITHMS, "sqrt", "log1p", "asin", "acos", "acosh", "atanh", "div", "over", "power")
_BELOW = {"lt": True, "le": True, "gt": False, "ge": False}

Guard = tuple[Map, bool]
"""A `where`, and the value that its condition has."""


def domain_warnings(
    nodes: Sequence[Node],
    box: Interval,
    intervals: Intervals,
    source: Source,
    constraints: Operand | None = None,
) -> list[ModelWarning]:
    watched = [node for node in nodes if isinstance(node, Map) and node.op.name in _WATCHED]
    signs = Signs(intervals)
    suspects = [node for node in watched if np.logical_or(*_faults(node, signs)).any()]
    if not suspects:
        return []
    below = ordered([node.whole for node in suspects])
    boxed = _boxed(below, box, constraints)
    suspects = [node for node in suspects if boxed[node].any()]
    if not suspects:
        return []
    guards, own = _guards(nodes), owners(below, np.arange(nodes[0].size))
    bare = ordered([nodes[0].whole, *[node.whole for node in suspects if not guards[node]]])
    unguarded = Signs(Intervals(bare, box, QuadraticForms(bare).narrow))
    found: dict[int, ModelWarning] = {}
    guarded = 0
    for node in suspects:
        signs = unguarded
        if guards[node]:
            guarded += 1
            ranges = _under(node, guards[node], box) if guarded <= _MOST_GUARDED else None
            if ranges is None:
                continue
            signs = Signs(ranges)
        crosses, touches = _faults(node, signs)
        # A distance between points can always touch 0, and a guard is there to exclude the edge.
        lone = own[node.refs[-1].node][node.refs[-1].index] >= 0
        elements = np.flatnonzero((crosses | touches & lone & (not guards[node])) & boxed[node])
        origins, first = np.unique(node.origins(elements), return_index=True)
        for origin, element in zip(origins.tolist()[:_MOST], elements[first], strict=False):
            found.setdefault(origin, _warning(node, int(element), signs.intervals, source, origin))
    return [found[origin] for origin in sorted(found)[:_MOST]]


def _boxed(nodes: Sequence[Node], box: Interval, constraints: Operand | None) -> Facts:
    """The elements whose variables are limited by a finite box, and by nothing else."""
    limited = np.broadcast_to(np.isfinite(box.low) & np.isfinite(box.high), (1, nodes[0].size))[0]
    if isinstance(constraints, Ref):
        limited = limited & ~beneath(ordered([constraints]), [constraints])[nodes[0]]
    boxed: Facts = {}
    for node in nodes:
        boxed[node] = gather(node, boxed, np.logical_and) if node.args else limited
        if isinstance(node, Blockwise):  # Its range says too little.
            boxed[node] = np.zeros(node.size, bool)
    return boxed


@np.errstate(all="ignore")
def _faults(node: Map, signs: Signs) -> tuple[Bools, Bools]:
    """Where the argument can pass beyond the domain, and where it can just reach a pole."""
    x, name = signs.of(node.refs[-1]), node.op.name
    limits = iv.between(*node.op.domain)
    pole = (x.sign == 0) & (name in (*_LOGARITHMS, "div", "over"))
    if name == "power":
        exponent = signs.intervals.of(node.args[1]).low
        limits = iv.select(exponent % 1 == 0, limits, iv.between(0, np.inf))
        pole = (exponent < 0) & (x.sign == 0)
    noise = np.nan_to_num(_ROUNDING * (x.high - x.low), posinf=0)
    crosses = (x.low < limits.low - noise) | (x.high > limits.high + noise)
    return (crosses | pole & (x.low < -noise) & (x.high > noise))[0], pole[0]


def _guards(nodes: Sequence[Node]) -> dict[Node, frozenset[Guard]]:
    """For each node, the conditions that hold wherever its value is used."""
    guards: dict[Node, frozenset[Guard]] = {nodes[-1]: frozenset()}
    for node in reversed(nodes):
        for place, arg in enumerate(node.args):
            if isinstance(arg, Ref):
                held = guards[node]
                if isinstance(node, Map) and node.op.name == "where" and place:
                    held |= {(node, place == 1)}
                guards[arg.node] = guards.get(arg.node, held) & held
    return guards


def _under(node: Map, guards: frozenset[Guard], box: Interval) -> Intervals | None:
    """The ranges beneath `node` where its guards hold, or None if they cannot be followed."""
    nodes = ordered([node.whole])
    lows: Facts = {}
    highs: Facts = {}
    pending = [(where.refs[0], holds) for where, holds in guards]
    while pending:
        ref, holds = pending.pop()
        test = ref.node
        name = test.op.name if isinstance(test, Map) else ""
        args = [arg.take(ref.index) for arg in test.args] if name else []
        match args:
            case _ if name in ("not", "and" if holds else "or"):
                pending += [(a, holds != (name == "not")) for a in args if isinstance(a, Ref)]
            case [Ref() as value, Const() as limit] | [Const() as limit, Ref() as value] if (
                name in _BELOW
            ):
                if value.node not in nodes:
                    return None
                if (_BELOW[name] == holds) == (value is args[0]):
                    deposit(highs, value, limit.full[0], np.minimum, np.inf)
                else:
                    deposit(lows, value, limit.full[0], np.maximum, -np.inf)
            case [Ref(), Const()] | [Const(), Ref()] if name in ("eq", "ne") and (
                node.op.name not in ("div", "over", "power")
            ):
                pass
            case _:
                return None

    def narrow(target: Node, x: Interval) -> Interval:
        low, high = lows.get(target, -np.inf), highs.get(target, np.inf)
        return Interval(np.clip(x.low, low, high), np.clip(x.high, low, high))

    return Intervals(nodes, box, narrow)


def _warning(
    node: Map, element: int, intervals: Intervals, source: Source, origin: int
) -> ModelWarning:
    low, high = (float(bound[0, element]) for bound in intervals.of(node.refs[-1]))
    name = node.op.name
    message = {
        "div": "this division can be by zero",
        "over": "this division can be by zero",
        "power": "the base of this power can leave its domain",
    }.get(name, f"the argument of {name} can leave its domain")
    return ModelWarning(
        message,
        source,
        unpack(origin),
        note=f"over the box it may run from {low:.6g} to {high:.6g}",
        help="narrow the box or guard it with `where`; points that give NaN are never chosen",
    )
