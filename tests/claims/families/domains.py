"""Divisions, logs and powers at integers and at bounds, where floating point goes on regardless."""

from tests.claims.model import Model, lines

AT_INTEGERS = [
    *["1/(1/A + 1/B)", "(5 + 3*A - 0.2*A^2)/A", "A*log(A)", "log(A)", "B/A", "A^-2", "A/A"],
    *["exp(-1/A^2)", "atan(B/A)", "tanh(log(A))", "exp(log(A))", "sqrt(A)", "A^B", "A^0.5*B"],
    *["1/log(A)", "min(1/A, 3)", "max(log(A), -2)", "log(A*B)", "1/(A - B)", "(1/A)^(B - B*B)"],
    *["sqrt(A)^2", "log(A^2)", "A*(B/A)", "1/A - 1/A"],
]
# Each is bounded on (0, 4], and all but the last two are undefined at 0.
BOUNDED = [
    *["X*log(X)", "sin(X)/X", "1/(1 + 1/X)", "exp(-1/X)", "atan(1/X)", "tanh(log(X))", "X/X"],
    *["sqrt(X)*log(X)", "1/log(X/5)", "min(1/X, 3)", "exp(log(X))", "X^X", "sqrt(X)"],
]
# Each is bounded below on (0, 4], and rises without end towards 0.
POLES = ["1/X", "-log(X)", "X^-0.5", "1/X + log(X)", "log(X)^2", "exp(X)/X"]
# On [0, 2000] each is finite, and overflows on the way to its value or at it.
OVERFLOWS = [
    *["exp(x)", "2^x", "x^x", "log(1 + exp(x)) - 0.75*x", "1/(1 + exp(x))", "exp(x)/(1 + exp(x))"],
    *["x^120", "exp(x) - exp(x/2)", "tanh(exp(x)) + sin(x/200)", "sqrt(exp(x))"],
]
NEAR_ZERO = 2.0**-40
"""A witness beside a bound at which the model is undefined. A whole shift keeps it exact."""


def _shifted(draw, name):
    return draw.pick([name, name, f"({name} - {draw.whole(1, 2)})"])


def _at_integers(draw):
    a, b = (_shifted(draw, name) for name in draw.pick(["ab", "ba"]))
    return draw.pick(AT_INTEGERS).replace("A", a).replace("B", b)


def integer_objective(draw):
    text = lines(
        f"var a, b in [{draw.pick([0, 0, -2])}, {draw.whole(5, 12)}] integer",
        f"{draw.sense()} {_at_integers(draw)} + {draw.pick([0, 0.125, -0.25])}*(a + 2*b)",
        draw.chance() * f"subject to a + b {draw.pick(['>=', '<=', '=='])} {draw.whole(2, 6)}",
    )
    return Model(text)


def integer_constraint(draw):
    text = lines(
        f"var a, b in [{draw.pick([0, -2])}, {draw.whole(5, 12)}] integer",
        f"minimize (a - {draw.decimal(-1, 2)})^2 + {draw.pick(['b', '(b - 0.3)^2'])}",
        f"subject to {_at_integers(draw)} {draw.pick(['<=', '>='])} {draw.decimal(0.1, 2.9)}",
    )
    return Model(text)


def integer_vector(draw):
    term = draw.pick(["k*log(k)", "w/k", "-w*log(k)", "1/(1 + w/k)", "log(k)/k", "sqrt(k - 1)*w"])
    count = draw.whole(3, 6)
    text = lines(
        f"param w = {draw.whole(1, 9, count)}",
        f"var k[{count}] in [0, 3] integer",
        f"{draw.sense()} sum({term}) + 1",
        draw.chance() * f"subject to sum(k) <= {draw.whole(count - 1, 2 * count)}",
    )
    return Model(text)


def _at_bound(draw, term, sense, bounded):
    """The term's argument is 0 at the lower bound of x, and may be multiplied by an integer."""
    shift, scaled = draw.pick([0, 0, 1, -2]), draw.chance(0.4)
    argument = f"(x - {shift})" if shift else "x"
    text = lines(
        f"var x in [{shift}, {shift + draw.whole(1, 2)}]",
        scaled * "var k in [0, 2] integer",
        f"{sense} {term.replace('X', f'(k*{argument})' if scaled else argument)}"
        f" + {draw.pick([0, 0.5, -0.25])}*x",
    )
    return Model(text, [[shift + NEAR_ZERO] + scaled * [1]], bounded=bounded)


def finite_limit(draw):
    return _at_bound(draw, draw.pick(BOUNDED), draw.sense(), True)


def pole(draw):
    sense = draw.sense()
    return _at_bound(draw, draw.pick(POLES), sense, sense == "minimize")


def overflow(draw):
    upper = draw.pick([700, 720, 1000, 2000])
    text = lines(
        f"var x in [0, {upper}]{draw.chance(0.3) * ' integer'}",
        f"{draw.sense()} {draw.pick(OVERFLOWS)}",
    )
    return Model(text, [[0], [upper]])


def nowhere_defined(draw):
    term = draw.pick(["log(-k)", "1/(k*(k - 1)*(k - 2))", "1/(1 + 1/(k*(k - 1)*(k - 2)))"])
    return Model(f"var k in [0, 2] integer\n{draw.sense()} {term} + k", defined=False)


def extreme(draw):
    return draw.pick([overflow] * 5 + [nowhere_defined])(draw)


GENERATORS = integer_objective, integer_constraint, integer_vector, finite_limit, pole, extreme
