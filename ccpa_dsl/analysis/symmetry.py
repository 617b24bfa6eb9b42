"""Exchangeable components: rows of variables that can be permuted without changing the model.

Candidates come from colouring each variable by the operations above it. A candidate is then checked
on the formula: the graph is evaluated in the integers modulo a prime, where sums and products are
exact, and every other function and constant is replaced by a hash. Equal results at a random point
show that two formulas are the same but for the order of their sums, products, minima and maxima,
except with a chance of about their degree over the prime (Schwartz, JACM 27, 1980). A swap and a
rotation of the rows generate all permutations. Only searches rest on the answer, and no claim does.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice, product
from typing import assert_never

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints, starts_of
from ccpa_dsl.ir.blockwise import Blockwise
from ccpa_dsl.ir.domain import Domain
from ccpa_dsl.ir.evaluate import interpreter
from ccpa_dsl.ir.flow import Facts, deposit, scatter
from ccpa_dsl.ir.nodes import (
    Const,
    Dense,
    Input,
    Join,
    Map,
    Node,
    Operand,
    Reduce,
    Ref,
    Scan,
    kind_of,
    ordered,
)

FEWEST = 4
"""Fewer components are found as soon by searching them all together."""
_PRIME = (1 << 31) - 1
_MOST_ALIKE = 6
"""Variables of one component that may have one colour, as the coordinates of a point have."""
_MOST_LAYOUTS = 4
_ROUNDING = 1e-9
"""The share by which a sum may change with the order of its terms."""
_EVEN = ("abs", "cos", "cosh", "sec")
_COMMUTATIVE = ("min", "max", "logaddexp", "eq", "ne", "and", "or")


def find_components(
    graphs: Sequence[Operand], limits: Sequence[Floats], domain: Domain, positions: Ints
) -> Ints | None:
    """(K, d): the variables of each component of one group, whose objective is the first graph.

    `limits` are those of its constraints, and `positions` the order in which it was declared.
    """
    nodes = ordered(graphs)
    if not nodes or any(isinstance(node, Blockwise) for node in nodes):
        return None
    point = np.random.default_rng(0).integers(_PRIME, size=len(positions))
    expected = cache(lambda: _fingerprint(nodes, graphs, limits, point))

    def keeps(rows: Ints, image: Ints) -> bool:
        moved = point.copy()
        moved[rows] = point[image]
        return np.array_equal(_fingerprint(nodes, graphs, limits, moved), expected())

    functions = [interpreter(graph, nodes[:1]) for graph in graphs]
    trial = domain.region[0] + domain.scale * point / _PRIME

    @np.errstate(all="ignore")
    def totals(x: Floats) -> Floats:
        return np.array([function(x[None]).sum() for function in functions])

    usual = totals(trial)
    for rows in _candidates(_colours(nodes, graphs, domain), positions):
        # Most candidates fail in floating point already, which is far quicker.
        rotated = trial.copy()
        rotated[rows] = trial[np.roll(rows, 1, axis=0)]
        if not np.allclose(totals(rotated), usual, _ROUNDING, 0.0, equal_nan=True):
            continue
        if keeps(rows, np.roll(rows, 1, axis=0)) and keeps(rows[:2], rows[1::-1]):
            return rows
    return None


def _candidates(colours: Ints, positions: Ints) -> Iterator[Ints]:
    """Within a colour, the components lie side by side, as in `p[K, 3]`, or as in `x[K], y[K]`."""
    order = np.lexsort((positions, colours))
    classes = np.split(order, np.flatnonzero(np.diff(colours[order])) + 1)
    largest = max(map(len, classes))
    for count in (largest // n for n in range(1, _MOST_ALIKE + 1) if largest % n == 0):
        members = [c for c in classes if len(c) % count == 0]
        if count < FEWEST or 2 * sum(map(len, members)) < len(colours):
            continue
        ways = [[c.reshape(count, -1), c.reshape(-1, count).T][: len(c) // count] for c in members]
        yield from map(np.hstack, islice(product(*ways), _MOST_LAYOUTS))


def _colours(nodes: Sequence[Node], graphs: Sequence[Operand], domain: Domain) -> Ints:
    """A hash of each variable's domain, and of the nonlinear operations on its paths upward."""
    paths: Facts = {}
    for graph in graphs:
        if isinstance(graph, Ref):
            deposit(paths, graph, np.ones(graph.size, np.int64), np.add, 0)
    for node in reversed(nodes[1:]):
        own = paths.pop(node, np.zeros(node.size, np.int64)) % _PRIME
        if isinstance(node, Map) and not node.linear:
            own = own * _hash(1, node.op.name) % _PRIME
        scatter(node, own, paths, np.add, 0)
    bounds = _hash(_constant(domain.lower), "lower") + _constant(domain.upper)
    return _hash(paths[nodes[0]] + 2 * bounds + domain.integer, "colour")


def _fingerprint(
    nodes: Sequence[Node], graphs: Sequence[Operand], limits: Sequence[Floats], point: Ints
) -> Ints:
    """The objective, and then the constraints in no particular order."""
    known: Facts = {}

    def read(arg: Operand) -> Ints:
        return _constant(arg.full[0]) if isinstance(arg, Const) else known[arg.node][arg.index]

    for node in nodes:
        known[node] = point if isinstance(node, Input) else _value(node, list(map(read, node.args)))
        known[node] = known[node] % _PRIME
    rows = read(graphs[-1])
    for side in limits:
        rows = _hash(rows, "limit") + _constant(side)
    return np.append(read(graphs[0]), np.sort(rows))


def _value(node: Node, args: list[Ints]) -> Ints:
    first = args[0]
    match node := kind_of(node):
        case Map():
            return _mapped(node.op.name, args)
        case Join():
            return np.concatenate(args)
        case Reduce():
            terms = first if node.op == "sum" else _hash(first, node.op)
            total = np.add.reduceat(terms, starts_of(node.lengths))
            return total if node.op == "sum" else _hash(total, node.op)
        case Scan():
            return first.reshape(-1, node.width).cumsum(1).ravel()
        case Dense():
            blocks = first.reshape(-1, 1, node.matrix.shape[3])
            return np.asarray((_constant(node.matrix[0]) * blocks % _PRIME).sum(2).ravel())
        case Input() | Blockwise():
            raise AssertionError("its value is given, or the graph is refused")
    assert_never(node)


def _mapped(name: str, args: list[Ints]) -> Ints:
    a, b = args[0], args[-1]
    if name in ("add", "sub", "neg"):
        return a + b if name == "add" else a - b if name == "sub" else -a
    if name in ("mul", "scale", "square"):
        return a * b
    if name == "shrink":
        return a * _hash(b, name)
    if name in _EVEN:
        return _hash(a * a, name)
    if name in _COMMUTATIVE:
        return _hash(_hash(a, name) + _hash(b, name), name)
    for arg in args[1:]:
        a = _hash(a, name) + arg
    return _hash(a, name)


def _hash(values: Ints | int, name: str) -> Ints:
    mixed = np.atleast_1d(values % _PRIME).astype(np.uint64) + np.uint64(zlib.crc32(name.encode()))
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(31)
    return (mixed % np.uint64(_PRIME)).astype(np.int64)


def _constant(values: Floats) -> Ints:
    """It keeps 0, 1 and opposite signs."""
    size = np.abs(values).astype(float)
    code = np.where(size == 1, 1, _hash(size.view(np.int64), "constant"))
    return np.asarray(np.where(values < 0, -code, code * (size != 0)) % _PRIME)
