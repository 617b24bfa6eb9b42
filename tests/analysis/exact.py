"""The table of operations again, in mpmath, and awkward arguments for it."""

import operator

import mpmath as mp
import numpy as np

from ccpa_dsl.ir.ops import OPS

BITS = 2300
"""Enough to add any two doubles exactly."""


def _tail(function, below, above, limit=1e6):
    """mpmath is slow far out, where a stand-in lies between the same two doubles as the value."""
    return lambda x: below(x) if x < -limit else above(x) if x > limit else function(x)


def _speck(x):
    return mp.ldexp(1, -2000)


def _huge(x):
    return mp.ldexp(1, 2000)


def _power(a, b):
    if a == 0 or (a < 0 and b != mp.floor(b)):
        return a**b if a == 0 else None
    size = _exp(b * mp.log(abs(a))) if abs(b) > 64 else abs(a) ** b
    return -size if a < 0 and b % 2 == 1 else size


def _mills(x):
    return mp.npdf(x) / mp.ncdf(x)


def _mills_tail(x):
    return -x - 1 / x + 2 / x**3


def _log_normcdf(x):
    return mp.log1p(-mp.ncdf(-x)) if x > 0 else mp.log(mp.ncdf(x))


def _voigt(x, sigma, gamma):
    if sigma < 0 or gamma < 0:
        return None
    u = mp.mpc(x, gamma)
    if abs(u) > 1e12 * sigma:
        return gamma / mp.pi / abs(u) ** 2
    z = u / sigma / mp.sqrt(2)
    with mp.extraprec(1100 if gamma < 1e-30 * abs(u) else 200):
        return (mp.exp(-z * z) * mp.erfc(-1j * z)).real / sigma / mp.sqrt(2 * mp.pi)


def _bessel(function):
    return lambda n, x: function(int(n), x, maxprec=20_000)


def _gamma(x):
    if x <= 0 and x == mp.floor(x):
        return None
    return _tail(mp.gamma, lambda x: _speck(x) * mp.sign(mp.sinpi(x)), _huge)(x)


_exp = _tail(mp.exp, _speck, _huge)
_SAME = "log log1p log10 sqrt sin cos tan cot sec csc asin acos atan acot asec acsc asinh acosh"

FUNCTIONS = {
    **{name: getattr(mp, name) for name in f"{_SAME} atanh sign floor ceil atan2".split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "neg", "abs")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **dict.fromkeys(("mul", "scale"), operator.mul),
    **dict.fromkeys(("div", "shrink", "over"), operator.truediv),
    **dict.fromkeys(("pow", "power", "exponential"), _power),
    "square": lambda a: a * a,
    "norm": mp.sqrt,
    "exp": _exp,
    "expm1": _tail(mp.expm1, lambda x: -1, _huge),
    "log2": lambda a: mp.log(a, 2),
    "sinh": _tail(mp.sinh, lambda x: -_huge(x), _huge),
    "cosh": _tail(mp.cosh, _huge, _huge),
    "tanh": _tail(mp.tanh, mp.sign, mp.sign),
    "sigmoid": lambda a: 1 / (1 + _exp(-a)),
    "softplus": lambda a: max(a, 0) + mp.log1p(_exp(-abs(a))),
    "logaddexp": lambda a, b: max(a, b) + mp.log1p(_exp(-abs(a - b))),
    "erf": _tail(mp.erf, mp.sign, mp.sign),
    "erfc": _tail(mp.erfc, lambda x: 2, _speck),
    "normcdf": _tail(mp.ncdf, _speck, mp.sign),
    "log_normcdf": _tail(
        _log_normcdf,
        lambda x: -x * x / 2 - mp.log(mp.sqrt(2 * mp.pi) * _mills_tail(x)),
        lambda x: -_speck(x),
    ),
    "inverse_mills": _tail(_mills, _mills_tail, _speck),
    "gamma": _gamma,
    "gamma_sign": lambda a: _gamma(a) and mp.sign(_gamma(a)),
    "lgamma": lambda a: mp.re(mp.loggamma(a)),
    "digamma": lambda a: (
        mp.psi(0, a) if a > 0 else mp.psi(0, 1 - a) - mp.pi * mp.cospi(a) / mp.sinpi(a)
    ),
    "zeta": lambda s, a: abs(mp.psi(int(s) - 1, a)) / mp.factorial(s - 1) if a > 0 else None,
    "voigt": _voigt,
    "lambertw": mp.lambertw,
    "besselj": _bessel(mp.besselj),
    "besseli": lambda n, x: _tail(
        lambda x: _bessel(mp.besseli)(abs(n), x), lambda x: _huge(x) * (-1) ** int(n), _huge
    )(x),
    "min": min,
    "max": max,
    "mod": lambda a, b: a - b * mp.floor(a / b),
    "where": lambda c, a, b: a if c else b,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "not": lambda a: not a,
}
UNBOUNDED = {"voigt_real", "voigt_imag"}
"""Rows whose range is always the whole line."""
CONSTANT_PLACE = {"scale": 0, "shrink": 1, "over": 0, "power": 1, "exponential": 0, "zeta": 0}
CONSTANT_PLACE |= {"besselj": 0, "besseli": 0}
_RATIONAL = {"add", "sub", "mod"}


def exact(name, *args):
    """The value at doubles, or None where there is none."""
    with mp.workprec(BITS if name in _RATIONAL else 160):
        try:
            value = FUNCTIONS[name](*map(mp.mpf, args))
        except (ZeroDivisionError, ValueError):
            return None
        if value is None or isinstance(value, mp.mpc) or not mp.isfinite(value):
            return None
        return mp.mpf(value)


def awkward(rng, count):
    """Doubles of all magnitudes, many of them at or beside a pole, a turn or an overflow."""
    marks = [0, 0, 0.5, 1, 1, 2, 3, 1.4616321449683623, 26.6, 37.6, 171.6, 709.78, 745.1]
    marks += [5e-324, 1e-310, 1e-162, 1e-154, 1.4e154, 1.7e308, 2.0**53]
    kinds = [
        10 ** rng.uniform(-300, 300, count),
        10 ** rng.uniform(-20, 20, count),
        rng.uniform(0, 8, count),
        rng.uniform(0, 1, count),
        rng.choice(marks, count),
        rng.choice(marks, count) * (1 + rng.integers(-2, 3, count) * 2.0**-52),
        np.floor(10 ** rng.uniform(0, 17, count) ** rng.random(count)) * (np.pi / 2),
    ]
    return np.choose(rng.integers(len(kinds), size=count), kinds) * rng.choice([-1, 1, 1], count)


@np.errstate(all="ignore")
def ranges(rng, count):
    """The ends of ranges, and finite points (samples, count) inside them."""
    a, b = awkward(rng, count), awkward(rng, count)
    near = a * (1 + 10 ** rng.uniform(-16, 0, count)), a + rng.uniform(0, 3, count)
    b = np.choose(rng.integers(5, size=count), [b, b, a, *near])
    low, high = np.clip(np.sort([a, b], 0), -1.7e308, 1.7e308)
    share = rng.random(count)
    inner = [low * share + high * (1 - share), awkward(rng, count)]
    points = np.clip([low, high, *inner], low, high)
    low = np.where(rng.random(count) < 0.06, -np.inf, low)
    return low, np.where(rng.random(count) < 0.06, np.inf, high), rng.permuted(points, axis=0)


def constants(rng, name, count):
    """Values for the row's constant argument."""
    if name == "zeta":
        return rng.choice([2.0, 3.0], count)
    if name in ("besselj", "besseli"):
        return rng.choice([-3.0, -2.0, -1.0, 0.0, 0.0, 1.0, 2.0, 5.0, 40.0], count)
    if name == "power":
        return rng.choice([-3, -2, -1, -0.5, 0, 0.3, 1, 1.5, 2, 3, 4, 7, 20, 33, 1000], count)
    return awkward(rng, count)


ROWS = sorted(set(OPS) - UNBOUNDED)
