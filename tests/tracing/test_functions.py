"""Python functions become models that mean the same, or are refused at the user's line."""

import math
from math import cos

import numpy as np
import pytest
from scipy import linalg, optimize, sparse, special

import ccpa_dsl
from ccpa_dsl import ModelError, compile_function, curve_fit, minimize

BOX = [(-2, 2)] * 4
A = np.arange(16.0).reshape(4, 4) ** 0.5
T = np.linspace(0.1, 3, 12)


def filled(x):
    out = np.zeros(40, dtype=float)
    view = out[1:]
    for i in range(4):
        view[i] = math.exp(x[i]) + cos(x[i - 1])
    out[10:14] += x
    return float(out @ np.arange(40))


def masked(x):
    y = np.array(x, dtype=float)
    y[y < 0] = 0.5
    y[x > 1] *= x[x > 1]
    return y.sum() + np.sum(x[x > 0] ** 2)


def branching(x):
    total = 0
    for item in x:
        total += item**2 if 0 < item < 1 else max(item, -1)
    return total


def aliased(x):
    total = before = x[0]
    total += x[1]
    other = x
    other *= 2
    return total * before + x[2]


class Callable:
    def inner(self, x):
        return math.sin(x[0])

    def __call__(self, x):
        return self.inner(x) + min(x)


FUNCTIONS = [
    filled,
    masked,
    branching,
    aliased,
    Callable(),
    lambda x: np.einsum("ij,j,k->ki", A, x, x)[1, 2] + np.cross(x[:3], x[1:])[0] + np.ptp(x),
    lambda x: np.convolve(T, x, "same") @ T + np.trapezoid(x**2, T[:4]) + np.average(x, 0, T[:4]),
    lambda x: np.piecewise(x, [x < 0, x < -1], [np.sin, 2, np.exp]) @ np.fmax(x, 0.5),
    lambda x: x @ A @ x + np.linalg.norm(A[:2] @ x, 1) + np.dot(x, x),
    lambda x: np.linalg.solve(np.outer(x, x) + np.eye(4), A).sum(axis=0)[1],
    lambda x: np.linalg.det(x.reshape(2, 2)) + np.trace(linalg.expm(x.reshape(2, 2).T)),
    lambda x: np.max(x[:, None] * A, axis=1) @ np.cumsum(x) + np.std(x) + np.diff(x).prod(),
    lambda x: special.logsumexp(x) + special.erf(x[0]) + special.wofz(x[1] + 1j * x[2]).real,
    lambda x: np.sum([np.sin(x[0]), 2]) + np.concatenate([x, [1]])[::-2].mean(),
    lambda x: np.sum(np.round(x, 1) + x % 0.7 + np.clip(x, -1, 1) + np.where(x > 0, x, 2)),
    lambda x: abs(np.exp(1j * x[0]) + x[1]) + np.polyval(x, T).sum() + np.interp(x[2], T, T**2),
    lambda x: np.sum((x > 0) + (x > 1)) + (x[0] if np.all(x < 1) else int(x[1])),
    lambda x: np.linalg.slogdet(np.diag(1 + x**2) * 1e100)[1] + np.logaddexp(x[0], x[1]),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_trace_agrees_with_its_function(function):
    problem = compile_function(function, bounds=BOX)
    for x in np.random.default_rng(5).uniform(-2, 2, (20, 4)):
        assert problem.objective(x) == pytest.approx(function(x.copy()), rel=1e-9)


def test_whole_arrays_stay_arrays():
    problem = compile_function(lambda x: np.sum((x[1:] - x[:-1] ** 2) ** 2), np.zeros(20_000))
    assert len(problem.text) < 200


def test_the_text_stands_alone():
    again = ccpa_dsl.compile_source(compile_function(filled, bounds=BOX).text)
    assert again.objective(T[:4]) == pytest.approx(filled(T[:4]))


def test_no_module_is_patched():
    modules, seen = {"np": np, "math": math}, []
    originals = np.zeros, math.sin

    def function(x):
        seen.append((modules["np"].zeros, modules["math"].sin))
        return math.sin(x[0])

    compile_function(function, bounds=BOX)
    assert set(seen) == {originals}


def sorting(x):
    return np.sort(x)[1]


def noisy(x):
    return x[0] + np.random.default_rng().random()


def indexed(x):
    return T[int(x[0])]


def explosive(x):
    return sum(1 if item > level else 0 for item in x for level in T)


def two_faced(x):
    return x[0] + (type(x) is np.ndarray)


@pytest.mark.parametrize(
    ("function", "offset", "cause"),
    [
        (sorting, 1, "`sort`"),
        (noisy, 1, "random"),
        (indexed, 1, "cannot be traced"),
        (explosive, 1, "256 paths"),
        (two_faced, 0, "its trace gives"),
    ],
)
def test_a_refusal_has_the_line_and_the_cause(function, offset, cause):
    with pytest.raises(ModelError, match=cause) as caught:
        compile_function(function, bounds=BOX)
    assert caught.value.file == __file__
    assert caught.value.line == function.__code__.co_firstlineno + offset


def decay(t, a, k):
    return a * np.exp(-k * t)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": T, "absolute_sigma": True},
        {"sigma": np.eye(12) + 0.5},
        {"bounds": (0, [5, 1])},
    ],
)
def test_curve_fit_gives_what_scipy_gives(options):
    y = decay(T, 2, 1.5) + np.random.default_rng(1).normal(0, 0.05, 12)
    ours = curve_fit(decay, T, y, seed=1, **options)
    for got, expected in zip(ours, optimize.curve_fit(decay, T, y, **options), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-3)


def test_data_take_a_mask_of_the_parameters():
    def hinge(t, knee, slope):
        y = np.zeros_like(t)
        y[t > knee] = slope * (t[t > knee] - knee)
        return y

    popt, _ = curve_fit(hinge, T, hinge(T, 1, 2), bounds=(0, 3), seed=1, max_evals=5000)
    assert popt == pytest.approx([1, 2], rel=1e-4)


def test_a_singular_fit_has_no_covariance():
    with pytest.warns(optimize.OptimizeWarning):
        _, pcov = curve_fit(lambda t, a, b: (a + b) * t, T, T**2, seed=1)
    assert np.isinf(pcov).all()


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda x, cap: cap - x[0] - x[1], "args": (2.5,)},
        [{"type": "eq", "fun": lambda x: x.sum() - 2.5}],
        optimize.LinearConstraint(sparse.csr_array([[1, 1], [1, 0]]), ub=[2.5, np.inf]),
        optimize.NonlinearConstraint(lambda x: [x[0] + x[1]], 0, 2.5),
    ],
)
def test_minimize_takes_scipy_constraints(constraint):
    res = minimize(
        lambda x, c: np.sum((x - c) ** 2),
        args=(2,),
        bounds=[(0, None), (0, 5)],
        constraints=constraint,
        integrality=[0, 1],
        seed=1,
    )
    assert res.success and isinstance(res.result, ccpa_dsl.Result)
    assert res.x == pytest.approx([1.5, 1], abs=1e-5)


@pytest.mark.parametrize(
    "arguments", [{}, {"bounds": [1, 2]}, {"bounds": [(1, 0)]}, {"x0": [1], "constraints": [3]}]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ModelError):
        compile_function(np.sum, **arguments)


def test_the_names_are_public():
    assert {"compile_function", "curve_fit", "minimize"} <= set(dir(ccpa_dsl))
