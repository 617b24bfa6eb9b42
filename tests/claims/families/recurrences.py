"""Recurrences, whose intervals grow much faster than their values."""

from tests.claims.formula import Formula
from tests.claims.model import Model, lines

# The first item, the step from the item S, and the boxes of a and b.
LINEAR = [
    ("1", "a*S + b", (-1.5, 1.5), (-1, 1)),
    ("b", "S + a", (0, 3), (0, 1)),
    ("b", "a*S + sin(t)", (0, 2), (-2, 2)),
    ("a", "a*S - b*where(t == 2, 1, s[t-2])", (-2, 2), (0, 1)),
]
NONLINEAR = [
    ("a", "S + a + b*sin(S)", (0, 3), (0, 1)),
    ("1", "a*sin(S) + b", (0, 4), (-1, 1)),
    ("b", "tanh(a*S) + b", (-3, 3), (-1, 1)),
    ("b", "S + a*S*(1 - S)", (0, 1), (0.05, 0.9)),
    ("b", "a*S/(1 + S^2)", (0, 4), (0.1, 2)),
]
CHAOTIC = [
    ("b", "a*S*(1 - S)", (3.6, 4), (0.1, 0.9)),
    ("b", "S*exp(a*(1 - S))", (2.7, 3.2), (0.1, 2)),
    ("b", "1 - a*S^2", (1.5, 2), (-0.9, 0.9)),
    ("b", "a*sin(3*S)", (0.9, 2), (0.1, 1)),
]
OBSERVED = ["{}", "{}", "sin({})", "tanh({})", "cos(3*{})", "1/(1 + {}^2)"]


def _recurrence(first, step, length):
    return f"let s = [where(t == 1, {first}, {step.replace('S', 's[t-1]')}) for t in 1..{length}]"


def _fit(draw, steps, length):
    """The data are the model's own values at a planted point, so the minimum is 0."""
    first, step, *boxes = draw.pick(steps)
    a, b = (draw.decimal(*box) for box in boxes)
    recurrence, observed = _recurrence(first, step, length), draw.pick(OBSERVED).format("s")
    planted = f"var unused param a = {a} param b = {b} {recurrence} subject to {observed} == 0"
    loss = draw.pick(["sum(({})^2)"] * 3 + ["sum(abs({}))", "1 + mean(({})^2)"])
    text = lines(
        f"param y = {[body for _, body, _ in Formula(planted).rows]}",
        f"var a in {list(boxes[0])}",
        f"var b in {list(boxes[1])}",
        recurrence,
        f"minimize {loss.format(f'{observed} - y')}",
    )
    return Model(text, [(a, b)], solved=True)


def linear_fit(draw):
    return _fit(draw, LINEAR, draw.whole(4, 16))


def nonlinear_fit(draw):
    return _fit(draw, NONLINEAR, draw.whole(4, 14))


def chaotic_fit(draw):
    return _fit(draw, CHAOTIC, draw.whole(5, 30))


def final_state(draw):
    first, step, *boxes = draw.pick(LINEAR + NONLINEAR + CHAOTIC)
    length = draw.whole(3, 10)
    text = lines(
        f"var a in {list(boxes[0])}",
        f"var b in {list(boxes[1])}",
        _recurrence(first, step, length),
        f"{draw.sense()} {draw.pick(OBSERVED).format(f's[{length}]')} + {draw.number()}*b",
        draw.chance(0.3) * f"subject to s[{length - 1}] <= {draw.decimal(0.5, 2)}",
    )
    return Model(text)


def integer_controls(draw):
    step = draw.pick(["0.5*S + u[t]", "u[t] - 2*S", "S + sin(S + u[t])", "tanh(S)*u[t] - 0.4"])
    length = draw.whole(3, 6)
    text = lines(
        f"var u[{length}] in [0, 2] integer",
        _recurrence("u[1]", step, length),
        f"{draw.sense()} sum({draw.pick(OBSERVED).format('s')}) + {draw.number()}*sum(u)",
        draw.chance(0.4) * f"subject to sum(u) <= {draw.whole(1, length)}",
    )
    return Model(text)


GENERATORS = nonlinear_fit, linear_fit, chaotic_fit, final_state, integer_controls
