"""Local names, unpacked parameters and named arguments, written as plain defs and calls.

The names that this makes up hold a character that no name in a model can.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.syntax import nodes

UNPACK = "[...]"
"""The function of a value and a count that gives the value, if it has that many items."""

IMAGINARY = "[j]"
"""The function that `2j` is a call of, with the argument 2."""

Locals = list[tuple[nodes.Name, nodes.Expression]]


class Unpacked(NamedTuple):
    """A parameter in brackets."""

    names: tuple[nodes.Name, ...]
    span: Span

    @property
    def whole(self) -> nodes.Name:
        return nodes.Name(f"[{', '.join(one.name for one in self.names)}]", self.span)

    def items(self) -> Locals:
        span, count = self.span, nodes.Number(float(len(self.names)), self.span)
        checked = nodes.Call(nodes.Name(UNPACK, span), (self.whole, count), span)
        return [
            (name, nodes.Index(checked, (nodes.Number(float(place), span),), name.span))
            for place, name in enumerate(self.names, 1)
        ]


def plain_defs(
    name: nodes.Name,
    parameters: Sequence[nodes.Name | Unpacked],
    local: Locals,
    body: nodes.Expression,
    span: Span,
) -> list[nodes.Def]:
    """`def f(p) = let a = E in B` is `def g(p, a) = B`, and then `def f(p) = g(p, E)`."""
    sight = [one.whole if isinstance(one, Unpacked) else one for one in parameters]
    items = [item for one in parameters if isinstance(one, Unpacked) for item in one.items()]
    defs = []
    for level, added in enumerate(filter(None, [items, *([one] for one in local)]), 1):
        # A local name hides an earlier one. Two parameters of one name are an error later.
        kept = [one for one in sight if added is items or one.name != added[0][0].name]
        inner = nodes.Name(f"{name.name.partition(' ')[0]}{' ' * level}", name.span)
        call = nodes.Call(inner, (*kept, *(value for _, value in added)), body.span)
        defs.append(nodes.Def(name, tuple(sight), call, span))
        name, sight, span = inner, [*kept, *(one for one, _ in added)], Span(span.start, span.start)
    return [nodes.Def(name, tuple(sight), body, span), *reversed(defs)]


def option(name: nodes.Name, value: nodes.Expression) -> nodes.Call:
    """The argument `name=value`, as a call of `name=`."""
    span = Span(name.span.start, value.span.end)
    return nodes.Call(nodes.Name(f"{name.name}=", name.span), (value,), span)


def option_name(argument: nodes.Expression) -> str:
    """Empty for an argument that has no name."""
    called = argument.function.name if isinstance(argument, nodes.Call) else ""
    return called[:-1] if called.endswith("=") else ""
