"""SciPy's optimisers on a function compiled by JAX, each run against the clock."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import optimize

from benchmarks import reference
from benchmarks.harness import Trace, clock
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.bench.suites import SuiteFunction

POPULATION = 100


class _Finished(Exception):
    """The goal is met or the time is up."""


class Rival:
    """A function for SciPy to work on. JAX compiles before the clock starts."""

    def __init__(self, function: SuiteFunction, data: Path, goal: float, seconds: float) -> None:
        jax.config.update("jax_enable_x64", True)
        formula = reference.objective(function, data / function.suite, jax.numpy)
        self._values, self._both = jax.jit(formula), jax.jit(jax.value_and_grad(formula))
        self._function, self._goal, self._seconds = function, goal, seconds
        self._box = [(-function.bound, function.bound)] * function.size
        self._trace: Trace = []
        self._start = 0.0

    def race(self, method: str, seed: int) -> Trace:
        """The trace of one of this class's optimisers, given by name."""
        point = np.zeros(self._function.size)
        if method == "differential_evolution":
            self._values(np.tile(point, (POPULATION, 1))).block_until_ready()
        else:
            jax.block_until_ready((self._values(point), self._both(point)))
        optimiser: Callable[[np.random.Generator], None] = getattr(self, method)
        rng, self._trace, self._start = np.random.default_rng(seed), [], clock()
        with suppress(_Finished):
            while True:
                optimiser(rng)
        return self._trace

    def lbfgsb(self, rng: np.random.Generator) -> None:
        """From a random point, and again from where it stops for as long as that helps."""
        x, before = self._random(rng, 1)[0], math.inf
        options = {"maxiter": 10**9, "maxfun": 10**9, "ftol": 0, "gtol": 0}
        while True:
            found = optimize.minimize(
                self._gradient, x, jac=True, method="L-BFGS-B", bounds=self._box, options=options
            )
            if not found.fun < before * (1 - 1e-6):
                return
            x, before = found.x, found.fun

    def differential_evolution(self, rng: np.random.Generator) -> None:
        optimize.differential_evolution(
            lambda columns: self._value(columns.T),
            self._box,
            maxiter=10**9,
            tol=0,
            init=self._random(rng, POPULATION),
            vectorized=True,
            updating="deferred",
            polish=False,
            seed=rng,
        )

    def dual_annealing(self, rng: np.random.Generator) -> None:
        """Its local search gets the exact gradient."""
        local = {"method": "L-BFGS-B", "bounds": self._box, "jac": lambda x: self._gradient(x)[1]}
        optimize.dual_annealing(self._value, self._box, minimizer_kwargs=local, seed=rng)

    def _random(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.uniform(-1, 1, (count, self._function.size)) * self._function.bound

    def _value(self, points: Floats) -> Any:
        values = np.asarray(self._values(points))
        self._note(float(values.min()))
        return values[()]

    def _gradient(self, x: Floats) -> tuple[float, Floats]:
        value, gradient = self._both(x)
        self._note(float(value))
        return float(value), np.asarray(gradient)

    def _note(self, value: float) -> None:
        seconds = clock() - self._start
        if not self._trace or value < self._trace[-1][1]:
            self._trace.append((seconds, value))
        if value <= self._goal or seconds >= self._seconds:
            raise _Finished
