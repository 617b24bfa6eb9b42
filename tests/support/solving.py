"""Small models that between them reach every kind of kernel."""

import numpy as np

from tests.support.models import compiled

RASTRIGIN = "def rastrigin(v) = sum(v^2 - 10*cos(2*pi*v) + 10)\n"

MODELS = {
    "separable": "var x[40] in [-5, 5] minimize rastrigin(x - sin(1..40))",
    "mixed": """
        var x[30], p[4, 3] in [-2, 3]
        var held in [1.5, 1.5]
        minimize sum(100*(x[i+1] - x[i]^2)^2 + (x[i] - 1)^2 for i in 1..11)
               + sum(sin(3*prod(p[k])) + abs(sum(p[k]) - k) + norm(p[k]) for k in 1..4)
               + rastrigin(x[13..30] - 0.3) + held""",
    "coupled": """
        var x[12] in [-8, 8]
        let z = x - cos(1..12)
        minimize -20*exp(-0.2*sqrt(mean(z^2))) - exp(mean(cos(2*pi*z))) + 20 + e""",
    "kinked": """
        var x[40], p[2, 3] in [-2, 3]
        var held in [1.5, 1.5]
        minimize sum(abs(x[i+1] - x[i] - held/3) + (x[i] - sin(i))^2 for i in 1..39)
               + sum(prod(p[k]) + 1e4*max(0, norm(p[k]) - k)^2 for k in 1..2)""",
    "undefined in parts": """
        var a, b, c in [-3, 3]
        maximize sqrt(a*b - 1) - a^2 - b^2 + log(c) - c""",
}


def model(name):
    return compiled(RASTRIGIN + MODELS[name])


def rotation(size, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0]


def outcome(result):
    """All that a seed must fix."""
    return result.x.tolist(), result.fun, result.nfev, result.message, result.history.tolist()
