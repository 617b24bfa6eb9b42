"""What to write in place of an unknown name."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

_POOL = 5000
_LIKE_A_SLIP = 0.75
"""One wrong letter in four. Below that, a name is more likely another word than a misspelling."""

_CURES = {
    "range arange seq": "write a range as `1..n`; indices start at 1, and both ends are included",
    "odeint solve_ivp ode45 ode15s lsoda lsode rk4 ndsolve": "write `ode(f, u0, times, args...)`",
    "fsolve brentq bisect fzero uniroot findroot root_scalar": "write `root(g, lo, hi, args...)`",
    "linspace": "write `a + (b - a) * (0..n-1) / (n - 1)`",
    "pow power square exp2 exp10 cbrt": "write a power as `a^b`",
    "dot matmul inner": "write a matrix or dot product as `a @ b`",
    "length size numel shape nrow": "write `len(v)`; the second axis of a matrix is `len(A[1])`",
    "end": "the last index of `v` is `len(v)`",
    "zeros ones": "a scalar broadcasts; for a vector write `[1 for i in 1..n]`",
    "minimum fmin pmin": "write `min(a, b)`",
    "maximum fmax pmax": "write `max(a, b)`",
    "relu": "write `max(x, 0)`",
    "clip clamp": "write `min(max(x, low), high)`",
    "round rint": "write `floor(x + 0.5)`",
    "int trunc": "write `floor(x)`, or declare `var k integer`",
    "fabs": "write `abs(x)`",
    "sgn signum": "write `sign(x)`",
    "heaviside": "write `where(x > 0, 1, 0)`",
    "hypot": "write `norm([a, b])`",
    "diff": "write `v[2..len(v)] - v[1..len(v)-1]`",
    "avg average": "write `mean(v)`",
    "std sd stdev": "write `sqrt(mean((v - mean(v))^2))`",
    "nansum nanmean nanmin nanmax": "skip gaps in a loop: `sum(v for v in y if not isnan(v))`",
    "cummax cummin": "write a recurrence: `let m = [where(t == 1, v[1], max(m[t-1], v[t])) ...]`",
    "ifelse iif": "write `where(condition, a, b)`",
    "true false": "write 1 for true and 0 for false",
    "inf infinity infty": "write `inf`",
    "nan na isna isnull ismissing": "test for a missing value with `isnan(y[i])`",
    "sinc": "write `sin(x) / x`, with a factor `pi` in `x` for NumPy's",
    "sind cosd tand": "angles are in radians; multiply degrees by `pi / 180`",
    "sech csch coth": "write `1 / cosh(x)`, `1 / sinh(x)` or `1 / tanh(x)`",
    "arcsinh arccosh arctanh": "write `asinh`, `acosh` or `atanh`",
    "arctan2": "write `atan2(y, x)`",
    "expit logistic plogis invlogit inv_logit": "write `sigmoid(x)`",
    "logit": "write `log(p / (1 - p))`",
    "logaddexp": "write `logsumexp([a, b])`",
    "softmax": "write `exp(v - logsumexp(v))`",
    "gammaln loggamma lngamma": "write `lgamma(x)`",
    "factorial fact": "write `gamma(n + 1)`, or `lgamma(n + 1)` for its logarithm",
    "lbeta betaln": "write `lgamma(a) + lgamma(b) - lgamma(a + b)`",
    "ndtr pnorm": "write `normcdf(z)`",
    "log_ndtr logcdf": "write `log(normcdf(z))`",
    "normpdf dnorm": "write `exp(-z^2 / 2) / sqrt(2*pi)`",
    "erfcx": "write `exp(x^2) * erfc(x)`",
    "voigt_profile": "write `voigt(x, sigma, gamma)`",
    "interp1 interp1d": "write `interp(x, xs, ys)`",
    "identity": "write `eye(n)`",
    "inverse": "write `inv(A)`, or `solve(A, b)` for `inv(A) @ b`",
    "linsolve mldivide cho_solve": "write `solve(A, b)`",
    "determinant slogdet": "write `det(A)`, or `logdet(A)` for its logarithm",
    "productlog lambert_w": "write `lambertw(x)`",
    "jv jn": "write `besselj(n, x)`",
    "read_csv readcsv csvread loadtxt read_excel": 'write `load("f.csv", "column")`',
    "complex": "write `a + 1j*b`",
    "erfi erfinv erfcinv norminv digamma trigamma gammainc logm sqrtm sort median": (
        "there is no such function; for fixed numbers, compute it elsewhere and give a `param`"
    ),
}
FOREIGN_NAMES = {name: cure for names, cure in _CURES.items() for name in names.split()}
"""Names from other languages, and what to write instead."""


def suggestion(name: str, known: Iterable[str], likeness: float = _LIKE_A_SLIP) -> str:
    """A "did you mean" for a misspelt name, or nothing."""
    pool = {word.casefold(): word for word in islice(known, _POOL)}
    name = name[:100].casefold()
    close = get_close_matches(name, pool, 1, likeness)
    close = close or [word for word in pool if len(word) == 3 and sorted(word) == sorted(name)]
    return f"did you mean `{pool[close[0]]}`?" if close else ""
