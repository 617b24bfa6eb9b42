"""Each kind of fault gets its place, its cause and its cure."""

import numpy as np
import pytest

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.obj.lowering import parse_definition
from tests.support.models import refusal

HEAD = "param n = 5 var x[n], y in [-1, 1]\n"

# The text, with § where the error must point; part of the cause; part of the cure.
IN_THE_OBJECTIVE = [
    ("2§y", "operator is missing", "`2*y`"),
    ("2§(y + 1)", "operator is missing", "`2*(...)`"),
    ("sin §y", "operator is missing", "`sin(y)`"),
    ("sin^2§(y)", "operator is missing", "`sin(x)^2`"),
    ("1.5§D+03", "operator is missing", "`1.5e+03`"),
    ("sum([1 §2])", "operator is missing", "commas"),
    ("§x(1)", "not a function", "`x[1]`"),
    ("sum(x§.^2)", "`.^`", "write `^`"),
    ("§np.sin(y)", "`np.sin`", "write `sin`"),
    ("§x.sum()", "`x.sum`", "write `sum(x)`"),
    ("x§' @ x", "unexpected", "transpose"),
    ("y§²", "unexpected", "`^2`"),
    ("§|y|", "unexpected", "abs(x)"),
    ("y §% 2", "unexpected", "mod(a, b)"),
    ("y /§/ note", "unexpected", "`#`"),
    ("1§,5*y", "unexpected", "`1.5`"),
    ("y §\x1b[2J", "U+001B", "operator"),
    ("sum(x[i] for i in §range(n))", "`range`", "`1..n`"),
    ("sum(x[i] for i in §n)", "is a scalar", "`1..n`"),
    ("sum(x[i] for i §= 1..n)", "unexpected", "for i in 1..n"),
    ("sum(x[i] for i in 1..n§, j in 1..n)", "unexpected", "its own `for`"),
    ("x[i] §for i in 1..n", "unexpected", "sum(E for"),
    ("sum(x[1§:3])", "unexpected", "`a..b`"),
    ("sum(x[1..2§..5])", "unexpected", "no step"),
    ("sum([1, 2§; 3, 4])", "unexpected", "row by row"),
    ("y §if y > 0 else 0", "unexpected", "where("),
    ("where(0 < y §< 1, 1, 2)", "do not chain", "a < b and b < c"),
    ("where(y §= 1, 1, 2)", "unexpected", "`==`"),
    ("f(y) §= y^2", "unexpected", "directly"),
    ("sum§(x", "never closed", "add `)`"),
    ("sum(x§[1)", "never closed", "add `]`"),
    ("y§)", "closes nothing", "remove"),
    ("y §+", "missing after `+`", "complete"),
    ('load(§"f.csv)', "unexpected", "close the quotes"),
    ("y\n§s.t. y >= 0", "does not start", "`subject to x + y <= 1`"),
    ("§y <= 3", "is a condition", "`subject to x + y <= 1`"),
    ("y §subject y >= 0", "needs `to`", "`subject to x"),
    ("y subject to y §< 1", "cannot use `<`", "`y <= 1`, or leave a margin: `y <= 1 - 0.001`"),
    ("y subject to y §> 1", "cannot use `>`", "`y >= 1 + 0.001`"),
    ("y subject to y §≠ 1", "cannot use `!=`", "abs(y - (1)) >= 1"),
    ("y subject to y §=< 1", "unexpected", "write `<=`"),
    ("y subject to§: y <= 1", "unexpected", "only a name"),
    ("y subject to x[i] <= 1§, i = 1..n", "unexpected", "<= 1 for i in"),
    ("y subject to x[i] <= 1 §forall i in 1..n", "unexpected", "<= 1 for i in"),
    ("y subject to c§{i in 1..n}: x[i] <= 1", "unexpected", "<= 1 for i in"),
    ("y subject to x[i] <= j for i in 1..n§, j in 1..n", "unexpected", "its own `for`"),
    ("y subject to y §integer", "unexpected", "`var k integer`"),
    ("y §where y >= 0", "does not start", "`subject to x"),
    ("y\n§constraint = 3", "does not start", "`param constraint = ...`"),
    ("y subject to y §= 1", "unexpected", "`==`"),
    ("y subject to §0 <= y >= 1", "do not form a range", "low <= E <= high"),
    ("y subject to §0 == y == 1", "do not form a range", "its own `subject to`"),
    ("y subject to §2 <= y <= 1", "between 2 and 1", "smaller end"),
    ("y subject to §x <= [1, 2]", "shapes do not match", "equally long"),
    ("y subject to §y >= inf", "no point satisfies", "division by zero"),
    ("y subject to §y == inf", "no point satisfies", "division by zero"),
    ("y subject to §y <= 0/0", "is NaN", "division by zero"),
    ("y §subject to y + 1", "compares nothing", "`<=`"),
    ("y §subject to (y <= 1)", "compares nothing", "outside any brackets"),
    ("y subject to y >= 0 §and y <= 1", "unexpected", "its own `subject to`"),
    ("y subject to y >= 0§, y <= 1", "unexpected", "its own `subject to`"),
    ("y subject to y >= 0\n§y <= 1", "does not start", "its own `subject to`"),
    ("y subject to y >= 1 §or y <= 0", "unexpected", "min(g, h)"),
    ("y subject to y §in [0, 1]", "unexpected", "0 <= x <= 1"),
    ("y subject to §for i in 1..n: x[i] <= 1", "unexpected", "<= 1 for i in"),
    ("y subject to c[i]§: x[i] <= 1", "unexpected", "<= 1 for i in"),
    ("y subject to c: y <= 1 subject to §c: y >= 0", "already, on line 2", "another name"),
    ("y subject to §x[i+1] <= 1 for i in 1..n", "index 6", "`for i in 1..n-1`"),
    ("y subject to x[i] <= 1 for i in 1..n if §y > 0", "must be constant", "where("),
    ("§x^2", "a vector of shape (5,)", "sum("),
    ("y §minimize y", "objective already, on line 2", "keep one"),
    ("§sinc(y)", "unknown function", "sin(x) / x"),
    ("§expit(y)", "unknown function", "`sigmoid(x)`"),
    ("§struve(y)", "unknown function", "define it first"),
    ("§cso(y)", "unknown function", "did you mean `cos`"),
    ("§y*1j", "the objective must be real", "`real(z)`"),
    ("y*2§im", "operator is missing", "an imaginary number is `2j`"),
    ("§sum(2j for j in 1..2)", "must be real", "`2*j`"),
    ("sum(§x[i] for i in 0..n-1)", "index 0", "try `for i in 1..n`, or the index `i+1`"),
    ("sum(§[x, x][i, j] for i in 0..1 for j in 0..1)", "index 0", "try `for i in 1..2`"),
    ("sum(§x[i + 1] for i in -2..2)", "index -1", "`for i in 0..4`, or the index `i+3`"),
    ("sum(§x[i] for i in 0..n)", "index 0", "try `for i in 1..n`"),
    ("isnan(§y)", "must be constant", "params"),
    ("interp(y, §[1, 3, 2], 1..3)", "2 follows 3", "elements 2 and 3"),
    ("§interp(y, [1, 2], 1..3)", "2 values of x, and 3 of y", "one length"),
    ("interp(y, 1..n, §x)", "must be constant", "params"),
    ("interp(y, §1, 2)", "needs a vector", "interp(x, ["),
    ("§logsumexp(x[2..1])", "no values", "empty"),
    ("§sinn(y)", "unknown function `sinn`", "did you mean `sin`"),
    ("§N", "unknown name `N`", "did you mean `n`"),
    ("§xy", "unknown name", "`x*y`"),
    ("§x1", "unknown name", "`x[1]`"),
    ("where(1 > 2, §typo, y)", "unknown name", "declare"),
    ("sum(i for i in 1..n) + §i", "unknown name", ""),
    ("§sin + y", "is a function", "`sin(x)`"),
    ("§where(y > 0, 1)", "takes 3 arguments, not 2", "where(condition, a, b)"),
    ("§norm(x[i] for i in 1..n)", "does not take a loop", "norm([E"),
    ("§x[0]", "index 0 is outside x, which runs from 1 to 5", "indices start at 1"),
    ("§x[-1]", "index -1", "never count from the end"),
    ("sum(§x[i + 1] for i in 1..n)", "index 6", "try `for i in 1..n-1`"),
    ("§[x, x][1, 7]", "axis 2 of [x, x]", "last index is 5"),
    ("x[§n/2]", "whole number, not 2.5", "floor"),
    ("x[§0/0]", "not nan", ""),
    ("x[§y]", "must be constant", "params"),
    ("sum(x[§(1..n) > 0])", "not a condition", "where("),
    ("§x[1, 2]", "no axis for index 2", "x[[1, 2]]"),
    ("§y[1]", "is a scalar", "var x[10]"),
    ("sum(§x + [1, 2])", "shape (5,) and a vector of shape (2,)", "equally long"),
    ("sum(§[x, x] * [1, 2])", "(2, 5) and a vector of shape (2,)", "transpose([v])"),
    ("sum(x+x+x+x+x+x+x+x+x + §[1, 2])", "(5,) and a vector of shape (2,)", ""),
    ("§[[1, 2], [3, 4]] @ x", "(2, 2) and a vector of shape (5,)", "columns"),
    ("§y @ x", "a scalar and a vector", "`*`"),
    ("sum([[1, 2], §[3]])", "(2,) and a vector of shape (1,)", "same length"),
    ("sum([§x[1..i] for i in 1..n])", "(1,) and a vector of shape (2,)", "same length"),
    ("sum(§x[1..i] for i in 1..n)", "(2,) and a vector of shape (3,)", "sum(...)"),
    ("sum(x, §2)", "no axis 2", "count from 1"),
    ("§sum(y, y)", "constant axis", "sum([a, b])"),
    ("§min(x[i] for i in 1..0)", "no values", "empty"),
    ("§mean(x[2..1])", "no values", "empty"),
    ("§len(y)", "no length", "vector"),
    ("sum(§cumsum([x, x]))", "takes a vector", "for row in A"),
    ("sum(x[i] for i in 1..n if §x[i] > 0)", "must be constant", "where("),
    ("sum(x[i] for i in 1..§[1, 2])", "must be a scalar", "len(v)"),
    ('§"text"', "not a number", "load("),
    ("load(§y)", "in quotes", "load("),
    ('load(§"absent.csv")', "cannot find", "--data"),
    ("§1e999*y", "too large", "1.79e308"),
    ("§1/0", "is infinite", "division by zero"),
    ("y + sum(exp(§x * log(-1 - (1..n))))", "is NaN", "negative"),
]
WHOLE_MODELS = [
    ("var x §>= 0 minimize x", "unexpected", "`inf`"),
    ("var x §= 1 minimize x", "unexpected", "`var x start 1.5`"),
    ("var x start §= 1 minimize x", "unexpected", "`var x start 1.5`"),
    ("var x integer §in [0, 1] minimize x", "unexpected", "box, kind, start"),
    ("var x start 1 §binary minimize x", "unexpected", "box, kind, start"),
    ("var x in §{0, 1} minimize x", "square brackets", "`var x binary`"),
    ("var x in [0.2, 0.8] §integer minimize x", "no whole number", "widen"),
    ("var x in [2, 3] §binary minimize x", "neither 0 nor 1", "widen"),
    ("var x in [0, inf§) minimize x", "unexpected", "`[0, inf]`"),
    ("var x start §inf minimize x", "starting value of x is inf", "finite"),
    ("var x[2] start §[1, 2, 3] minimize 1", "(3,), but `x`", "one number"),
    ("var x var y start §x minimize y", "must be constant", "params"),
    ("var x in §(0, 1)", "square brackets", "in [-5, 5]"),
    ("var x in [0§]", "two bounds", "in [-5, 5]"),
    ("var x§(3) in [0, 1]", "unexpected", "square brackets"),
    ("var x §y in [0, 1]", "unexpected", "commas"),
    ("var x in [0, 1]§, y in [0, 2]", "unexpected", "new `var`"),
    ("var x in [§inf, inf] minimize x", "lower bound of x is inf", "`-inf`"),
    ("var x[2] in [0, §[1, 0/0]] minimize 1", "of x[2] is nan", "`inf`"),
    ("var x[2] in [§[0, 3], 2] minimize 1", "x[2], 3, is above its upper bound, 2", "smaller"),
    ("var x in [§-1e308, 1e308] minimize x", "too wide", "`inf`"),
    ("var x[2] in [0, §[1, 2, 3]] minimize 1", "(3,), but `x` is a vector of shape (2,)", "one"),
    ("var x in [0, 1] var y in [0, §x] minimize y", "must be constant", "params"),
    ("var x[§0] in [0, 1] minimize 1", "at least 1", "x[1] to x[n]"),
    ("var x[§1..3] in [0, 1] minimize 1", "must be a scalar", "`n`"),
    ("var x, §x in [0, 1] minimize x", "already declared", "another"),
    ("var §in in [0, 1]", "keyword", "another name"),
    ("param §subject = 1", "keyword", "another name"),
    ("var x in [0, 1]\n§minimise x", "does not start", "did you mean `minimize`"),
    ("param a = 1\n§n = 3", "does not start", "`param n = ...`"),
    ("§f(x) = x^2", "does not start", "`def f(...) = ...`"),
    ("def f(x)§: return x", "unexpected", "write `=`"),
    ("def f(x) = §f(x) minimize 1", "its own declaration", "recursive"),
    ("def f(a, §a) = a minimize 1", "two parameters", "rename"),
    ("def f(a, b) = a minimize §f(1)", "takes 2 arguments, not 1", "f(a, b)"),
    ("param len = 2 minimize §len([1])", "not a function", "hides the built-in"),
    ("minimize §a\nparam a = 2", "before it is declared", "line 2"),
    ("var x in [0, 1] param a = §x minimize a", "must be constant", "`let`"),
    ("§var x in [0, 1]", "no `minimize`", "minimize (x"),
    ("§minimize 1", "no variable", "var x"),
    ("# Blender\n§o Cube\nv 1.0 -1.0 0.5\nf 1 2 3", "Wavefront", "var x"),
]


@pytest.mark.parametrize(
    ("marked", "cause", "cure"),
    [(f"{HEAD}minimize {text}", *rest) for text, *rest in IN_THE_OBJECTIVE] + WHOLE_MODELS,
    ids=[case[0].replace("§", "") for case in IN_THE_OBJECTIVE + WHOLE_MODELS],
)
def test_fault(marked, cause, cure):
    error = refusal(marked.replace("§", ""))
    lines = marked.partition("§")[0].split("\n")
    assert (error.line, error.column) == (len(lines), len(lines[-1]) + 1)
    assert cause in error.message
    assert error.help and cure in error.help


def test_an_error_shows_the_place_the_cause_and_the_cure():
    text = "param n = 1000\nvar x[n] in [0, 1]\n\nminimize sum((x[i] - x[i-1])^2 for i in 1..n)"
    assert str(refusal(text)) == (
        "model.obj:4:22: error: index 0 is outside x, which runs from 1 to 1000\n"
        "  4 | minimize sum((x[i] - x[i-1])^2 for i in 1..n)\n"
        "    |                      ^^^^^^ when i = 1\n"
        "help: indices start at 1; try `for i in 2..n`"
    )


def test_an_error_in_a_def_names_the_indices_and_the_call():
    text = f"{HEAD}def f(v, k) = v[k]\nminimize sum(f(x, i*j) for i in 1..n for j in i..n if j > 2)"
    error = refusal(text)
    assert error.line == 2
    assert error.excerpt.endswith("when i = 2, j = 3, in the call of `f` on line 3")


def test_an_empty_model_has_no_place():
    assert (refusal("# nothing\n").line, refusal("").column) == (None, None)


def test_a_misspelt_data_file_is_recognised(tmp_path):
    (tmp_path / "Prices.csv").write_text("1")
    error = refusal(f'{HEAD}minimize load("price.csv")', folders=[tmp_path])
    assert error.help == "did you mean `Prices.csv`?"


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"N": 3}, "did you mean `n`"),
        ({"size": 3}, "its params are n"),
        ({"y": 3}, "not a param"),
        ({"n": "five"}, "not made of numbers"),
        ({"n": "1j"}, "not made of numbers"),
        ({"n": [[1], [2, 3]]}, "not made of numbers"),
        ({"n": np.nan}, "the value given for `n` has no value (NaN), but a size needs it"),
        ({"n": None}, "not made of numbers"),
        ([("n", 3)], "cannot be a list"),
        ({"n": 2.5}, "whole number, not 2.5"),
        ({"n": np.broadcast_to(1.0, 10**12)}, "past the limit"),
    ],
)
def test_a_bad_param(params, words):
    assert words in str(refusal(f"{HEAD}minimize y", params))


@pytest.mark.parametrize("text", ["n", "n=", "=3", "n=five", "n=1,5", "2n=1", "n=1 param m=2"])
def test_a_bad_definition(text):
    with pytest.raises(ModelError, match="NAME=VALUE") as caught:
        parse_definition(text)
    assert caught.value.message.startswith(f"-D {text}")


@pytest.mark.parametrize("level", ["-", "x^"])
def test_a_nesting_far_past_the_limit_is_refused_before_its_end_is_read(level):
    assert "nested deeper" in str(refusal(f"var x minimize {level * 200_000}x $"))
