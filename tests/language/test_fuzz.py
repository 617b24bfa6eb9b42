"""Whatever the text, the front end gives a model or a ModelError."""

import re

from hypothesis import given
from hypothesis import strategies as st

from ccpa_dsl.base.errors import ModelError
from tests.support.effort import examples
from tests.support.models import lowered
from tests.support.programs import programs

WORDS = [
    *[
        "param",
        "var",
        "let",
        "def",
        "minimize",
        "maximize",
        "subject",
        "subject to",
        "to",
        "start",
        "integer",
        "binary",
        "inf",
        "<=",
        "for",
        "in",
        "if",
        "and",
        "or",
        "not",
    ],
    *[
        "sum",
        "min",
        "mean",
        "prod",
        "where",
        "load",
        "len",
        "norm",
        "cumsum",
        "transpose",
        "log",
        "x",
        "y",
        "i",
        "n",
    ],
    *[
        "(",
        ")",
        "[",
        "]",
        ",",
        ":",
        ";",
        "..",
        ".",
        "+",
        "-",
        "*",
        "/",
        "^",
        "@",
        "=",
        "==",
        "<",
        "#",
        "'",
        '"',
        "²",
        "−",
    ],
    *("0", "1", "2", "-1", "0.5", "1e18", "1e308", "(0/0)", "[]", "(1..0)", '"f"', "\n", "\0"),
]
HEAD = "param n = 3 var x[n], y in [0, 1] minimize "

leaves = st.sampled_from(
    ["x", "y", "n", "i", "0", "1", "2", "1e15", "-1", "(0/0)", "(1/0)", "[]", "[x, x]", "(1..i)"]
)
FORMS = [
    *(f"({{}} {op} {{}})" for op in ["+", "*", "/", "^", "@", "..", "<", "and", "or"]),
    *(
        f"{name}({{}})"
        for name in [
            "sum",
            "max",
            "mean",
            "len",
            "norm",
            "cumsum",
            "transpose",
            "sqrt",
            "cumprod",
            "logsumexp",
            "isnan",
        ]
    ),
    *("(not {})", "{}[{}]", "{}[:, {}]", "[{}, {}]", "sum({}, {})", "where({}, {}, {})"),
    "interp({}, {}, {})",
    *("[{} for i in {}]", "sum({} for i in {})", "min({} for i in 1..3 if {})"),
]
ill_typed = st.recursive(
    leaves,
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner),
    max_leaves=20,
)


def check(text):
    try:
        model = lowered(text)
    except ModelError as error:
        shown = str(error)
        assert error.help and shown.replace("\n", "").isprintable() and len(shown) < 1000
        assert error.line is None or 1 <= error.line <= text.count("\n") + 1
    else:
        assert model.objective.shape == () and (model.domain.lower <= model.domain.upper).all()


@examples(100)
@given(st.sampled_from(["", HEAD]), st.text())
def test_any_text(head, text):
    check(head + text)


@examples(150)
@given(st.sampled_from(["", HEAD]), st.lists(st.sampled_from(WORDS), max_size=12))
def test_any_words(head, words):
    check(head + " ".join(words))


@examples(150)
@given(ill_typed)
def test_any_well_formed_expression(expression):
    check(f"{HEAD} sum(sum({expression}) for i in 1..3)")


@examples(50)
@given(ill_typed, ill_typed, st.sampled_from(["{} <= {}", "{} == {}", "0 <= {} <= {}"]))
def test_any_well_formed_constraint(left, right, form):
    check(f"{HEAD} y subject to {form.format(left, right)} for i in 1..3")


@examples(50)
@given(ill_typed, ill_typed, st.sampled_from(["m[t-1]", "m[t-i]", "t", "m[i]"]))
def test_any_well_formed_recurrence(first, step, stand_in):
    step = re.sub(r"\b[yn]\b", stand_in, step)
    item = f"sum(sum(where(t < 4, {first}, {step} + m[t-1])) for i in 1..3)"
    check(f"{HEAD} y let m = [{item} for t in 1..15]")


@examples(30)
@given(programs(constraints=True), st.data())
def test_a_valid_program_with_one_token_changed(text, data):
    tokens = re.findall(r"[\w.]+|\S", text)
    tokens[data.draw(st.integers(0, len(tokens) - 1))] = data.draw(st.sampled_from(["", *WORDS]))
    check(" ".join(tokens))
