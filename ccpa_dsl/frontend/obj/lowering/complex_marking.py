"""Find which expressions are complex, mark the nodes that handle them, and refuse any other use.

A marked node is the argument of a call of `MARK`. A def is copied for each choice of complex
arguments that it is called with. Loops see only real arrays, with the parts along a last axis.
"""

from __future__ import annotations

from collections.abc import Container, Generator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from ccpa_dsl.base.errors import ModelError, Source, Span
from ccpa_dsl.frontend.obj.lowering.complex_formulas import FUNCTIONS
from ccpa_dsl.frontend.obj.lowering.vocabulary import ELEMENTWISE, EQUATIONS
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.frontend.obj.syntax.desugaring import IMAGINARY, UNPACK, option_name

MARK, PACK, UNPACKED, SQUARED = "[complex]", "[pack]", "[unpack]", "[abs^2]"

_LINEAR = ("sum", "mean", "cumsum", "transpose", UNPACK)
_PARTS = ("real", "imag", "angle")
_CURE = "take a real number from it with `real(z)`, `imag(z)`, `abs(z)` or `angle(z)`"
_T = TypeVar("_T")


class _Typed(NamedTuple):
    node: nodes.Expression
    is_complex: bool


class _Copy(NamedTuple):
    """A def, for one choice of complex arguments."""

    name: str
    is_complex: bool
    has_marks: bool


_Locals = Mapping[str, str]
"""For each loop index and parameter in sight: "real", "complex" or "packed"."""
_Steps = Generator[tuple[nodes.Expression, _Locals], _Typed, _T]


def mark_complex(
    program: nodes.Program,
    source: Source,
    given: Container[str],
    recurrences: Container[nodes.Statement],
) -> nodes.Program:
    """`given` has the params that are set to complex values from outside."""
    marker = _Marker(source, given, recurrences)
    for statement in program.statements:
        marked = marker.run(marker.statement(statement))
        marker.statements += [marked] if marked else []
    return nodes.Program(tuple(marker.statements))


def _call(name: str, argument: nodes.Expression) -> nodes.Call:
    return nodes.Call(nodes.Name(name, argument.span), (argument,), argument.span)


def _ungrouped(node: nodes.Expression) -> nodes.Expression:
    while isinstance(node, nodes.Group):
        node = node.inner
    return node


def _inside_modulus(node: nodes.Expression) -> nodes.Expression | None:
    """The z of a marked `abs(z)`."""
    match _ungrouped(node):
        case nodes.Call(outer, (nodes.Call(nodes.Name("abs"), (z,)),)) if outer.name == MARK:
            return z
    return None


def _with_children(node: nodes.Expression, parts: Sequence[nodes.Expression]) -> nodes.Expression:
    match node:
        case nodes.Group():
            return nodes.Group(parts[0], node.span)
        case nodes.Unary():
            return replace(node, operand=parts[0])
        case nodes.Binary():
            return replace(node, left=parts[0], right=parts[1])
        case nodes.Chain():
            return replace(node, operands=tuple(parts))
        case nodes.Range():
            return nodes.Range(parts[0], parts[1], node.span)
        case nodes.Index():
            return nodes.Index(parts[0], tuple(parts[1:]), node.span)
        case nodes.Array():
            return nodes.Array(tuple(parts), node.span)
        case nodes.Call():
            return replace(node, arguments=tuple(parts))
    return node


class _Marker:
    def __init__(
        self, source: Source, given: Container[str], recurrences: Container[nodes.Statement]
    ) -> None:
        self._source, self._given, self._recurrences = source, given, recurrences
        self._complex: dict[str, int] = {}
        """Each complex param and let, and the place in the text from which it is in sight."""
        self._functions: dict[str, nodes.Def] = {}
        self._copies: dict[tuple[str, tuple[bool, ...]], _Copy] = {}
        self._marks: list[Span] = []
        self.statements: list[nodes.Statement] = []

    def run(self, steps: _Steps[_T]) -> _T:
        """On an explicit stack, so that depth costs no recursion."""
        running: list[_Steps[Any]] = [steps]
        reply: Any = None
        while running:
            try:
                running.append(self._visit(*running[-1].send(reply)))
                reply = None
            except StopIteration as finished:
                running.pop()
                reply = finished.value
        return reply

    def statement(self, statement: nodes.Statement) -> _Steps[nodes.Statement | None]:
        """None for a def, which is added as its copies."""
        match statement:
            case nodes.Def(name, parameters):
                self._functions[name.name] = statement
                yield from self._copy(statement, (False,) * len(parameters))
                return None
            case nodes.Var():
                statement = replace(
                    statement, by=(yield from self._reals(statement.by, {}, "`by`"))
                )
                return (yield from self._variables(statement))
            case nodes.Objective(_, value):
                return replace(statement, value=(yield from self._real(value, {}, "the objective")))
            case nodes.Constraint(_, relation, clauses):
                statement = replace(
                    statement, by=(yield from self._reals(statement.by, {}, "`by`"))
                )
                clauses, local = yield from self._clauses(clauses, {})
                sides = yield from self._reals(relation.sides, local, "a side of a constraint")
                return replace(statement, relation=replace(relation, sides=sides), clauses=clauses)
        own, before = statement.name.name, len(self._marks)
        value, is_complex = yield statement.value, {}
        if is_complex or own in self._given:
            self._complex[own] = statement.span.end
        if statement not in self._recurrences:
            return replace(statement, value=value)
        if len(self._marks) > before:
            raise self._unsupported("a recurrence", self._marks[before])
        return statement

    def _variables(self, statement: nodes.Var) -> _Steps[nodes.Var]:
        declared, box, start = [], statement.box, statement.start
        for one in statement.declared:
            declared.append(replace(one, sizes=(yield from self._reals(one.sizes, {}, "a size"))))
        if box:
            lower, upper = yield from self._reals((box.lower, box.upper), {}, "a bound")
            box = nodes.Box(lower, upper, box.span)
        if start:
            start = yield from self._real(start, {}, "a starting value")
        return replace(statement, declared=tuple(declared), box=box, start=start)

    def _unsupported(self, place: str, span: Span) -> ModelError:
        message = f"complex numbers are not supported in {place}"
        cure = "name the parts above it, as in `let a = real(z)`, and work with those"
        return ModelError(message, self._source, span, help=cure)

    def _require_real(self, parts: Sequence[_Typed], what: str) -> None:
        for node, is_complex in parts:
            if is_complex:
                message, cure = f"{what} must be real, but this is complex", _CURE
                text = self._source.text[node.span.start : node.span.end]
                if "for j in" in text:
                    cure += "; `2j` is imaginary, and twice your index is `2*j`"
                raise ModelError(message, self._source, node.span, help=cure)

    def _real(self, node: nodes.Expression, local: _Locals, what: str) -> _Steps[nodes.Expression]:
        typed = yield node, local
        self._require_real([typed], what)
        return typed.node

    def _reals(
        self, given: Sequence[nodes.Expression], local: _Locals, what: str
    ) -> _Steps[tuple[nodes.Expression, ...]]:
        found = []
        for node in given:
            found.append((yield from self._real(node, local, what)))
        return tuple(found)

    def _marked(self, node: nodes.Expression, is_complex: bool = True) -> _Typed:
        self._marks.append(node.span)
        return _Typed(_call(MARK, node), is_complex)

    def _packed(self, node: nodes.Expression) -> nodes.Expression:
        return self._marked(_call(PACK, node)).node

    def _function(self, name: nodes.Name) -> nodes.Def | None:
        function = self._functions.get(name.name)
        return function if function and function.span.end <= name.span.start else None

    def _copy(self, function: nodes.Def, choice: tuple[bool, ...]) -> _Steps[_Copy]:
        name = function.name.name
        if (key := (name, choice)) not in self._copies:
            kinds = ["complex" if is_complex else "real" for is_complex in choice]
            local = dict(zip((one.name for one in function.parameters), kinds, strict=True))
            before = len(self._marks)
            body, is_complex = yield function.body, local
            name += f" ({', '.join(kinds)})" if any(choice) else ""
            self._copies[key] = _Copy(name, is_complex, len(self._marks) > before)
            called = replace(function.name, name=name)
            self.statements.append(replace(function, name=called, body=body))
        return self._copies[key]

    def _clauses(
        self, clauses: Sequence[nodes.Each | nodes.Only], local: _Locals
    ) -> _Steps[tuple[tuple[nodes.Each | nodes.Only, ...], _Locals]]:
        found: list[nodes.Each | nodes.Only] = []
        for clause in clauses:
            if isinstance(clause, nodes.Only):
                condition = yield from self._real(clause.condition, local, "a condition")
                found.append(nodes.Only(condition))
                continue
            values, is_complex = yield clause.values, local
            found.append(nodes.Each(clause.name, self._packed(values) if is_complex else values))
            local = {**local, clause.name.name: "packed" if is_complex else "real"}
        return tuple(found), local

    def _loop(
        self, node: nodes.Comprehension | nodes.Call, loop: nodes.Loop, local: _Locals
    ) -> _Steps[_Typed]:
        clauses, local = yield from self._clauses(loop.clauses, local)
        body = yield loop.body, local
        loop = nodes.Loop(
            self._packed(body.node) if body.is_complex else body.node, clauses, loop.span
        )
        if isinstance(node, nodes.Comprehension):
            node = replace(node, loop=loop)
        else:
            if node.function.name not in _LINEAR:
                self._require_real([body], f"a term of `{node.function.name}`")
            node = replace(node, arguments=(loop,))
        return self._marked(_call(UNPACKED, node)) if body.is_complex else _Typed(node, False)

    def _name(self, node: nodes.Name, local: _Locals) -> _Typed:
        kind, start = local.get(node.name), node.span.start
        if kind == "packed":
            return self._marked(_call(UNPACKED, node))
        if kind == "complex" or (not kind and self._complex.get(node.name, start + 1) <= start):
            return self._marked(node)
        return _Typed(node, False)

    def _visit(self, node: nodes.Expression, local: _Locals) -> _Steps[_Typed]:
        match node:
            case nodes.Name():
                return self._name(node, local)
            case nodes.Comprehension(loop) | nodes.Call(_, (nodes.Loop() as loop,)):
                return (yield from self._loop(node, loop, local))
        parts: list[_Typed] = []
        for child in nodes.children(node):
            parts.append((yield child, local))
        node = _with_children(node, [part.node for part in parts])
        match node:
            case nodes.Call(name) if function := self._function(name):
                copy = yield from self._copy(function, tuple(part.is_complex for part in parts))
                self._marks += [node.span] * copy.has_marks
                called = replace(name, name=copy.name)
                return _Typed(replace(node, function=called), copy.is_complex)
            case nodes.Call():
                return self._built_in(node, parts)
            case nodes.Binary("^", base, nodes.Number(2)) if z := self._under_modulus(base):
                return self._marked(replace(_call(SQUARED, z), span=node.span), False)
            case nodes.Binary("<" | "<=" | ">" | ">="):
                self._require_real(parts, f"each side of `{node.operator}`")
            case nodes.Binary("and" | "or") | nodes.Unary("not"):
                self._require_real(parts, "a condition")
            case nodes.Range():
                self._require_real(parts, "the end of a range")
            case nodes.Index():
                self._require_real(parts[1:], "an index")
        if not any(part.is_complex for part in parts):
            return _Typed(node, False)
        return self._marked(node, not isinstance(node, nodes.Binary) or node.operator == "^")

    def _under_modulus(self, node: nodes.Expression) -> nodes.Expression | None:
        """For `abs(z)`, which real weights may multiply and divide, the same without `abs`."""
        node = _ungrouped(node)
        if isinstance(node, nodes.Chain) and set(node.operators) <= {"*", "/"}:
            operands = list(node.operands)
            for place, operator in enumerate(node.operators):
                if operator == "*" and (z := _inside_modulus(operands[place])):
                    operands[place] = z
                    return self._marked(_with_children(node, operands)).node
        return _inside_modulus(node)

    def _built_in(self, call: nodes.Call, parts: Sequence[_Typed]) -> _Typed:
        name, first = call.function.name, call.arguments[0]
        if name in EQUATIONS and isinstance(first, nodes.Name):
            real = (False,) * len(self._functions[first.name].parameters)
            if self._copies[first.name, real].has_marks:
                raise self._unsupported(f"the def of `{name}`", first.span)
        if name in (IMAGINARY, *_PARTS):
            return self._marked(call, name == IMAGINARY)
        if not any(part.is_complex for part in parts):
            if name == "conj":
                return self._marked(replace(_call("real", first), span=call.span), False)
            return _Typed(call, False)
        if name == "norm":
            return _Typed(replace(call, arguments=(self._packed(first),)), False)
        if name in ("abs", "len", "isnan"):
            return self._marked(call, False)
        if name == "where":
            self._require_real(parts[:1], "a condition")
        elif name in _LINEAR:
            self._require_real(parts[1:], "an axis")
        elif ELEMENTWISE.get(name, name) not in FUNCTIONS:
            self._require_real(
                parts, f"`{name}`" if option_name(call) else f"an argument of `{name}`"
            )
        return self._marked(call)
