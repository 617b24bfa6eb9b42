"""A model with what is known of it, and the random choices that generators share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tests.bounding import random_models
from tests.claims.exact import evaluate
from tests.claims.formula import Formula
from tests.claims.search import good_points


@dataclass(frozen=True)
class Model:
    text: str
    points: tuple | list = ()
    """Candidates for witnesses. One counts only if it is exactly feasible."""
    solved: bool = False
    """Whether the points hold the optimum, or are none because the model is infeasible."""
    bounded: bool | None = True
    """Whether the objective has a finite bound on the feasible set. None if that is not known."""
    defined: bool = True
    """Whether any point of the box is defined."""

    @cached_property
    def formula(self):
        return Formula(self.text)

    def candidates(self):
        finite = np.isfinite([self.formula.lower, self.formula.upper]).all()
        return [*self.points, *(good_points(self.formula) if finite and not self.solved else ())]

    def witnesses(self):
        """The exactly feasible candidates, best first."""
        points = (evaluate(self.formula, x) for x in self.candidates())
        feasible = (point for point in points if point.feasible)
        return sorted(feasible, key=lambda point: self.formula.sign * point.value)


class Draw(random_models.Draw):
    """Its formulas are smooth, and its numbers are Python's own, which print as literals."""

    def __init__(self, seed):
        super().__init__(seed)
        self.rough = False

    def chance(self, probability=0.5):
        return bool(self.rng.random() < probability)

    def whole(self, low, high, size=None):
        return np.asarray(self.rng.integers(low, high + 1, size)).tolist()

    def decimal(self, low, high, size=None):
        return np.round(self.rng.uniform(low, high, size), 2).tolist()

    def power_of_ten(self, low, high):
        return float(f"1e{self.whole(low, high)}")

    def sense(self):
        return self.pick(["minimize", "maximize"])


def lines(*statements):
    """A model's text, without the statements that are empty."""
    return "\n".join(filter(None, statements))
