"""Write the data files of the examples, and find each example's answer without ccpa-dsl.

python examples/data/generate.py
"""

from pathlib import Path

import numpy as np
from scipy.optimize import brentq, linprog, minimize, minimize_scalar

HERE = Path(__file__).parent
DEMAND = 2200  # as in dispatch.obj


def save(name, header, rows, formats):
    """Write a table and return it as written, so that the answers allow for the rounding."""
    np.savetxt(HERE / name, rows, fmt=formats, delimiter=",", header=header, comments="")
    return np.loadtxt(HERE / name, delimiter=",", skiprows=1)


def linear_misfit(columns, y):
    """The least sum of squares over the parameters that enter a fit linearly."""
    basis = np.column_stack(columns)
    return np.sum((basis @ np.linalg.lstsq(basis, y)[0] - y) ** 2)


def refine(function, grid):
    """The least value of a function of one variable: the best of a grid, then Brent's method."""
    best = np.argmin([function(point) for point in grid])
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(function, bounds=bounds, options={"xatol": 1e-12})
    return min(found.fun, function(grid[best]))


def curve_fit(rng):
    """Amplitude, phase and offset enter linearly, which leaves a grid over the other two."""
    t = np.linspace(0, 10, 101)
    y = 2.5 * np.exp(-0.3 * t) * np.cos(4.2 * t + 0.8) + 1 + rng.normal(0, 0.05, t.size)
    t, y = save("oscillation.csv", "time,signal", np.column_stack([t, y]), ["%.1f", "%.4f"]).T

    def misfit(point):
        envelope, angle = np.exp(-point[0] * t), point[1] * t
        return linear_misfit([envelope * np.cos(angle), envelope * np.sin(angle), t**0], y)

    grid = [(decay, omega) for decay in np.linspace(0, 5, 26) for omega in np.linspace(0, 20, 401)]
    options = {"xatol": 1e-10, "fatol": 1e-14}
    return minimize(misfit, min(grid, key=misfit), method="Nelder-Mead", options=options).fun


def many_curves(rng):
    """Height and baseline enter linearly, which leaves each curve's rate."""
    t = np.arange(8)
    height, rate, baseline = rng.uniform([2, 0.2, 0], [9, 1.2, 2], (1000, 3)).T[..., None]
    y = height * np.exp(-rate * t) + baseline + rng.normal(0, 0.05, (1000, t.size))
    curves = save("decays.csv", ",".join(f"t{time}" for time in t), y, "%.2f")

    def best_fit(curve):
        rates = np.geomspace(0.01, 5, 60)
        return refine(lambda rate: linear_misfit([np.exp(-rate * t), t**0], curve), rates)

    return sum(best_fit(curve) for curve in curves)


def fuel_cost(unit, power):
    low, _, a, b, c, ripple, spacing = unit
    return a + b * power + c * power**2 + ripple * np.abs(np.sin(np.pi * (power - low) / spacing))


def cheapest_totals(units):
    """By dynamic programming, the least cost of each total output, in whole megawatts a unit."""
    costs = np.zeros(1)
    for unit in units:
        low, high = unit[:2].astype(int)
        extended = np.full(len(costs) + high, np.inf)
        for power in range(low, high + 1):
            window = extended[power : power + len(costs)]
            np.minimum(window, costs + fuel_cost(unit, power), out=window)
        costs = extended
    return costs


def cheapest_dispatch(units, demand):
    """Cost is concave between valve points, so all units but one rest on one or on a limit.

    Those are whole megawatts. Each unit in turn is the one left free.
    """

    def with_free_unit(free):
        others = cheapest_totals(np.delete(units, free, axis=0))
        power = demand - np.arange(len(others))
        allowed = (units[free, 0] <= power) & (power <= units[free, 1])
        return np.min((others + fuel_cost(units[free], power))[allowed], initial=np.inf)

    return min(with_free_unit(free) for free in range(len(units)))


def generating_units(rng, count):
    low = rng.integers(20, 80, count)
    columns = [
        low,
        low + rng.integers(100, 400, count),
        rng.uniform(100, 600, count),
        rng.uniform(7, 9, count),
        rng.uniform(0.0003, 0.003, count),
        rng.uniform(100, 300, count),
        rng.integers(35, 90, count),
    ]
    return np.column_stack(columns)


def dispatch(rng):
    header = "low,high,a,b,c,ripple,spacing"
    formats = ["%d", "%d", "%d", "%.2f", "%.5f", "%d", "%d"]
    return cheapest_dispatch(save("units.csv", header, generating_units(rng, 13), formats), DEMAND)


def pressure_vessel(_rng):
    """For each pair of plates, a grid of the radii that they allow; the volume fixes the length."""

    def length(radius):
        return 1_296_000 / (np.pi * radius**2) - 4 / 3 * radius

    narrowest = brentq(lambda radius: length(radius) - 200, 10, 200)
    widest = brentq(lambda radius: length(radius) - 10, 10, 200)

    def cost(shell, head):
        radius = np.linspace(narrowest, min(shell / 0.0193, head / 0.00954, widest), 200)
        if radius[-1] < narrowest:
            return np.inf
        material = 0.6224 * shell * radius * length(radius) + 1.7781 * head * radius**2
        return np.min(material + shell**2 * (3.1661 * length(radius) + 19.84 * radius))

    plates = np.arange(1, 100) / 16
    return min(cost(shell, head) for shell in plates for head in plates)


def transport(rng):
    """A linear programme. The routes are shuffled, so they number the names differently."""
    plants = np.array(["Ashford", "Brook", "Colby", "Dunmore"])
    markets = np.array(["Elm", "Fenwick", "Glen", "Harbour", "Ives", "Juniper"])
    supply, demand = 10 * rng.integers(30, 50, 4), 10 * rng.integers(15, 30, 6)
    source, target = np.divmod(rng.permutation(24)[:20], 6)
    cost, capacity = rng.integers(10, 60, 20) / 10, 10 * rng.integers(10, 25, 20)
    for name, header, columns in (
        ("plants.csv", "plant,supply", [plants, supply]),
        ("markets.csv", "market,demand", [markets, demand]),
        (
            "routes.csv",
            "plant,market,cost,capacity",
            [plants[source], markets[target], cost, capacity],
        ),
    ):
        np.savetxt(HERE / name, np.column_stack(columns), "%s", ",", header=header, comments="")
    rows = np.vstack([np.eye(4)[:, source], -np.eye(6)[:, target]])
    bounds = [(0, most) for most in capacity]
    return linprog(cost, rows, np.concatenate([supply, -demand]), bounds=bounds).fun


if __name__ == "__main__":
    for seed, example in enumerate([curve_fit, many_curves, dispatch, pressure_vessel, transport]):
        print(f"{example.__name__}.obj: {example(np.random.default_rng(seed)):.12g}")
