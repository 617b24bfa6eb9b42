"""Functions of matrices that hold variables, and the Lambert and Bessel functions."""

from tests.claims.model import Model, lines

_BOX = "var x, y in [-1, 2]"
_ENTRIES = ["x", "y", "x*y", "x - y", "sin(2*x)", "0", "0.5"]


def _matrix(draw, n):
    rows = (", ".join(draw.pick(_ENTRIES) for _ in range(n)) for _ in range(n))
    return "[" + ", ".join(f"[{row}]" for row in rows) + "]"


def regular(draw):
    """The diagonal dominates, so no point is singular."""
    n = draw.whole(2, 3)
    b = draw.decimal(-9, 9, n)
    term = draw.pick([f"sum(solve(A, {b}))", "9*trace(inv(A))", "logdet(A)", "det(A)/999"])
    text = lines(
        _BOX,
        f"let A = {_matrix(draw, n)} + 13*eye({n})",
        f"{draw.sense()} {term} + {draw.decimal(-0.3, 0.3)}*x*y",
        draw.chance(0.3) * "subject to x + y <= 1",
    )
    return Model(text)


def exponential(draw):
    text = lines(_BOX, f"minimize (trace(expm({_matrix(draw, 2)})) - x - {draw.decimal(0, 4)})^2")
    return Model(text)


def constant_matrix(draw):
    a = f"{draw.decimal(-1, 1, (2, 2))} + diag({draw.decimal(3, 5, 2)})"
    term = draw.pick(["sum(z^2)", "z[1]*z[2]", "det([z, [y, x]])"])
    return Model(lines(_BOX, f"let z = solve({a}, [x - 1, y])", f"{draw.sense()} {term}"))


def lambert(draw):
    """Part of the box lies beyond the branch point."""
    term = f"lambertw({draw.decimal(0.5, 3)}*x + y/4) + {draw.decimal(-2, 2)}*x"
    return Model(lines(_BOX, f"maximize {term} - (x - 1)^2"))


def bessel(draw):
    term = f"besselj({draw.whole(-2, 4)}, {draw.decimal(1, 9)}*x)"
    other = f"{draw.decimal(-1, 1)}*besseli({draw.whole(-2, 3)}, {draw.pick(['y', 'x - y'])})"
    return Model(lines(_BOX, f"{draw.sense()} {term} + {other}"))


GENERATORS = regular, bessel, constant_matrix, lambert, exponential, bessel
