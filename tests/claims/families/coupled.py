"""Small groups that are tied by a constraint or two, or by a monotone function of their sum."""

import numpy as np

from tests.claims.formula import Formula
from tests.claims.model import Model, lines
from tests.claims.search import costs_and_slacks

TERMS = [
    *["w*(X - c)^2", "w*sin(3*X + c) + X^2/4", "-w*(X - c)^2", "w*abs(sin(2*X - c)) + X"],
    *["w*X/(1 + X^2) - c*X", "exp(c*X/2) - w*X", "(X^2 - w)^2 + c*X", "w*sqrt(X + 0.25) - X"],
]
USES = ["X", "w*X", "X^2", "exp(X/2)"]
RISING = ["exp(S/20)", "atan(S/5)", "(S)^3", "tanh(S/30)", "log(1 + exp(S/9))", "S/sqrt(9 + S^2)"]
GRID = 1024
"""Points in a unit of a real variable's range. A power of two, so that they are exact."""


def _data(draw, count):
    return draw.decimal(0.5, 3, count), draw.decimal(-1, 2, count)


def _header(weights, centres, integer):
    return lines(
        f"param w = {weights}",
        f"param c = {centres}",
        f"var x[{len(weights)}] in [0, 3]{integer * ' integer'}",
    )


def _minimisers(term, weights, centres, integer):
    """Of each group's term on a grid, which for integers is the whole box."""
    grid = np.linspace(0, 3, 4 if integer else 3 * GRID + 1)[:, None]
    formulas = (
        Formula(f"param w = {w} param c = {c} var X minimize {term}")
        for w, c in zip(weights, centres, strict=True)
    )
    return np.array([grid[costs_and_slacks(one, grid)[0].argmin(), 0] for one in formulas])


def _total(term):
    return f"sum({term.replace('X', 'x')})"


def planted_budgets(draw):
    """By Everett's theorem, a minimum of the Lagrangian is optimal for the budgets that it uses."""
    count, integer, term = draw.whole(3, 14), draw.chance(0.4), draw.pick(TERMS)
    weights, centres = _data(draw, count)
    uses = [draw.pick(USES) for _ in range(draw.whole(1, 2))]
    lagrangian = " + ".join([term, *(f"{draw.decimal(0.05, 1)}*{use}" for use in uses)])
    point = _minimisers(lagrangian, weights, centres, integer)
    header, rows = _header(weights, centres, integer), []
    for use in uses:
        spent = Formula(f"{header} minimize {_total(use)}")
        # The next sixty-fourth leaves the point feasible however the sum is rounded.
        budget = (np.floor(64 * costs_and_slacks(spent, point[None])[0][0]) + 1) / 64
        rows.append(f"subject to {_total(use)} <= {budget}")
    return Model(lines(header, f"minimize {_total(term)}", *rows), [point])


def integer_demand(draw):
    count = draw.whole(3, 7)
    text = lines(
        _header(*_data(draw, count), True),
        f"{draw.sense()} {_total(draw.pick(TERMS))}",
        f"subject to {draw.whole(1, 4, count)} @ x == {draw.whole(1, 4 * count)}",
        draw.chance() * f"subject to sum(x^2) <= {draw.whole(count, 5 * count)}",
    )
    return Model(text)


def pairs(draw):
    count, term = draw.whole(2, 4), draw.formula(["x[i]", "y[i]"], 2)
    text = lines(
        f"var x[{count}] in [-1, 2]",
        f"var y[{count}] in [0, 2]{draw.chance(0.4) * ' integer'}",
        f"{draw.sense()} sum({term} + x[i]*y[i]/i for i in 1..{count})",
        f"subject to sum(x + y) <= {draw.decimal(0, count)}",
        draw.chance() * f"subject to sum(x*y) >= {draw.decimal(-1, 0.5)}",
    )
    return Model(text)


def monotone_function(draw):
    count, integer, term = draw.whole(2, 10), draw.chance(0.3), draw.pick(TERMS)
    weights, centres = _data(draw, count)
    sense, outer = draw.sense(), draw.pick(RISING).replace("S", _total(term))
    point = _minimisers(term if sense == "minimize" else f"-({term})", weights, centres, integer)
    text = lines(_header(weights, centres, integer), f"{sense} {outer}")
    return Model(text, [point], solved=integer)


GENERATORS = planted_budgets, integer_demand, pairs, monotone_function
