"""The value and gradient of six kernels: ours on both back ends, beside C, JAX and Numba."""

import ctypes
import math
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ccpa_dsl
from benchmarks.harness import clock
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.resources import resource
from ccpa_dsl.engine.backend import problem_for

Call = Callable[[], Any]
"""Evaluates a batch of points, and returns their values and gradients."""

_TIMES = np.arange(1, 101) / 20
_DATA = np.array([_TIMES, 3 * np.exp(-0.7 * _TIMES) + 1 + 0.1 * np.sin(50 * _TIMES)])
_VECTOR = "param n = 2 var x[n] in [-5, 5] minimize "
_MODELS = {
    "cluster": resource("examples", "lennard_jones.obj").read_text(),
    "rosenbrock": _VECTOR + "sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..n-1)",
    "rastrigin": _VECTOR + "sum(x^2 - 10*cos(2*pi*x))",
    "fit": f"""param t = {_DATA[0].tolist()} param y = {_DATA[1].tolist()}
        var a, b, c in [0, 5] minimize sum((a*exp(-b*t) + c - y)^2)""",
}


class Case(NamedTuple):
    formula: str
    params: dict[str, int]
    batch: int
    """The descents that basin hopping runs at once on a group of this size."""


CASES = {
    "Lennard-Jones, 38 atoms": Case("cluster", {"n": 38}, 48),
    "Lennard-Jones, 300 atoms": Case("cluster", {"n": 300}, 8),
    "Rosenbrock, 1000": Case("rosenbrock", {"n": 1000}, 8),
    "Rosenbrock, 1e6": Case("rosenbrock", {"n": 10**6}, 1),
    "Rastrigin, 1e6": Case("rastrigin", {"n": 10**6}, 1),
    "exponential fit, 100 rows": Case("fit", {}, 48),
}
RIVALS = ("native", "numpy", "C", "JAX", "Numba")


def seconds_a_point(name: str, rivals: tuple[str, ...], rounds: int) -> dict[str, float]:
    """The least time of each rival. They take turns, on the same points, and must agree."""
    case = CASES[name]
    problem = ccpa_dsl.compile_source(_MODELS[case.formula], case.params)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (case.batch, problem.size))
    peers = {"C": _by_hand, "JAX": _by_jax, "Numba": _by_numba}
    calls, expected = {}, problem.gradient(x)
    for rival in rivals:
        if rival in peers:
            calls[rival] = peers[rival](case.formula, x)
            gradient = calls[rival]()[1]
        else:
            (kernel,) = problem_for(problem, rival).independent_blocks
            calls[rival] = _by_kernel(kernel.gradient, x[:, kernel.variables].swapaxes(0, 1).copy())
            gradient = np.empty(x.shape)
            gradient[:, kernel.variables] = calls[rival]()[1].swapaxes(0, 1)
        np.testing.assert_allclose(gradient, expected, atol=1e-10 * np.abs(expected).max())
    turns = [{rival: _seconds(call) for rival, call in calls.items()} for _ in range(rounds)]
    return {rival: min(turn[rival] for turn in turns) / case.batch for rival in rivals}


def _seconds(call: Call) -> float:
    count, start = 0, clock()
    while (elapsed := clock() - start) < 0.01:
        for _ in range(count // 2 + 1):
            call()
        count += count // 2 + 1
    return elapsed / count


def _by_kernel(routine: Any, points: Floats) -> Call:
    return lambda: routine(points)


def _by_hand(formula: str, x: Floats) -> Call:
    with tempfile.TemporaryDirectory() as folder:
        source, path = Path(__file__).with_name("native_baseline.c"), f"{folder}/baseline.so"
        flags = "-O3", "-march=native", "-ffast-math", "-fPIC", "-c"
        subprocess.run(["cc", *flags, source, "-o", f"{path}.o"], check=True)
        # Linked with -ffast-math, it would make the whole process flush subnormal numbers to zero.
        subprocess.run(["cc", "-shared", f"{path}.o", "-o", path, "-lm"], check=True)
        function = ctypes.CDLL(path)[formula]
    f, g = np.empty(len(x)), np.empty(x.shape)
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (x, f, g, _DATA)]
    arguments = *map(ctypes.c_long, x.shape), *pointers
    return lambda: (f, g, function(*arguments))


def _by_jax(formula: str, x: Floats) -> Call:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def cluster(v: Any) -> Any:
        p, (i, j) = v.reshape(-1, 3), np.triu_indices(len(v) // 3, 1)
        s = jnp.sum((p[i] - p[j]) ** 2, axis=1) ** -3
        return jnp.sum(4 * s * (s - 1))

    formulas = {
        "cluster": cluster,
        "rosenbrock": lambda v: jnp.sum(100 * (v[1:] - v[:-1] ** 2) ** 2 + (1 - v[:-1]) ** 2),
        "rastrigin": lambda v: jnp.sum(v**2 - 10 * jnp.cos(2 * np.pi * v)),
        "fit": lambda v: jnp.sum((v[0] * jnp.exp(-v[1] * _DATA[0]) + v[2] - _DATA[1]) ** 2),
    }
    function, points = jax.jit(jax.vmap(jax.value_and_grad(formulas[formula]))), jnp.asarray(x)
    return lambda: jax.block_until_ready(function(points))


def _by_numba(formula: str, x: Floats) -> Call:
    import numba

    compile_ = numba.njit(fastmath=True, error_model="numpy")
    loops = {"cluster": _cluster, "rosenbrock": _rosenbrock, "rastrigin": _rastrigin, "fit": _fit}
    at_point = compile_(loops[formula])

    @compile_
    def batch(x: Floats) -> tuple[Floats, Floats]:
        f, g = np.empty(len(x)), np.empty(x.shape)
        for p in range(len(x)):
            f[p] = at_point(x[p], g[p])
        return f, g

    return lambda: batch(x)


def _cluster(x: Floats, g: Floats) -> float:
    f, g[:] = 0.0, 0.0
    for i in range(0, len(x), 3):
        gx = gy = gz = 0.0
        for j in range(i + 3, len(x), 3):
            dx, dy, dz = x[i] - x[j], x[i + 1] - x[j + 1], x[i + 2] - x[j + 2]
            u = 1 / (dx * dx + dy * dy + dz * dz)
            s = u * u * u
            w = (24 - 48 * s) * s * u
            f += 4 * s * (s - 1)
            gx, gy, gz = gx + w * dx, gy + w * dy, gz + w * dz
            g[j], g[j + 1], g[j + 2] = g[j] - w * dx, g[j + 1] - w * dy, g[j + 2] - w * dz
        g[i], g[i + 1], g[i + 2] = g[i] + gx, g[i + 1] + gy, g[i + 2] + gz
    return f


def _rosenbrock(x: Floats, g: Floats) -> float:
    f = carried = 0.0
    for i in range(len(x) - 1):
        ahead = x[i + 1] - x[i] ** 2
        f += 100 * ahead**2 + (1 - x[i]) ** 2
        g[i], carried = carried - 400 * ahead * x[i] - 2 * (1 - x[i]), 200 * ahead
    g[-1] = carried
    return f


def _rastrigin(x: Floats, g: Floats) -> float:
    f = 0.0
    for i in range(len(x)):
        f += x[i] ** 2 - 10 * math.cos(2 * math.pi * x[i])
        g[i] = 2 * x[i] + 20 * math.pi * math.sin(2 * math.pi * x[i])
    return f


def _fit(x: Floats, g: Floats) -> float:
    f = ga = gb = gc = 0.0
    for i in range(_DATA.shape[1]):
        e = math.exp(-x[1] * _DATA[0, i])
        r = x[0] * e + x[2] - _DATA[1, i]
        f, ga, gb, gc = f + r * r, ga + r * e, gb + r * e * _DATA[0, i], gc + r
    g[0], g[1], g[2] = 2 * ga, -2 * x[0] * gb, 2 * gc
    return f
