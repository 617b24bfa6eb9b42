"""Check every name and call, and measure the model with its defs inlined, before any is lowered.

This pass also reaches what lowering never does: an unused def, or a branch that is not taken.
"""

from __future__ import annotations

from collections.abc import Set
from math import inf
from typing import NamedTuple

from ccpa_dsl.base import limits
from ccpa_dsl.base.errors import ModelError, Source, Span
from ccpa_dsl.frontend.obj.lowering.suggestions import FOREIGN_NAMES, suggestion
from ccpa_dsl.frontend.obj.lowering.vocabulary import (
    ARGUMENTS,
    COMPLEX,
    CONSTANTS,
    EQUATIONS,
    REDUCTIONS,
    USAGE,
)
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.frontend.obj.syntax.declarations import declared_by, recurring_name
from ccpa_dsl.frontend.obj.syntax.desugaring import option_name
from ccpa_dsl.frontend.obj.syntax.parser import NESTING_HELP

_RECURRENCE_HELP = (
    "only the items of a list may be recursive, with `for` outermost: "
    "`let m = [where(t == 1, m0, a + b*m[t-1]) for t in 1..T]`"
)
_LARGE_DEF = 100
_Locals = Set[str]
"""The loop indices and def parameters in sight."""


class Extent(NamedTuple):
    """The number of nodes in an expression and their greatest depth, with defs inlined."""

    size: int
    depth: int
    copied: int = 0
    """The part of the size that comes from large defs. In a long sum, they are lowered together."""


class Names:
    """The names declared so far."""

    def __init__(self, program: nodes.Program, source: Source) -> None:
        self._program = program
        self._source = source
        self._declared: dict[str, Span] = {}
        self._functions: dict[str, tuple[nodes.Def, Extent]] = {}
        self._current: nodes.Statement | None = None
        self._own = ""
        """The name being declared, where the items of its value may use it."""
        self.recurrences: set[nodes.Statement] = set()
        """The statements whose items do."""
        self.calls_complex = False
        """Whether there is an imaginary number, or a call of a function for complex ones."""
        self._copied = 0
        self.size = 0
        """The inlined size of the whole model."""

    def check(self) -> None:
        for statement in self._program.statements:
            self._current = statement
            self._own = recurring_name(statement, self._declared)
            match statement:
                case nodes.Def():
                    self._define(statement)
                case nodes.Var(declared, box, _, start):
                    sizes = [size for one in declared for size in one.sizes]
                    bounds = (box.lower, box.upper) if box else ()
                    for part in filter(None, (*sizes, *bounds, start, *statement.by)):
                        self._count(part)
                case nodes.Constraint():
                    for part in (statement.loop, *statement.by):
                        self._count(part)
                case _:
                    self._count(statement.value)
            for name in declared_by(statement):
                self._declare(name)

    def _error(self, message: str, span: Span, help: str) -> ModelError:
        return ModelError(message, self._source, span, help=help)

    def _declare(self, name: nodes.Name) -> None:
        if name.name in self._declared:
            line, _ = self._source.place(self._declared[name.name])
            message = f"`{name.name}` is already declared on line {line}"
            raise self._error(message, name.span, "a name has one meaning; choose another")
        self._declared[name.name] = name.span

    def _define(self, function: nodes.Def) -> None:
        seen: set[str] = set()
        for name in function.parameters:
            if name.name in seen:
                message = f"`{function.name.name.strip()}` has two parameters called `{name.name}`"
                raise self._error(message, name.span, "rename one of them")
            seen.add(name.name)
        self._functions[function.name.name] = function, self._measure(function.body, seen)

    def _count(self, expression: nodes.Expression) -> None:
        extent = self._measure(expression, set())
        self.size += extent.size
        self._copied += extent.copied
        if self.size > limits.INLINED_SIZE:
            fault = (
                f"with every def inlined, the model is past the limit of {limits.INLINED_SIZE:,}"
            )
        elif self._copied > limits.COPIED_SIZE:
            fault = f"the copies of large defs are past the limit of {limits.COPIED_SIZE:,}"
        else:
            return
        cure = (
            "a def is copied at each call; call it once and keep the value with `let`, "
            "call it in a loop, or write repeated steps as a recurrence"
        )
        raise self._error(f"{fault} operations", expression.span, cure)

    def _measure(self, root: nodes.Expression, local: _Locals) -> Extent:
        """Check the names in `root`, from left to right."""
        size = deepest = copied = longest = 0
        pending = [(root, local, 1)]
        while pending:
            node, local, depth = pending.pop()
            size += 1
            reach = depth
            inside = nodes.children(node)
            if isinstance(node, nodes.Loop):
                pending += _loop_parts(node, local, depth + 1)
                continue
            if isinstance(node, nodes.Index) and self._is_own(node.target, local):
                inside = node.indices
            elif isinstance(node, nodes.Name):
                self._check_value(node, local)
            elif isinstance(node, nodes.Number) and node.value == inf:
                raise self._error("this number is too large", node.span, "the largest is 1.79e308")
            elif isinstance(node, nodes.Call):
                inlined = self._check_call(node, local)
                if node.function.name in EQUATIONS.keys() - self._functions.keys():
                    inlined, inside = self._check_equation(node, local)
                size = min(size + inlined.size, limits.INLINED_SIZE + 1)
                reach += inlined.depth
                copied += inlined.size if inlined.size > _LARGE_DEF else 0
            elif isinstance(node, nodes.Chain):
                longest = max(longest, len(inside))
            if reach > deepest:
                deepest = reach
                self._check_depth(reach, node.span)
            if inside:
                pending += [(child, local, depth + 1) for child in reversed(inside)]
        return Extent(size, deepest, copied if longest <= nodes.LONG_SUM else 0)

    def _check_depth(self, depth: int, span: Span) -> None:
        if depth > limits.NESTING:
            raise self._error(
                f"operations are nested deeper than the limit of {limits.NESTING:,}",
                span,
                NESTING_HELP,
            )

    def _is_value(self, name: str, local: _Locals) -> bool:
        if name in local:
            return True
        return name not in self._functions and (name in self._declared or name in CONSTANTS)

    def _is_own(self, node: nodes.Expression, local: _Locals) -> bool:
        """Whether `node` is the name of the recurrence that is being declared."""
        if not isinstance(node, nodes.Name) or node.name != self._own or node.name in local:
            return False
        assert self._current is not None
        self.recurrences.add(self._current)
        return True

    def _check_value(self, node: nodes.Name, local: _Locals) -> None:
        name = node.name
        if self._is_own(node, local):
            cure = f"an item may use earlier items by their index, as in `{name}[t-1]`"
            raise self._error(f"`{name}` is used whole in its own declaration", node.span, cure)
        if self._is_value(name, local):
            return
        self._check_order(node)
        if name in self._functions or name in ARGUMENTS:
            cure = f"give it its arguments in parentheses: `{name}(x)`; a power is `{name}(x)^2`"
            raise self._error(f"`{name}` is a function, not a value", node.span, cure)
        values = [*sorted(local), *CONSTANTS, *self._declared]
        cure = (
            FOREIGN_NAMES.get(name.lower())
            or self._as_product(name, local)
            or suggestion(name, values)
            or "declare it first, with `var`, `param` or `let`"
        )
        raise self._error(f"unknown name `{name}`", node.span, cure)

    def _as_product(self, name: str, local: _Locals) -> str:
        for cut in range(1, min(len(name), 40)):
            if self._is_value(name[:cut], local):
                rest = name[cut:].lstrip("_")
                if self._is_value(name[cut:], local):
                    return f"did you mean `{name[:cut]}*{rest}`?"
                if rest.isdecimal():
                    return f"did you mean `{name[:cut]}[{rest}]`?"
        return ""

    def _check_order(self, node: nodes.Name) -> None:
        """Explain a name that is declared, but not yet."""
        if node.name in self._declared:
            return
        for statement in self._program.statements:
            for name in declared_by(statement):
                if name.name != node.name:
                    continue
                if statement is self._current:
                    message = f"`{node.name}` is used in its own declaration"
                    cure = _RECURRENCE_HELP
                else:
                    message = f"`{node.name}` is used before it is declared"
                    cure = f"move the declaration on line {self._source.place(name.span)[0]} up"
                raise self._error(message, node.span, cure)

    def _check_call(self, call: nodes.Call, local: _Locals) -> Extent:
        """What inlining the call adds."""
        name = call.function.name
        if option_name(call):
            cure = "give the arguments in order, with no names; to compare, write `==`"
            at = self._source.text.index("=", call.function.span.end)
            message = f"unexpected `=`: this function takes no argument `{name}`"
            raise self._error(message, Span(at, at + 1), cure)
        if self._is_value(name, local):
            cure = f"index with square brackets, `{name}[1]`, or multiply with `{name}*(...)`"
            if name in ARGUMENTS:
                cure = f"your `{name}` hides the built-in function; rename it to call that"
            raise self._error(f"`{name}` is a value, not a function", call.span, cure)
        if name in self._functions:
            function, extent = self._functions[name]
            self._check_arguments(call, len(function.parameters), len(function.parameters))
            return extent
        if name in ARGUMENTS:
            self._check_arguments(call, *ARGUMENTS[name])
            self.calls_complex |= name in COMPLEX
            return Extent(0, 0)
        self._check_order(call.function)
        cure = (
            FOREIGN_NAMES.get(name.lower())
            or suggestion(name, [*ARGUMENTS, *self._functions])
            or f"define it first: `def {name}(v) = ...`"
        )
        raise self._error(f"unknown function `{name}`", call.function.span, cure)

    def _check_equation(
        self, call: nodes.Call, local: _Locals
    ) -> tuple[Extent, tuple[nodes.Expression, ...]]:
        """What inlining its def adds, and the expressions among its other arguments."""
        name, (function, *rest) = call.function.name, call.arguments
        own = function.name if isinstance(function, nodes.Name) else ""
        if own in local or own not in self._functions:
            cure = f"write the equation as a `def` above, and then `{USAGE[name]}`"
            raise self._error(
                f"the first argument of `{name}` must name a def", function.span, cure
            )
        options = [option_name(one) for one in rest]
        for place, (one, option) in enumerate(zip(rest, options, strict=True)):
            if option in options[:place] if option else any(options[:place]):
                cure = "put the named arguments last, each once"
                raise self._error("this argument is out of place", one.span, cure)
            if option and option not in EQUATIONS[name]:
                cure = f"it takes {', '.join(EQUATIONS[name]) or 'no named arguments'}"
                raise self._error(f"`{name}` takes no argument `{option}=`", one.span, cure)
        plain = nodes.Call(call.function, call.arguments[: 1 + options.count("")], call.span)
        self._check_arguments(plain, *ARGUMENTS[name])
        inside = (nodes.children(one)[0] if option_name(one) else one for one in rest)
        return self._functions[own][1], tuple(inside)

    def _usage(self, name: str) -> str:
        if name in self._functions:
            return f"{name}({', '.join(p.name for p in self._functions[name][0].parameters)})"
        return USAGE.get(name, f"{name}(x)")

    def _check_arguments(self, call: nodes.Call, least: int, most: int | None) -> None:
        name, given = call.function.name, len(call.arguments)
        takes_loop = name in REDUCTIONS and name not in self._functions
        if given and isinstance(call.arguments[0], nodes.Loop) and not takes_loop:
            raise self._error(
                f"`{name}` does not take a loop; only {', '.join(REDUCTIONS)} do",
                call.span,
                f"make the loop an array: `{name}([E for i in 1..n])`",
            )
        if given < least or (most is not None and given > most):
            wanted = {
                least: f"{least}",
                least + 1: f"{least} or {most}",
                None: f"at least {least}",
            }.get(most, f"{least} to {most}")
            raise self._error(
                f"`{name}` takes {wanted} argument{'s' * ((most or least) != 1)}, not {given}",
                call.span,
                f"write `{self._usage(name)}`",
            )


def _loop_parts(
    loop: nodes.Loop, local: _Locals, depth: int
) -> list[tuple[nodes.Expression, _Locals, int]]:
    """The parts of a loop, last first, each with the indices that it sees."""
    parts = []
    for clause in loop.clauses:
        if isinstance(clause, nodes.Each):
            parts.append((clause.values, local, depth))
            local = local | {clause.name.name}
        else:
            parts.append((clause.condition, local, depth))
        depth += 1
    return [(loop.body, local, depth), *reversed(parts)]
