"""Powers of negative numbers, which are defined at whole exponents only."""

from tests.claims.model import Model, lines

BASES = ["(-1)", "(-1)", "(-2)", "(-0.5)", "(-1.1)"]


def _power(draw):
    return f"{draw.pick(BASES)}^{draw.pick(['k', 'k', '(k + 1)', '(2*k)', '(k*k)', '(k/2)'])}"


def alternating_factor(draw):
    factor = draw.pick([draw.formula("x", 2), "(3 + cos(3*x + k) + sin(x*y))", "(x - y^2)"])
    text = lines(
        f"var k in [{draw.pick([0, -3])}, {draw.whole(3, 20)}] integer",
        f"var {'x, y' if 'y' in factor else 'x'} in [-3, 3]",
        f"{draw.sense()} {_power(draw)}*{factor} + {draw.pick([0.01, -0.1, 0.3])}*k",
    )
    return Model(text)


def integers_only(draw):
    term = draw.pick([f"{_power(draw)}*j", "j^k", "(j - 0.5)^k", "(-1)^(j + k)*k", "(-1)^(j*k)"])
    text = lines(
        f"var j in [{draw.whole(-4, -1)}, {draw.whole(-1, 3)}] integer",
        f"var k in [{draw.pick([0, 1, -3])}, {draw.pick([4, 9, 60])}] integer",
        f"{draw.sense()} {term} + {draw.number()}*j + {draw.pick([0.01, -0.1])}*k",
        draw.chance(0.4) * f"subject to j + k <= {draw.whole(1, 7)}",
    )
    return Model(text)


def variable_base(draw):
    text = lines(
        f"var x in [{draw.decimal(-2.5, -1)}, {draw.decimal(-0.9, 1.5)}]",
        f"var k in [{draw.whole(0, 2)}, {draw.whole(3, 9)}] integer",
        f"{draw.sense()} x^k + {draw.number()}*x + {draw.number()}*k",
    )
    return Model(text)


def in_a_constraint(draw):
    text = lines(
        f"var k in [0, {draw.whole(3, 12)}] integer",
        "var x in [-3, 3]",
        f"minimize (x - {draw.number()})^2 + {draw.pick([0.01, 0.3])}*(k - {draw.whole(0, 5)})^2",
        f"subject to {_power(draw)}*{draw.pick(['x', '(x + 4)', 'exp(x)'])} <= -1",
    )
    return Model(text)


def real_exponent(draw):
    """Its only feasible points are those where the real variable happens to be whole."""
    upper = draw.whole(2, 7)
    text = f"var k in [0, {upper}]\n{draw.sense()} {draw.pick(BASES)}^k + {draw.number()}*k"
    return Model(text, [[k] for k in range(upper + 1)], solved=True)


GENERATORS = alternating_factor, integers_only, variable_base, in_a_constraint, real_exponent
