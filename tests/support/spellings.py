"""Other ways to write the same model."""

import math

from ccpa_dsl.base.errors import Source
from ccpa_dsl.frontend.obj.syntax import nodes, parse
from ccpa_dsl.frontend.obj.syntax.nodes import mentions
from tests.support.interpreter import OPERATORS, Interpreter, is_constant


class Speller:
    """Prints a syntax tree, with names replaced, terms shuffled or defs and lets inlined."""

    def __init__(self, rename=lambda name: name, shuffle=lambda terms: None, inline=False):
        self.rename, self.shuffle, self.inline = rename, shuffle, inline
        self.functions = {}

    def program(self, text, objective="{}"):
        names = {}
        statements = parse(Source("test", text)).statements
        return "\n".join(self.statement(statement, names, objective) for statement in statements)

    def statement(self, statement, names, objective):
        match statement:
            case nodes.Objective(maximize, value):
                keyword = "maximize" if maximize else "minimize"
                return f"{keyword} {objective.format(self.text(value, names))}"
            case nodes.Var(declared, box, kind, start):
                rest = f" in [{self.listed((box.lower, box.upper), names)}]" if box else ""
                rest += f" {kind.name}" if kind else ""
                rest += f" start {self.text(start, names)}" if start else ""
                return f"var {', '.join(self.declared(one, names) for one in declared)}{rest}"
            case nodes.Constraint(name, relation, clauses):
                inside = dict(names)
                spelled = [self.clause(clause, inside) for clause in clauses]
                sides = (self.text(side, inside) for side in relation.sides)
                compared = f" {relation.operators[0].name} ".join(sides)
                return " ".join(["subject to", f"{name.name}:" if name else "", compared, *spelled])
            case nodes.Def(name) if self.inline:
                self.functions[name.name] = statement, dict(names)
            case nodes.Def(name, parameters, body):
                inside = dict(names)
                listed = ", ".join(self.bind(parameter, inside) for parameter in parameters)
                return f"def {self.bind(name, names)}({listed}) = {self.text(body, inside)}"
            case nodes.Let(name, value) if name.name not in names and mentions(value, {name.name}):
                return f"let {self.bind(name, names)} = {self.text(value, names)}"
            case nodes.Let(name, value) if self.inline:
                names[name.name] = f"({self.text(value, names)})"
            case nodes.Let(name, value) | nodes.Param(name, value):
                keyword, text = type(statement).__name__.lower(), self.text(value, names)
                return f"{keyword} {self.bind(name, names)} = {text}"
        return ""

    def bind(self, name, names):
        names[name.name] = self.rename(name.name)
        return names[name.name]

    def declared(self, one, names):
        sizes = f"[{self.listed(one.sizes, names)}]" if one.sizes else ""
        return self.bind(one.name, names) + sizes

    def listed(self, items, names):
        return ", ".join(self.text(item, names) for item in items)

    def text(self, node, names):
        match node:
            case nodes.Number(value):
                return repr(value)
            case nodes.Name(name):
                return names.get(name, name)
            case nodes.Whole():
                return ":"
            case nodes.Group(inner):
                return f"({self.text(inner, names)})"
            case nodes.Unary(op, operand):
                return f"{op} {self.text(operand, names)}"
            case nodes.Binary(op, left, right):
                return f"{self.text(left, names)} {op} {self.text(right, names)}"
            case nodes.Range(first, last):
                return f"{self.text(first, names)} .. {self.text(last, names)}"
            case nodes.Chain():
                return self.chain(node, names)
            case nodes.Index(target, indices):
                return f"{self.text(target, names)}[{self.listed(indices, names)}]"
            case nodes.Array(items):
                return f"[{self.listed(items, names)}]"
            case nodes.Comprehension(loop):
                return f"[{self.text(loop, names)}]"
            case nodes.Loop(body, clauses):
                inside = dict(names)
                spelled = [self.clause(clause, inside) for clause in clauses]
                return " ".join([self.text(body, inside), *spelled])
            case nodes.Call(function, arguments) if function.name in self.functions:
                definition, seen = self.functions[function.name]
                pairs = zip(definition.parameters, arguments, strict=True)
                given = {name.name: f"({self.text(argument, names)})" for name, argument in pairs}
                return f"({self.text(definition.body, seen | given)})"
            case nodes.Call(function, arguments):
                return f"{self.text(function, names)}({self.listed(arguments, names)})"

    def chain(self, node, names):
        pairs = zip(node.operators, node.operands, strict=True)
        parts = [f"{op} {self.text(operand, names)}" for op, operand in pairs]
        if node.operators[0] == "+" or set(node.operators) == {"*"}:
            self.shuffle(parts)
        return " ".join(parts).removeprefix("* ")

    def clause(self, clause, names):
        if isinstance(clause, nodes.Only):
            return f"if {self.text(clause.condition, names)}"
        values = self.text(clause.values, names)
        return f"for {self.bind(clause.name, names)} in {values}"


class _Expansion(Interpreter):
    """The interpreter on text: every loop and array becomes a formula in scalars."""

    def variable(self, name, position):
        return name

    def operate(self, op, *elements):
        texts = [_literal(e) if is_constant(e) else e for e in elements]
        if len(texts) == 2 and op in OPERATORS:
            return f"({texts[0]} {op} {texts[1]})"
        if op in ("-", "not"):
            return f"({op} {texts[0]})"
        if op in ("norm", "logaddexp"):
            return f"{op.replace('add', 'sum')}([{', '.join(texts)}])"
        if op == "expm":
            n = math.isqrt(len(texts) - 1)
            rows = (f"[{', '.join(texts[i : i + n])}]" for i in range(1, len(texts), n))
            row, column = divmod(int(elements[0]), n)
            return f"expm([{', '.join(rows)}])[{row + 1}, {column + 1}]"
        return f"{op}({', '.join(texts)})"


class _NamedExpansion(_Expansion):
    """Gives a long formula a name, so that the text of a recurrence grows only linearly."""

    LONGEST = 200

    def __init__(self):
        self.lets = []

    def operate(self, op, *elements):
        text = super().operate(op, *elements)
        if len(text) <= self.LONGEST:
            return text
        name = f"part{len(self.lets)}"
        self.lets.append(f"let {name} = {text}")
        return name


def _literal(number):
    if math.isfinite(number):
        return f"({number!r})"
    return f"({0 if math.isnan(number) else math.copysign(1, number)}/0)"


def term_by_term(text):
    """The model with its objective written out in scalars, as an algebra system would."""
    objective = _Expansion().run(text)
    objective = _literal(objective) if is_constant(objective) else objective
    return Speller().program(text, objective=f"0 + {objective}")


def written_out(text):
    """The whole model in scalars, with its constraints and recurrences."""
    expansion, speller, names = _NamedExpansion(), Speller(), {}
    objective = expansion.run(text)
    lines = [
        speller.statement(statement, names, "{}")
        for statement in parse(Source("test", text)).statements
        if isinstance(statement, nodes.Param | nodes.Var)
    ]
    lines += [*expansion.lets, f"{'maximize' if expansion.maximize else 'minimize'} {objective}"]
    for low, body, high in expansion.rows:
        relation = f"{body} == {low}" if low == high else f"{low} <= {body} <= {high}"
        lines.append(f"subject to {relation}")
    return "\n".join(lines)
