"""The same model in other units, or in other words."""

from dataclasses import dataclass, replace

import numpy as np

from ccpa_dsl.frontend.obj.syntax import nodes
from tests.claims.model import Model
from tests.support.spellings import Speller, written_out

LARGEST_EXPONENT = 20
"""Factors lie between 2^-20 and 2^20, so that two of them differ by up to 1e12."""


@dataclass(frozen=True)
class Copy:
    """The point x of the original is x / units here, and its value is multiplied by `factor`."""

    name: str
    model: Model
    units: np.ndarray
    factor: float


class _Rescaler(Speller):
    """The factors of variables and constraints are powers of two. Any other would round the
    constants that it is folded into, and so change the feasible set."""

    def __init__(self, draw):
        super().__init__()
        self.draw, self.units = draw, {}

    def factor(self):
        exponent = self.draw.whole(-LARGEST_EXPONENT, LARGEST_EXPONENT)
        return 2.0**exponent if self.draw.chance() else 1.0

    def statement(self, statement, names, objective):
        match statement:
            case nodes.Var(declared, box, None):
                return "\n".join(self.variable(one, box, names) for one in declared)
            case nodes.Constraint(_, relation) if (factor := self.factor()) != 1:
                span = relation.span
                sides = (
                    nodes.Binary("*", nodes.Number(factor, span), nodes.Group(side, span), span)
                    for side in relation.sides
                )
                statement = replace(statement, relation=replace(relation, sides=tuple(sides)))
        return super().statement(statement, names, objective)

    def variable(self, one, box, names):
        name, text = one.name.name, f"var {self.declared(one, names)}"
        self.units[name] = unit = self.factor()
        ends = [self.text(end, names) for end in (box.lower, box.upper)] if box else []
        if unit != 1:
            names[name], ends = f"({unit}*{name})", [f"({end})/{unit}" for end in ends]
        return f"{text} in [{', '.join(ends)}]" if box else text


class _Negator(Speller):
    def statement(self, statement, names, objective):
        if isinstance(statement, nodes.Objective):
            statement, objective = replace(statement, maximize=not statement.maximize), "-({})"
        return super().statement(statement, names, objective)


def _copy(name, model, text, units=1.0, factor=1.0):
    units = np.broadcast_to(units, len(model.formula.lower))
    return Copy(name, Model(text, bounded=model.bounded, defined=model.defined), units, factor)


def original(model):
    return _copy("original", model, model.text)


def rescaled(model, draw):
    rescaler, factor = _Rescaler(draw), draw.power_of_ten(-9, 9)
    text = rescaler.program(model.text, f"{factor}*({{}})")
    units = [rescaler.units.get(name.partition("[")[0], 1.0) for name in model.formula.names]
    return _copy("rescaled", model, text, units, factor)


def respelled(model, draw):
    """With its terms shuffled and its sense reversed, or written out in scalars, or both."""
    negate, expand = draw.pick([(True, False), (False, True), (True, True)])
    text = _Negator(shuffle=draw.rng.shuffle).program(model.text) if negate else model.text
    return _copy(
        "respelled", model, written_out(text) if expand else text, factor=-1.0 if negate else 1.0
    )
