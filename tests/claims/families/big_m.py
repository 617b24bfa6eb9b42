"""Binaries that switch constraints off through a coefficient of 1e2 to 1e10."""

import itertools
from fractions import Fraction

from tests.claims.model import Model, lines


def _big(draw):
    return f"param M = {draw.power_of_ten(2, 10)}"


def _cheapest_supply(opened, prices, capacities, demand):
    """Fills the open plants in order of price."""
    amounts = [Fraction(0)] * len(opened)
    for i in sorted(range(len(opened)), key=prices.__getitem__):
        amounts[i] = opened[i] * min(capacities[i], demand - sum(amounts))
    return amounts


def fixed_charges(draw):
    count, demand = draw.whole(2, 4), draw.pick([0.01, 1, 7.5, 60])
    prices, capacities = draw.whole(1, 9, count), draw.whole(20, 70, count)
    text = lines(
        _big(draw),
        f"var x[{count}] in [0, {draw.pick(['inf', 'M'])}]",
        f"var b[{count}] binary",
        f"minimize {draw.whole(1, 99, count)} @ b + {prices} @ x",
        f"subject to sum(x) {draw.pick(['>=', '=='])} {demand}",
        "subject to x <= M*b",
        f"subject to x <= {capacities}" if (limited := draw.chance()) else "",
    )
    limits = capacities if limited else [Fraction(demand)] * count
    points = [
        [*_cheapest_supply(opened, prices, limits, Fraction(demand)), *opened]
        for opened in itertools.product([0, 1], repeat=count)
    ]
    return Model(text, points, solved=True)


def quadratic_charges(draw):
    """Open plants share the demand in proportion to their sizes. A multiple of every sum of up
    to three sizes, as the demand is, makes the shares exact."""
    count = draw.whole(2, 3)
    sizes, demand = draw.whole(1, 3, count), 2520 / 2 ** draw.whole(6, 12)
    text = lines(
        _big(draw),
        f"var x[{count}] in [0, {draw.pick(['inf', 'M', 50])}]",
        f"var b[{count}] binary",
        f"minimize {draw.whole(1, 40, count)} @ b + sum(x^2/{sizes})",
        f"subject to sum(x) >= {demand}",
        f"subject to {draw.pick(['x', 'x^2/40'])} <= M*b",
    )
    points = []
    for opened in filter(any, itertools.product([0, 1], repeat=count)):
        used = [b * size for b, size in zip(opened, sizes, strict=True)]
        points.append([*(demand * size / sum(used) for size in used), *opened])
    return Model(text, points, solved=True)


def sequencing(draw):
    """Three jobs on one machine. In each order, every job is best begun as soon as it can be."""
    lengths, releases = draw.whole(1, 9, 3), draw.whole(0, 6, 3)
    pairs = list(itertools.combinations(range(3), 2))
    text = lines(
        _big(draw),
        f"param p = {lengths}",
        f"var s[3] in [{releases}, {draw.pick(['inf', 50])}]",
        "var b[3] binary",
        f"minimize {draw.whole(1, 5, 3)} @ {draw.pick(['(s + p)', '(s + p)^2'])}",
        "subject to s[[1, 1, 2]] + p[[1, 1, 2]] <= s[[2, 3, 3]] + M*(1 - b)",
        "subject to s[[2, 3, 3]] + p[[2, 3, 3]] <= s[[1, 1, 2]] + M*b",
    )
    points = []
    for order in itertools.permutations(range(3)):
        starts, now = [0] * 3, 0
        for job in order:
            starts[job] = max(now, releases[job])
            now = starts[job] + lengths[job]
        points.append([*starts, *(int(starts[i] < starts[j]) for i, j in pairs)])
    return Model(text, points, solved=True)


def either_region(draw):
    def region():
        x, y = (f"({name} - {draw.number()})" for name in "xy")
        return draw.pick([f"{x}^2 + {y}^2 - 0.5", f"exp({x}) - {y}", f"{x}*{y} + 1", f"{x} + {y}"])

    objective = draw.pick([draw.affine("xy"), draw.formula("xy", 2)])
    text = lines(
        _big(draw),
        "var x, y in [-3, 3]",
        "var b binary",
        f"{draw.sense()} {objective} + {draw.number()}*b",
        f"subject to {region()} <= M*b",
        f"subject to {region()} <= M*(1 - b)",
    )
    return Model(text)


GENERATORS = fixed_charges, quadratic_charges, sequencing, either_region
