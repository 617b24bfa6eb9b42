"""Makes nodes: folds constants, drops identities and computes each distinct value once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, assert_never

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, distinct, ranges, starts_of
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.evaluate import value
from ccpa_dsl.ir.held import Held, formula_of, held
from ccpa_dsl.ir.nodes import (
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Origin,
    Reduce,
    Ref,
    Scan,
    as_ref,
    digest,
    kind_of,
    ordered,
    pick,
    squeeze,
)
from ccpa_dsl.ir.ops import OPS
from ccpa_dsl.ir.recurrence import Recurrence, Step

Rule = Callable[[Node, list[Operand]], Operand | None]
"""Gives the replacement of a node from its rewritten arguments, or None to keep it."""

_WITH_CONSTANT = {
    ("mul", 0): "scale",
    ("div", 0): "over",
    ("div", 1): "shrink",
    ("pow", 0): "exponential",
    ("pow", 1): "power",
}
_IDENTITIES = {
    ("add", 0, 0),
    ("add", 1, 0),
    ("sub", 1, 0),
    ("scale", 0, 1),
    ("shrink", 1, 1),
    ("power", 1, 1),
}
_UNARY_FORMS = {
    ("sub", 0, 0): "neg",
    ("scale", 0, -1): "neg",
    ("power", 1, 2): "square",
    ("power", 1, 0.5): "sqrt",
}


class Builder:
    """All operands of one element-wise operation have the same size."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Node] = {}

    def remember(self, nodes: Iterable[Node]) -> None:
        """Reuse these element-wise nodes, made by another builder, where they come up again."""
        for node in nodes:
            if isinstance(node, Map):
                self._known["Map", node.op.name, *[arg.key for arg in node.args]] = node

    def _fold_or_node(
        self, kind: type[Node], key: Hashable, args: Sequence[Operand], **rest: Any
    ) -> Operand:
        constants = [arg for arg in args if isinstance(arg, Const)]
        if len(constants) < len(args):
            return self._node(kind, key, args, **rest)
        if _any_held(args):
            return held(self._node(kind, key, list(map(formula_of, args)), **rest))
        node = kind(args=tuple(args), **rest)
        return Const.of(value(node, [constant.full for constant in constants]), node.size)

    def _node(self, kind: type[Node], key: Hashable, args: Sequence[Operand], **rest: Any) -> Ref:
        key = (kind.__name__, key, *[arg.key for arg in args])
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = kind(args=tuple(args), **rest)
        return node.whole

    def map(self, name: str, *args: Operand, origin: Origin = 0) -> Operand:
        size = args[0].size
        constants = [(i, arg) for i, arg in enumerate(args) if isinstance(arg, Const)]
        if len(constants) == len(args):
            if _any_held(args):
                return held(self.map(name, *map(formula_of, args)))
            with np.errstate(all="ignore"):
                return Const.of(OPS[name].evaluate(*[c.values for _, c in constants]), size)
        if len(constants) == 1 and len(args) == 2:
            side, constant = constants[0]
            if name == "mul" and side == 1:
                side, args = 0, args[::-1]
            name = _WITH_CONSTANT.get((name, side), name)
            if (name, side, constant.scalar) in _IDENTITIES:
                return args[1 - side]
            if (name, side, constant.scalar) in _UNARY_FORMS:
                name, args = _UNARY_FORMS[name, side, constant.scalar], (args[1 - side],)  # type: ignore[index]
        if size > 1 and all(_is_uniform(arg) for arg in args):
            first = np.zeros(size, np.intp)
            origin = origin if isinstance(origin, int) else int(origin[0])
            return self.map(name, *[arg.take(first[:1]) for arg in args], origin=origin).take(first)
        return self._node(Map, name, args, size=size, op=OPS[name], origin=origin)

    def product(self, a: Operand, b: Operand) -> Operand:
        """`a * b`, with a constant folded into the other side's own constant factor."""
        if isinstance(b, Const):
            a, b = b, a
        match a, b:
            case Const(), Ref(node=Map() as inner, is_whole=True) if (
                inner.op.name in ("scale", "neg") and a.scalar != 1
            ):
                factor = inner.args[0] if inner.op.name == "scale" else Const.of(-1, b.size)
                return self.map("mul", self.map("mul", a, factor), inner.args[-1])
        return self.map("mul", a, b)

    def join(self, parts: Sequence[Operand]) -> Operand:
        """The parts end to end. The node gets one argument for each distinct source."""
        parts = [part for part in parts if part.size] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        sources: dict[Node | None, list[int]] = {}
        for i, part in enumerate(parts):
            sources.setdefault(part.node if isinstance(part, Ref) else None, []).append(i)
        args = [self._merged([parts[i] for i in members]) for members in sources.values()]
        if len(args) == 1:
            return args[0]
        bounds = np.cumsum([0] + [arg.size for arg in args])
        joined = self._node(Join, None, args, size=int(bounds[-1]), bounds=bounds)
        sizes = np.array([part.size for part in parts])
        order = np.array([i for members in sources.values() for i in members])
        starts = np.empty_like(sizes)
        starts[order] = starts_of(sizes[order])
        return Ref(joined.node, ranges(starts, sizes))

    def _merged(self, parts: list[Operand]) -> Operand:
        if len(parts) > 1 and _any_held(parts):
            return held(self.join(list(map(formula_of, parts))))
        return _merge(parts)

    def place(self, size: int, pieces: Iterable[tuple[Ints, Operand]]) -> Operand:
        """A vector with each piece at its positions, later pieces on top, and 0 elsewhere."""
        parts: list[Operand] = []
        index, used = np.full(size, -1), 0
        for positions, part in pieces:
            index[positions] = used + np.arange(part.size)
            used += part.size
            parts.append(part)
        gaps = np.flatnonzero(index < 0)
        index[gaps] = used + np.arange(len(gaps))
        zeros = Const.of(0, len(gaps))
        if len(gaps) and gaps[0] == 0:  # Padding in front keeps the result in order.
            return self.join([zeros, *parts]).take((index + len(gaps)) % (used + len(gaps)))
        return self.join([*parts, zeros]).take(index)

    def select(self, operand: Operand, index: Ints) -> Operand:
        """`operand.take(index)`, without the parts of a join that none of them lies in."""
        taken = operand.take(index)
        if not isinstance(taken, Ref) or not isinstance(taken.node, Join):
            return taken
        parts = taken.node.bounds.searchsorted(taken.index, "right") - 1
        places = [np.flatnonzero(parts == part) for part in distinct(parts)]
        return self.place(taken.size, [(at, taken.take(at)) for at in places])

    def reduce(self, op: str, arg: Operand, lengths: Ints, origin: Origin = 0) -> Operand:
        if len(lengths) == arg.size:
            return arg
        key = op, digest(lengths)
        return self._fold_or_node(
            Reduce, key, [arg], size=len(lengths), op=op, lengths=lengths, origin=origin
        )

    def total(self, parts: Sequence[Operand]) -> Operand:
        """The sum of all the elements of all the parts."""
        if not parts:
            return Const.of(0, 1)
        sums = [self.reduce("sum", part, np.array([part.size])) for part in parts]
        if len(sums) > 8:
            return self.total([self.join(sums)])
        result = sums[0]
        for other in sums[1:]:
            result = self.map("add", result, other)
        return result

    def scan(self, arg: Operand, width: int) -> Operand:
        if width == 1:
            return arg
        return self._fold_or_node(Scan, width, [arg], size=arg.size, width=width)

    def ragged_scan(self, arg: Operand, lengths: Ints) -> Operand:
        """Running sums within consecutive segments of any lengths."""
        starts, pieces = starts_of(lengths), []
        for width in distinct(lengths[lengths > 0]):
            positions = (starts[lengths == width, None] + np.arange(width)).ravel()
            pieces.append((positions, self.scan(arg.take(positions), int(width))))
        return self.place(arg.size, pieces)

    def dense(self, arg: Operand, matrix: Floats, label: str | None = None) -> Operand:
        """`label` names the matrix."""
        matrix = squeeze(matrix, (0, 1))
        rows, columns = matrix.shape[2:]
        size = arg.size // columns * rows
        key = None if type(arg) is Const else digest(matrix)  # Hashing it outlasts folding.
        return self._fold_or_node(Dense, key, [arg], size=size, matrix=matrix, name=label)

    def blockwise(
        self, kind: type[Blockwise], args: Sequence[Operand], origin: Origin = 0, **settings: Any
    ) -> Operand:
        """`settings` are the fields that the kind adds. The arguments hold any number of blocks."""
        empty, sizes = kind(size=0, **settings), [arg.size for arg in args]
        blocks = sizes[0] // empty.arg_sizes[0]
        if sizes != [blocks * size for size in empty.arg_sizes]:
            raise ValueError(f"{kind.__name__} takes blocks of {empty.arg_sizes}, not {sizes}")
        size = blocks * empty.result_size
        return self._fold_or_node(kind, empty.key, args, size=size, origin=origin, **settings)

    def recurrence(
        self, step: Step, length: int, args: Sequence[Operand], origin: Origin = 0
    ) -> Operand:
        return self.blockwise(Recurrence, args, origin, step=step, length=length)

    def like(self, node: Node, args: Sequence[Operand]) -> Operand:
        """The operation of `node` on other arguments of the same sizes."""
        match node := kind_of(node):
            case Input():
                return node.whole
            case Map():
                result = self.map(node.op.name, *args, origin=node.origin)
            case Reduce():
                result = self.reduce(node.op, args[0], node.lengths, node.origin)
            case Scan():
                result = self.scan(args[0], node.width)
            case Dense():
                result = self.dense(args[0], node.matrix, node.name)
            case Blockwise():
                result = self.blockwise(type(node), args, node.origin, **node.settings)
            case Join():
                result = self.join(args)
            case _:
                assert_never(node)
        return labelled(result, node.label)

    def rewrite(self, outputs: Sequence[Operand], rule: Rule) -> list[Operand]:
        """`outputs` again, with `rule` applied to each node from the inputs up."""
        new: dict[Node, Operand] = {}

        def read(operand: Operand) -> Operand:
            if isinstance(operand, Ref) and operand.node in new:
                return new[operand.node].take(operand.index)
            return operand

        for node in ordered(outputs):
            args = [read(arg) for arg in node.args] if new else list(node.args)
            result = rule(node, args)
            if result is not None:
                new[node] = labelled(result, node.label)
            elif any(arg is not old for arg, old in zip(args, node.args, strict=True)):
                new[node] = self.like(node, args)
        return [read(output) for output in outputs]


def labelled(operand: Operand, label: str | None) -> Operand:
    """Give the operand's node a name, unless it has one."""
    if label and isinstance(operand, Ref) and operand.node.label is None:
        operand.node.label = label
    return operand


def _any_held(operands: Sequence[Operand]) -> bool:
    return Held in map(type, operands)


def _is_uniform(operand: Operand) -> bool:
    if isinstance(operand, Held):
        return operand.source.is_uniform
    return operand.is_uniform if isinstance(operand, Ref) else operand.values.shape[1] == 1


def _merge(parts: list[Operand]) -> Operand:
    """Operands with one source, end to end."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], Ref):
        return pick(parts[0].node, np.concatenate([as_ref(part).index for part in parts]))
    constants = [part for part in parts if isinstance(part, Const)]
    groups = max(len(part.values) for part in constants)
    values = np.concatenate(
        [
            part.values
            if part.values.shape == (groups, part.size)
            else np.broadcast_to(part.values, (groups, part.size))
            for part in constants
        ],
        axis=1,
    )
    return Const.of(values, values.shape[1], constants[0].label)
