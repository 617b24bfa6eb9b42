"""Strategies for models with many groups: nested scalar formulas, and planted partitions."""

import numpy as np
from hypothesis import strategies as st

from tests.support.programs import BOXES

_WRAPPERS = (
    *(f"{name}({{}})" for name in ("exp", "log", "sqrt", "tanh", "atan", "sinh", "cosh", "abs")),
    *(
        f"{name}({{}})"
        for name in ("sin", "cos", "tan", "cot", "-", "floor", "asin", "acot", "sec")
    ),
    *(f"({{}})^{power}" for power in ("2", "3", "-1", "-2", "0.5", "1.5")),
    *("2^({})", "0.5^({})", "1/({})", "-3*({})", "0.3*({})", "({} + 4)", "({} - 4)", "max({}, 1)"),
)
_JOINERS = (
    *("({} + {})", "({} - {})", "({} + {})", "({})*({})", "({})*({})", "({})/({})", "({})^({})"),
    *("exp({})*exp({})", "prod([{}, {}])", "norm([{}, {}])", "max({}, {})", "mean([{}, {}])"),
    *("cumsum([{}, {}])[2]", "sum(exp([[1, 2], [-1, 1]] @ [{}, {}]))", "where({} > 0.5, {}, 1)"),
)
_LINKS = (
    "{0}*{1}",
    "sin(3*({0} + {1}))",
    "({0} - {1})^2",
    "abs({0} + 2*{1})",
    "max({0}, {1})",
    "{0} / (3 + {1})",
    "norm([{0}, {1}])^3 * {0}",
    "sum(([[1, 2], [3, 4]] @ [{0}, {1}])^2)",
    "where({0} > 0, {1}, -{1})",
)
_KINKS = (
    *("abs({})", "(-{})", "({})^2", "({}/3)", "max({} + [0, 0, 0])", "(-min({} * [1, 2, 3]))"),
    *("max(0, {})^2", "(3*min({}, 0))^2", "max({}, -1)^2"),
)
_OF_VECTORS = (
    *("sum({0})", "-2*mean({0})", "sum({0}^2)", "1e4*norm({0})^2", "sum(cos({0}) + {0})"),
    *("sum(abs({0}))", "max({0})", "sum({0})^2", "exp(mean(sin({0})))", "sum({0}*sin(2*{0}))"),
)
_LONE_TERMS = ("{0}^2", "cos(3*{0})", "exp({0} + 2)", "{0} - 0*{0}*{1}", "2*({0} + {1})")


@st.composite
def nested_formulas(draw):
    """Functions of functions of six variables, most of which appear once. Domains may be left."""
    names = ["a", "b", "c", "d", "u", "v"]
    lines = [f"var {name} in {draw(st.sampled_from(BOXES))}" for name in names]
    parts = names + draw(st.lists(st.sampled_from(names), max_size=2))
    parts = draw(st.permutations(parts))
    for _ in range(draw(st.integers(2, 9))):
        if len(parts) > 1 and draw(st.booleans()):
            other = parts.pop(draw(st.integers(1, len(parts) - 1)))
            parts[0] = draw(st.sampled_from(_JOINERS)).format(parts[0], other)
        else:
            parts[0] = draw(st.sampled_from(_WRAPPERS)).format(parts[0])
        if draw(st.integers(0, 2)) == 2:
            parts.append(parts.pop(0))
    keyword = draw(st.sampled_from(["minimize", "maximize"]))
    return "\n".join([*lines, f"{keyword} {' + '.join(parts)}"])


@st.composite
def planted_models(draw):
    """A model, and its true groups as sorted lists of flat positions."""
    labels = draw(st.lists(st.integers(0, 5), min_size=1, max_size=14))
    groups = [
        [i for i, own in enumerate(labels) if own == label] for label in dict.fromkeys(labels)
    ]
    names = [f"x[{i + 1}]" for i in range(len(labels))]
    terms = [
        draw(st.sampled_from(_LONE_TERMS)).format(name, draw(st.sampled_from(names)))
        for name in names
    ]
    for group in groups:
        terms += _linking_terms(draw, [i + 1 for i in draw(st.permutations(group))])
    objective = " + ".join(draw(st.permutations(terms)))
    return f"var x[{len(labels)}] in [-1, 1]\nminimize {objective}", groups


@st.composite
def kinked_formulas(draw):
    """Sums of nested kinks, convex or not, in two groups of one form with their own constants."""
    leaves = st.sampled_from(["x[k]", "x[k, 2]", "x[k, [3, 1, 1]]", "sin(x[k])", "x[k]^2"])
    constants = st.sampled_from(
        ["0", "0", "-2", "0.5", "k", "(k - 1.5)", "[1, -1, 0]", "[k, 2, 3]"]
    )
    unary = st.sampled_from(_KINKS)
    binary = st.sampled_from(["max({}, {})", "min({}, {})", "({} - {})", "({} + {})", "{}*{}"])

    def grow(inner):
        pairs = st.tuples(inner, inner | constants).flatmap(st.permutations)
        return st.builds(str.format, unary, inner) | st.builds(
            lambda form, pair: form.format(*pair), binary, pairs
        )

    terms = draw(st.lists(st.recursive(leaves, grow, max_leaves=4), min_size=1, max_size=3))
    body = " + ".join(f"sum({draw(unary).format(term)} + [0, 0, 0])" for term in terms)
    return f"var x[2, 3] in [-2, 2] minimize sum({body} + abs(sum(x[k])) for k in 1..2)"


@st.composite
def affine_formulas(draw):
    """Functions of a few affine maps of five variables: flat, square, tall or of low rank."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))

    def affine():
        rows, rank = draw(st.integers(1, 7)), draw(st.integers(1, 5))
        matrix = rng.integers(-2, 3, (rows, rank)) @ rng.integers(-2, 3, (rank, 5))
        return f"({matrix.tolist()} @ x - {draw(st.integers(0, 2))})"

    maps = [affine() for _ in range(draw(st.integers(1, 2)))] + ["x", "x[2..3]", "cumsum(x)"]
    term = st.builds(str.format, st.sampled_from(_OF_VECTORS), st.sampled_from(maps))
    return (
        f"var x[5] in [-2, 2] minimize {' + '.join(draw(st.lists(term, min_size=1, max_size=3)))}"
    )


def _linking_terms(draw, members):
    """Terms that connect these indices: in one array, along a chain, or as a random tree."""
    link = draw(st.sampled_from(_LINKS))
    match draw(st.integers(0, 2)):
        case 0:
            return [f"sum(cumsum(x[{members}])^2)"]
        case 1:
            body = link.format(f"x[{members}[k]]", f"x[{members}[k + 1]]")
            return [f"sum({body} for k in 1..{len(members) - 1})"]
    return [
        link.format(f"x[{member}]", f"x[{draw(st.sampled_from(members[:i]))}]")
        for i, member in enumerate(members[1:], 1)
    ]
