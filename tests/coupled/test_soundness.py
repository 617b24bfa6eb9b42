"""On random coupled models, no feasible point that brute force finds is below the bound."""

from itertools import product

import numpy as np
import pytest

from ccpa_dsl.base.effort import Effort
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.solvers.decomposition.cells import cover, refine
from ccpa_dsl.solvers.decomposition.search import prove, search_core
from ccpa_dsl.solvers.decomposition.subgroups import Points, Subgroups
from ccpa_dsl.solvers.subproblem import Subproblem
from tests.coupled.models import with_data
from tests.support.effort import scaled

COUNT = 5
SEEDS = range(scaled(24))
SHARES = {
    "a*x^2 + b*x": lambda a, b, x: a * x**2 + b * x,
    "-a*(x - b)^2": lambda a, b, x: -a * (x - b) ** 2,
    "abs(a*sin(2*x + b)) + x": lambda a, b, x: np.abs(a * np.sin(2 * x + b)) + x,
    "a*sqrt(abs(x - b))": lambda a, b, x: a * np.sqrt(np.abs(x - b)),
    "a*floor(x + b) - x": lambda a, b, x: a * np.floor(x + b) - x,
    "where(x > b, a + x, 0)": lambda a, b, x: np.where(x > b, a + x, 0),
    "max(a*x, b - x^3/9)": lambda a, b, x: np.maximum(a * x, b - x**3 / 9),
    "a/(x^2 - b*x + 2)": lambda a, b, x: a / (x**2 - b * x + 2),
    "a*exp(-x*b) + cos(5*x)": lambda a, b, x: a * np.exp(-x * b) + np.cos(5 * x),
    "a*x + b": lambda a, b, x: a * x + b,
}


class RandomModel:
    """Real or whole variables, some alike, with up to three constraints of any scale.

    The first constraint of a real model is an equation in which all its weights are 1.
    """

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.whole, rows = seed % 2, 1 + seed % 3
        alike = rng.integers(COUNT if seed % 4 < 2 else 2, size=COUNT)
        self.a, self.b = rng.uniform(0.3, 2, (2, 1 + rows, COUNT))[..., alike]
        self.low, self.high = np.full(COUNT, -2.0), rng.integers(1, 5, COUNT)[alike] * 1.0
        self.texts = list(rng.choice(list(SHARES), 1 + rows))
        self.texts[0] = list(SHARES)[seed // 2 % (len(SHARES) - 1)]
        self.scales = 10.0 ** np.r_[rng.integers(-9, 10), 0, rng.integers(-2, 4, rows - 1)]
        self.equation = not self.whole or rng.random() < 0.4
        if self.equation:
            self.texts[1], self.a[1], self.b[1] = "a*x + b", 1.0, 0.0
        inside = rng.uniform(self.low, self.high)
        self.inside = np.round(inside) if self.whole else inside
        sums = self.sums(self.inside)[1:]
        self.lower = np.where(rng.random(rows) < 0.5, sums - 0.77 * self.scales[1:], -np.inf)
        self.upper = np.where((rng.random(rows) < 0.5) | np.isinf(self.lower), sums, np.inf)
        self.upper += 0.3 * self.scales[1:]
        if self.equation:
            self.lower[0] = self.upper[0] = sums[0]

    def sums(self, x):
        parts = zip(self.texts, self.a, self.b, self.scales, strict=True)
        return np.stack([s * SHARES[t](a, b, x).sum(-1) for t, a, b, s in parts], -1)

    def problem(self):
        data, sums = {"low": self.low, "high": self.high}, []
        for row, scale in enumerate(self.scales):
            data |= {f"a{row}": self.a[row], f"b{row}": self.b[row]}
            sums.append(f"{float(scale)!r} * sum(share{row}(a{row}, b{row}, y))")
        lines = [f"def share{row}(a, b, x) = {text}" for row, text in enumerate(self.texts)]
        lines += [f"var y[{COUNT}] in [low, high]{' integer' * self.whole}", f"minimize {sums[0]}"]
        for total, low, high in zip(
            sums[1:], self.lower.tolist(), self.upper.tolist(), strict=True
        ):
            sides = f"{low!r} <= " * (low > -np.inf), f" <= {high!r}" * (high < np.inf)
            sides = ("", f" == {low!r}") if low == high else sides
            lines.append(f"subject to {sides[0]}{total}{sides[1]}")
        return with_data("\n".join(lines), **data)

    def least(self):
        """Over all whole points; or over a grid, where each variable in turn meets the equation."""
        axes = [
            np.arange(low, high + 1) if self.whole else np.linspace(low, high, 9)
            for low, high in zip(self.low, self.high, strict=True)
        ]
        grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, COUNT)
        least = self.sums(self.inside)[0]  # The grid may have no feasible point.
        for slack in range(1 if self.whole else COUNT):
            x = grid if self.whole else grid[grid[:, slack] == self.low[slack]]
            if not self.whole:
                x[:, slack] += self.lower[0] - x.sum(1)
            sums = self.sums(x[((self.low <= x) & (x <= self.high)).all(1)])
            met = (self.lower <= sums[:, 1:]) & (sums[:, 1:] <= self.upper)
            met[:, 0] |= not self.whole
            least = sums[met.all(1), 0].min(initial=least)
        return least


def subproblem_of(problem):
    (kernel,) = problem.independent_blocks
    effort, rng = Effort(Meter(10**9), quota=0.05), np.random.default_rng(0)
    subproblem = Subproblem(kernel, kernel.lower.copy(), np.full(1, np.inf), effort, rng)
    subproblem.bound[:] = -np.inf
    return subproblem


@pytest.mark.parametrize("seed", SEEDS)
def test_no_point_is_below_the_bound(seed):
    model = RandomModel(seed)
    problem, least = model.problem(), model.least()
    if len(problem.independent_blocks) > 1 or problem.independent_blocks[0].constraints is None:
        pytest.skip("presolve has dropped the constraints")
    subproblem = subproblem_of(problem)
    done = (prove if seed % 5 else search_core)(subproblem).finished
    while model.whole and not (done and subproblem.memory):
        done = prove(subproblem).finished
    bound, rounding = subproblem.bound[0] + problem.offset, 1e-13 * model.scales[0]
    assert -np.inf < bound <= least + rounding
    if subproblem.feasible[0]:
        assert subproblem.violation[0] < 1e-8
    if model.whole:
        assert subproblem.f[0] + problem.offset == pytest.approx(least, rel=1e-5, abs=rounding)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 4])
def test_subgroups_with_constraints_of_their_own(seed):
    rng, text = np.random.default_rng(seed), list(SHARES)[seed % len(SHARES)]
    a, b, w = rng.uniform(0.3, 2, (3, 2))[:, rng.integers(2, size=3)]
    x, y = np.moveaxis(np.array(list(product(product(range(-1, 4), range(3)), repeat=3))), 2, 0)
    need = float(np.median((w * x + y**2).sum(1))) + 0.123
    met = ((x * y <= 2 * b) & (x + y >= 1)).all(1) & ((w * x + y**2).sum(1) >= need)
    least = (SHARES[text](a, b, x) * (1 + y) - b * y).sum(1)[met].min()
    problem = with_data(
        f"""var x[3] in [-1, 3]{" integer" * (seed % 2)}
        var y[3] in [0, 2] integer
        minimize sum(({text}) * (1 + y) - b*y)
        subject to sum(w*x + y^2) >= {need!r}
        subject to x*y <= 2*b
        subject to x + y >= 1""",
        a=a,
        b=b,
        w=w,
    )
    subproblem = subproblem_of(problem)
    search_core(subproblem)
    assert -np.inf < subproblem.bound[0] + problem.offset <= least + 1e-13
    assert subproblem.violation[0] < 1e-8
    assert subproblem.f[0] + problem.offset <= least + 1e-5


@pytest.mark.parametrize("seed", range(0, 18, 2))
def test_a_cell_encloses_every_weighted_sum(seed):
    model = RandomModel(seed)
    subgroups = Subgroups(subproblem_of(model.problem()))
    cells = cover(subgroups)
    cells = refine(subgroups, cells, model.rng.random(len(cells)) < 0.3, 4)
    positions = np.clip(np.linspace(cells.low, cells.high, 41), cells.low, cells.high)
    values = subgroups.values(Points(np.broadcast_to(cells.segment, positions.shape), positions))
    for y in model.rng.standard_cauchy((20, len(subgroups.coupling))):
        y *= model.scales[0]
        lowest = (cells.vertices @ np.r_[1, np.maximum(y, 0), np.minimum(y, 0)]).min(1)
        assert (lowest <= values @ np.r_[1, y]).all()
