"""CMA-ES with restarts, for G groups in step.

Hansen, The CMA Evolution Strategy: A Tutorial (arXiv:1604.00772). It needs no gradient, and assumes
a trend under a rugged or stepped surface, whatever its rotation. Wide groups adapt the diagonal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccpa_dsl.base.arrays import Bools, Floats
from ccpa_dsl.base.cost import seconds
from ccpa_dsl.base.records import Record
from ccpa_dsl.solvers.evaluator import Evaluator
from ccpa_dsl.solvers.solver import Report
from ccpa_dsl.solvers.subproblem import Subproblem

FULL_WIDTH = 100
"""The most variables for which the whole covariance can be learnt in time."""
_CONVERGED, _COLLAPSED = 1e-9, 1e-13
"""A run is over when its values agree to the first share, or its points to the second."""


@dataclass
class Strategy(Record):
    low: Floats
    span: Floats
    """(G, k): the box that is searched. The rest is in shares of it."""
    mean: Floats
    sigma: Floats
    covariance: Floats
    """(G, k, k), or its diagonal (G, k)."""
    root: Floats
    """Its symmetric square root, a few generations old."""
    path: Floats
    sigma_path: Floats
    size: int
    restarts: int
    age: int = 0

    @classmethod
    def start(cls, subproblem: Subproblem, restarts: int) -> Strategy:
        """Every third run searches near the best point; the others double the population."""
        evaluator, (groups, width) = subproblem.evaluator(), subproblem.x.shape
        low, high = evaluator.window(subproblem.x)
        size = 16 + int(6 * np.log(width))
        if restarts % 3 == 1:
            mean = (subproblem.x - low) / np.fmax(high - low, 1e-300)
            sigma = 10.0 ** subproblem.rng.uniform(-2.5, -1, groups)
        else:
            mean, sigma = subproblem.rng.uniform(0.1, 0.9, subproblem.x.shape), np.full(groups, 0.3)
            size = max(8, min(2 * size << min(restarts - restarts // 3, 6), (1 << 20) // mean.size))
        one = np.tile(np.eye(width), (groups, 1, 1)) if width <= FULL_WIDTH else np.ones(mean.shape)
        paths = np.zeros(mean.shape), np.zeros(mean.shape)
        return cls(low, high - low, mean, sigma, one, one.copy(), *paths, size, restarts)


class _Rates:
    """Hansen's default weights and learning rates."""

    def __init__(self, width: int, size: int) -> None:
        weights = np.log(size // 2 + 0.5) - np.log(np.arange(1, size // 2 + 1))
        self.weights = weights / weights.sum()
        self.mass = mass = 1 / (self.weights**2).sum()
        boost = 1.0 if width <= FULL_WIDTH else (width + 2) / 3
        self.path = (4 + mass / width) / (width + 4 + 2 * mass / width)
        self.sigma_path = (mass + 2) / (width + mass + 5)
        self.damping = 1 + self.sigma_path + 2 * max(0.0, np.sqrt((mass - 1) / (width + 1)) - 1)
        self.rank_one = boost * 2 / ((width + 1.3) ** 2 + mass)
        rank_many = boost * 2 * (mass - 2 + 1 / mass) / ((width + 2) ** 2 + mass)
        self.rank_many = min(1 - self.rank_one, rank_many)
        self.norm = np.sqrt(width) * (1 - 1 / (4 * width) + 1 / (21 * width**2))
        self.period = max(1, int(0.1 / (self.rank_one + self.rank_many)))


def adapt_covariance(subproblem: Subproblem) -> Report:
    evaluator = subproblem.evaluator()
    strategy: Strategy = subproblem.memory or Strategy.start(subproblem, 0)
    subproblem.memory, rates = strategy, _Rates(subproblem.kernel.width, strategy.size)
    while True:
        converged = _generation(evaluator, strategy, rates)
        if converged.all() or subproblem.effort.quota_spent:
            break
    if converged.all():
        subproblem.memory = Strategy.start(subproblem, strategy.restarts + 1)
    # The more variables, the less a run that has converged says of the others.
    return Report(trials=converged.all() / (1 + subproblem.kernel.width / 4))


def _generation(evaluator: Evaluator, strategy: Strategy, rates: _Rates) -> Bools:
    """Sample, evaluate and adapt. Returns which groups have converged."""
    groups, width = strategy.mean.shape
    full = strategy.root.ndim == 3
    z = evaluator.rng.standard_normal((groups, strategy.size, width))
    evaluator.effort.note(
        seconds(calls=110, elements=25 * z.size + full * groups * 150 * width**2 / rates.period)
    )
    y = z @ strategy.root if full else z * strategy.root[:, None]
    shares = strategy.mean[:, None] + strategy.sigma[:, None, None] * y
    folded = np.abs(shares - 2 * np.round(0.5 * shares))  # the box, mirrored without end
    values = evaluator.propose(
        evaluator.clip(strategy.low[:, None] + folded * strategy.span[:, None])
    )
    order = np.arange(groups)[:, None], values.argsort(axis=1)[:, : len(rates.weights)]
    _adapt(strategy, rates, z[order], y[order])
    best, middle = values[order][:, 0], values[order][:, -1]
    level = (middle == best) & (values.max(axis=1) > best)
    strategy.sigma = np.minimum(strategy.sigma * np.where(level, 1.2, 1.0), 1e6)
    spread = strategy.sigma * np.abs(strategy.root).reshape(groups, -1).max(axis=1)
    flat = ~(middle - best > _CONVERGED * np.abs(best)) & (strategy.age > 10)
    return (
        flat
        | ~(spread > _COLLAPSED)
        | (strategy.age > 300 + 150 * width**1.5 / np.sqrt(strategy.size))
    )


def _adapt(strategy: Strategy, rates: _Rates, z: Floats, y: Floats) -> None:
    def faded(path: Floats, rate: float, step: Floats) -> Floats:
        return (1 - rate) * path + np.sqrt(rate * (2 - rate) * rates.mass) * step

    step = rates.weights @ y
    strategy.mean = strategy.mean + strategy.sigma[:, None] * step
    strategy.sigma_path = faded(strategy.sigma_path, rates.sigma_path, rates.weights @ z)
    length = np.sqrt(np.vecdot(strategy.sigma_path, strategy.sigma_path)) / rates.norm
    strategy.path = path = faded(strategy.path, rates.path, step * (length < 1.5)[:, None])
    strategy.sigma = strategy.sigma * np.exp(
        np.minimum(rates.sigma_path / rates.damping * (length - 1), 1)
    )
    strategy.age += 1
    if strategy.root.ndim == 3:
        one, many = path[:, :, None] * path[:, None], y.mT * rates.weights @ y
    else:
        one, many = path**2, rates.weights @ y**2
    kept = 1 - rates.rank_one - rates.rank_many
    strategy.covariance = kept * strategy.covariance + rates.rank_one * one + rates.rank_many * many
    if strategy.root.ndim == 2:
        strategy.root = np.sqrt(strategy.covariance)
    elif strategy.age % rates.period == 0:
        scales, axes = np.linalg.eigh(np.nan_to_num(strategy.covariance))
        strategy.root = (
            axes * np.sqrt(np.maximum(scales, 1e-18 * scales[:, -1:]))[:, None] @ axes.mT
        )
