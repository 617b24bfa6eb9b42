"""Linear models with moderate coefficients, whose solutions span many decades."""

import math
from fractions import Fraction

from tests.claims.model import Model, lines

RATIOS = 1.125, 1.5, 2, 3, 10, 100, 1000
LONGEST = 50
GROWTH = 1e30
INTEGER_GROWTH = 1e14
"""With it, whole numbers stay below 2^53, up to which doubles hold them all."""


def _chain(draw):
    """A ratio, a length, whether the variables are integers, and their declaration."""
    ratio, integer = draw.pick(RATIOS), draw.chance(0.35)
    longest = math.log(INTEGER_GROWTH if integer else GROWTH, ratio)
    length = max(draw.whole(3, min(LONGEST, int(longest)), 2))
    return ratio, length, integer, f"var x[{length}] in [0, inf]{integer * ' integer'}"


def _iterates(first, step, length):
    values = [Fraction(first)]
    while len(values) < length:
        values.append(Fraction(step(values[-1])))
    return values


def _growth(draw, relation="<="):
    """A chain, and its point with x[1] = 2 where each item is as near its limit as it can be."""
    ratio, length, integer, declaration = _chain(draw)
    inflow = draw.pick([0, 0, 1])
    if integer:
        settle = math.floor if relation == "<=" else math.ceil
    else:
        settle, relation = Fraction, draw.pick([relation, relation, "=="])
    rows = f"subject to x[i+1] {relation} {ratio}*x[i] + {inflow} for i in 1..{length - 1}"
    point = _iterates(2, lambda x: settle(Fraction(ratio) * x + inflow), length)
    return lines(declaration, rows), point


def bounded_growth(draw):
    text, point = _growth(draw)
    objective = draw.pick([f"x[{len(point)}]", "sum(x)"])
    return Model(lines(text, "subject to x[1] <= 2", f"maximize {objective}"), [point], solved=True)


def unbounded_growth(draw):
    text, point = _growth(draw)
    return Model(lines(text, f"maximize x[{len(point)}] - x[1]/2"), [point], bounded=False)


def demanded_growth(draw):
    """It asks for half of what the last item can be, or for twice as much, which is infeasible."""
    text, point = _growth(draw)
    share = draw.pick([0.5, 2])
    text = lines(
        text,
        "subject to x[1] <= 2",
        f"subject to x[{len(point)}] >= {float(share * point[-1])}",
        "maximize x[1]",
    )
    return Model(text, [point] if share < 1 else [], solved=True)


def decay(draw):
    """The last item can be 1, but only if the first is huge."""
    ratio, length, _, declaration = _chain(draw)
    rate = 1 / ratio
    point = _iterates(1, lambda x: math.ceil(x / Fraction(rate)), length)[::-1]
    rows = f"subject to x[i+1] <= {rate}*x[i] for i in 1..{length - 1}"
    last = f"x[{length}]"
    if draw.chance():
        goal = lines(f"subject to {last} <= 1", f"maximize {last}")
        return Model(lines(declaration, rows, goal), [point], solved=True)
    goal = lines("var s in [0, 5]", f"subject to {last} + s >= 1", "minimize s")
    return Model(lines(declaration, rows, goal), [[*point, 0]], solved=True)


def forced_growth(draw):
    text, point = _growth(draw, ">=")
    text = lines(text, "subject to x[1] >= 2", f"minimize x[{len(point)}]")
    return Model(text, [point], solved=True)


def klee_minty(draw):
    """Klee and Minty's cube, whose best corner has only its last variable above 0."""
    base, integer = draw.pick([2, 3, 10]), draw.chance(0.3)
    size = draw.whole(3, 8 if integer else 12)
    limits = [float(base ** (2 * i)) for i in range(size)]
    text = lines(
        f"param n = {size}",
        f"param limit = {limits}",
        f"var x[n] in [0, inf]{integer * ' integer'}",
        f"maximize sum({base}^(n-j)*x[j] for j in 1..n)",
        f"subject to 2*sum({base}^(i-j)*x[j] for j in 1..i-1) + x[i] <= limit[i] for i in 1..n",
    )
    return Model(text, [[0] * (size - 1) + limits[-1:]], solved=True)


GENERATORS = bounded_growth, decay, unbounded_growth, demanded_growth, forced_growth, klee_minty
