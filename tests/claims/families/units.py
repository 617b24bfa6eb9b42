"""Variables and terms whose scales differ by up to 1e12."""

import itertools

import numpy as np

from tests.claims.model import Model, lines

NAMES = "xyz"


def _variables(draw, count):
    """Their declarations, their largest values, and which are integers."""
    decades = [(-6, -2), (2, 6), (-6, 6)][:count]
    sizes = [float(f"{draw.pick([1, 3])}e{draw.whole(*ends)}") for ends in decades]
    integer = [size >= 3 and draw.chance() for size in sizes]
    signed = draw.chance(0.3)
    declarations = [
        f"var {name} in [{-size if signed else 0}, {size}]{whole * ' integer'}"
        for name, size, whole in zip(NAMES, sizes, integer, strict=False)
    ]
    return lines(*declarations), np.array(sizes), np.array(integer)


def _linear(coefficients):
    return " + ".join(f"{c}*{name}" for c, name in zip(coefficients, NAMES, strict=False) if c)


def _quadratic(draw, sizes):
    """A form that is convex, singular or indefinite, and its matrix in the unit box."""
    count = len(sizes)
    rows = np.triu(draw.whole(-3, 3, (count, count)), 1) + np.diag(draw.whole(1, 3, count))
    weights = np.ones(count)
    weights[-1] = draw.pick([1, 0, -1, -1]) * draw.pick([1, 1, draw.power_of_ten(-9, -1)])
    order = draw.rng.permutation(count)
    rows = rows[:, order]
    matrix = rows.T @ (weights[:, None] * rows)
    scaled = (matrix / np.outer(sizes, sizes)).tolist()
    vector = f"[{', '.join(NAMES[:count])}]"
    factors = abs(rows / sizes).max(1) if draw.chance(0.7) else np.ones(count)
    squares = (
        f"{weight * factor**2}*({_linear(row / sizes / factor)})^2"
        for weight, row, factor in zip(weights, rows, factors, strict=True)
        if weight
    )
    products = (
        f"{(1 + (i != j)) * scaled[i][j]}*{NAMES[i]}*{NAMES[j]}"
        for i, j in itertools.combinations_with_replacement(range(count), 2)
    )
    spellings = [" + ".join(squares), " + ".join(products), f"{vector} @ ({scaled} @ {vector})"]
    return draw.pick([spellings[0], *spellings]), matrix


def _stationary_points(matrix, slope):
    """Of u'Mu + slope'u on every face of [0, 1]^n and [-1, 1]^n. One is the minimum of either."""
    for face in itertools.product([-1, 0, 1, np.nan], repeat=len(slope)):
        free, u = np.isnan(face), np.nan_to_num(face)
        right = -(slope / 2 + matrix @ u)[free]
        u[free] = np.linalg.lstsq(matrix[np.ix_(free, free)], right)[0] if free.any() else []
        yield u


def quadratic_objective(draw):
    declarations, sizes, integer = _variables(draw, draw.whole(2, 3))
    form, matrix = _quadratic(draw, sizes)
    slope = np.array(draw.decimal(-2, 2, len(sizes))) * draw.pick([0, 1, 1, 1e-6])
    text = lines(declarations, f"minimize {form} + {_linear(slope / sizes) or 0}")
    lower = Model(text).formula.lower / sizes
    inside = (u for u in _stationary_points(matrix, slope) if ((lower <= u) & (u <= 1)).all())
    best = min(inside, key=lambda u: u @ matrix @ u + slope @ u) * sizes
    return Model(text, [np.where(integer, best.round(), best)])


def concave_in_large_units(draw):
    """0 is a local minimum, and the far end of y is better. As written, the negative eigenvalue
    is tiny beside the positive one."""
    small, large = draw.power_of_ten(-6, -2), 3 * draw.power_of_ten(2, 5)
    curvature = draw.decimal(2, 9)
    text = lines(
        f"var x in [0, {small}]",
        f"var y in [0, {large}]{draw.chance(0.7) * ' integer'}",
        f"minimize (x/{small})^2 + {draw.decimal(0.5, 3) / small / large}*x*y"
        f" - {curvature}*(y/{large})^2 + {draw.decimal(0.6, 0.95) * curvature / large}*y",
    )
    return Model(text, [(0, large)], solved=True)


def quadratic_constraint(draw):
    """With k = 1 the form must come near its value at the far corner, or stay below that."""
    declarations, sizes, _ = _variables(draw, 2)
    form, matrix = _quadratic(draw, sizes)
    level = round(draw.decimal(0.6, 0.95) * abs(matrix.sum()), 2)
    text = lines(
        declarations,
        "var k binary",
        f"maximize k + {draw.pick([0, 1])}*({_linear(draw.decimal(0.1, 1, 2) / sizes)})",
        f"subject to {form} {draw.pick([f'>= {level}*k + 0.1'] * 2 + [f'<= {level} - k'])}",
    )
    return Model(text)


def linear_program(draw):
    count = draw.whole(2, 3)
    declarations, sizes, _ = _variables(draw, count)

    def row():
        weights = [draw.pick([-1, 1]) * draw.pick([1, 1, 1, 1e-3, 1e-6]) for _ in sizes]
        return _linear(np.multiply(weights, draw.decimal(0.1, 2, count)) / sizes)

    rows = [f"subject to {row()} <= {draw.decimal(-0.2, 1)}" for _ in range(draw.whole(1, 3))]
    return Model(lines(declarations, f"{draw.sense()} {row()}", *rows))


def weighted_terms(draw):
    declarations, sizes, _ = _variables(draw, 2)
    names = [f"{2 / size}*{name}" for name, size in zip(NAMES, sizes, strict=False)]
    terms = [draw.formula(used, 2) for used in (names[:1], names[1:], names)]
    weighted = (f"{draw.power_of_ten(-6, 6)}*{term}" for term in terms[: draw.whole(2, 3)])
    text = lines(
        declarations,
        f"{draw.sense()} {' + '.join(weighted)}",
        draw.chance(0.4) * f"subject to {draw.affine(names)} <= 1",
    )
    return Model(text)


GENERATORS = (
    quadratic_objective,
    concave_in_large_units,
    quadratic_constraint,
    linear_program,
    weighted_terms,
)
