"""A naive interpreter: it walks the syntax tree, runs every loop and handles one number at a time.

It shares only the parser with the compiler. Arrays hold Python objects: a constant is a plain
float, and anything that depends on a variable is whatever the arithmetic in use makes of it.
"""

import itertools
import math
import operator
from functools import reduce

import numpy as np
from scipy import special

from ccpa_dsl.base.errors import Source
from ccpa_dsl.frontend.obj.syntax import nodes, parse
from tests.support import matrices

_TRIGONOMETRIC = ("sin", "cos", "tan", "cot", "sec", "csc")
OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": lambda a, b: a != 0 and b != 0,
    "or": lambda a, b: a != 0 or b != 0,
}
FUNCTIONS = {
    **{name: getattr(np, name) for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp"]},
    **{name: getattr(np, name) for name in ["log2", "log10", "sqrt", "abs", "floor", "ceil"]},
    **{name: getattr(np, name) for name in ["log1p", "expm1", "logaddexp"]},
    **{name: getattr(np, f"arc{name[1:]}") for name in ["asinh", "acosh", "atanh"]},
    **{name: getattr(special, name) for name in ["erf", "erfc", "gamma"]},
    "lgamma": special.gammaln,
    "normcdf": lambda a: special.erfc(-a / math.sqrt(2)) / 2,
    "sigmoid": lambda a: 1 / (1 + np.exp(-a)),
    "softplus": lambda a: np.logaddexp(0, a),
    "voigt": special.voigt_profile,
    "lambertw": lambda a: np.where(a < -1 / math.e, np.nan, special.lambertw(a).real),
    "besselj": special.jv,
    "besseli": special.iv,
    "expm": matrices.exponential_entry,
    "isnan": np.isnan,
    "sign": np.sign,
    "cot": lambda a: np.cos(a) / np.sin(a),
    "sec": lambda a: 1 / np.cos(a),
    "csc": lambda a: 1 / np.sin(a),
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "acot": lambda a: np.arctan(1 / a),
    "asec": lambda a: np.arccos(1 / a),
    "acsc": lambda a: np.arcsin(1 / a),
    "log": lambda a, base=math.e: np.log(a) / np.log(base),
    "ln": np.log,
    "mod": np.mod,
    "atan2": np.arctan2,
    "min": lambda *values: np.min(values),
    "max": lambda *values: np.max(values),
    "norm": lambda *values: np.sqrt(sum(value * value for value in values)),
    "where": lambda test, a, b: a if test else b,
    "-": operator.neg,
    "not": lambda a: a == 0,
}
FUNCTIONS |= {"arc" + name: FUNCTIONS["a" + name] for name in _TRIGONOMETRIC}


def calculate(op, *numbers):
    function = OPERATORS[op] if len(numbers) == 2 and op in OPERATORS else FUNCTIONS[op]
    with np.errstate(all="ignore"):
        return float(function(*map(np.float64, numbers)))


def boxed(value):
    return np.asarray(value, object)


def is_constant(element):
    return type(element) is float


class Interpreter:
    """Subclasses say what a variable is, and what an operation on variables gives."""

    def variable(self, name, position):
        raise NotImplementedError

    def operate(self, op, *elements):
        raise NotImplementedError

    def scalar(self, op, *elements):
        if all(map(is_constant, elements)):
            return calculate(op, *elements)
        if op == "where" and is_constant(elements[0]):
            return elements[1] if elements[0] else elements[2]
        return self.operate(op, *elements)

    def run(self, text):
        """The objective. `self.rows` is left with a (lower, body, upper) for each constraint,
        `self.domains` with a (lower, upper, integer) for each variable, and `self.maximize` set."""
        constants = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf}
        names = {name: boxed(number) for name, number in constants.items()}
        positions, objective, self.rows = itertools.count(), 0.0, []
        self.domains, self.maximize = [], False
        for statement in parse(Source("test", text)).statements:
            match statement:
                case nodes.Var(declared):
                    for one in declared:
                        names[one.name.name] = self.declare(one, names, positions)
                        self.domains += self.domain(statement, names[one.name.name].shape, names)
                case nodes.Def(name):
                    names[name.name] = statement, dict(names)
                case nodes.Objective(maximize, value):
                    objective, self.maximize = self.value(value, names)[()], maximize
                case nodes.Constraint(_, relation, clauses):
                    for seen in self.loop(clauses, names):
                        self.rows += self.compare(relation, seen)
                case _:
                    names[statement.name.name] = self.assign(statement, names)
        return objective

    def assign(self, statement, names):
        """The items of a list see those before them, unless its name has a meaning already."""
        name, value, items = statement.name.name, statement.value, []
        if isinstance(value, nodes.Comprehension):
            formulas = [(value.loop.body, seen) for seen in self.loop(value.loop.clauses, names)]
        elif isinstance(value, nodes.Array):
            formulas = [(item, names) for item in value.items]
        else:
            return self.value(value, names)
        for formula, seen in formulas:
            items.append(self.value(formula, {name: boxed(items)} | seen).tolist())
        return boxed(items)

    def compare(self, relation, names):
        sides = np.broadcast_arrays(*(self.value(side, names) for side in relation.sides))
        op, rows = relation.operators[0].name, []
        for elements in zip(*(side.ravel() for side in sides), strict=True):
            if len(elements) == 3 and is_constant(elements[0]) and is_constant(elements[2]):
                rows.append(elements if op == "<=" else elements[::-1])
                continue
            low, high = -math.inf if op == "<=" else 0.0, math.inf if op == ">=" else 0.0
            rows += [(low, self.scalar("-", a, b), high) for a, b in itertools.pairwise(elements)]
        return rows

    def declare(self, declared, names, positions):
        array = np.empty([round(self.value(size, names)[()]) for size in declared.sizes], object)
        for index in np.ndindex(array.shape):
            suffix = f"[{','.join(str(i + 1) for i in index)}]" if index else ""
            array[index] = self.variable(declared.name.name + suffix, next(positions))
        return array

    def domain(self, statement, shape, names):
        low, high, kind = -math.inf, math.inf, statement.kind and statement.kind.name
        if box := statement.box:
            low, high = (self.value(end, names).astype(float) for end in (box.lower, box.upper))
        if kind == "binary":
            low, high = np.maximum(low, 0), np.minimum(high, 1)
        if kind:
            low, high = np.ceil(low), np.floor(high)
        columns = (np.broadcast_to(one, shape).ravel().tolist() for one in (low, high, bool(kind)))
        return zip(*columns, strict=True)

    def each(self, op, *arrays):
        function = np.frompyfunc(lambda *elements: self.scalar(op, *elements), len(arrays), 1)
        with np.errstate(all="ignore"):
            return boxed(function(*arrays))

    def value(self, node, names):
        match node:
            case nodes.Number(number):
                return boxed(number)
            case nodes.Name(name):
                return names[name]
            case nodes.Group(inner) | nodes.Unary("+", inner):
                return self.value(inner, names)
            case nodes.Unary(op, operand):
                return self.each(op, self.value(operand, names))
            case nodes.Binary(op, left, right):
                return self.binary(op, self.value(left, names), right, names)
            case nodes.Chain(operators, operands):
                result = self.value(operands[0], names)
                for op, operand in zip(operators[1:], operands[1:], strict=True):
                    result = self.binary(op, result, operand, names)
                return result
            case nodes.Range(first, last):
                first, last = (round(self.value(end, names)[()]) for end in (first, last))
                return boxed([float(i) for i in range(first, last + 1)])
            case nodes.Index(target, indices):
                return self.index(self.value(target, names), indices, names)
            case nodes.Array(items):
                return boxed([self.value(item, names).tolist() for item in items])
            case nodes.Comprehension(nodes.Loop(body, clauses)):
                return boxed([self.value(body, n).tolist() for n in self.loop(clauses, names)])
            case nodes.Call(function, arguments):
                return self.call(function.name, arguments, names)

    def binary(self, op, left, right, names):
        if op in ("and", "or") and is_constant(left[()]) and bool(left[()]) == (op == "or"):
            return boxed(float(op == "or"))
        right = self.value(right, names)
        return self.matmul(left, right) if op == "@" else self.each(op, left, right)

    def matmul(self, left, right):
        if right.ndim == 1:
            return self.along("sum", self.each("*", left, right), left.ndim - 1)
        return self.along("sum", self.each("*", left[..., None], right), left.ndim - 1)

    def index(self, array, indices, names):
        for axis, index in reversed(list(enumerate(indices))):
            if not isinstance(index, nodes.Whole):
                numbers = np.rint(self.value(index, names).astype(float)).astype(int)
                assert (numbers >= 1).all()
                array = boxed(array.take(numbers - 1, axis))
        return array

    def loop(self, clauses, names):
        if not clauses:
            yield names
        elif isinstance(clauses[0], nodes.Only):
            if self.value(clauses[0].condition, names)[()]:
                yield from self.loop(clauses[1:], names)
        else:
            for item in self.value(clauses[0].values, names):
                yield from self.loop(clauses[1:], names | {clauses[0].name.name: boxed(item)})

    def total(self, op, arrays):
        """A reduction, element by element, over a list of arrays."""
        if op == "logsumexp":
            return reduce(lambda a, b: self.each("logaddexp", a, b), arrays)
        if op in ("min", "max"):
            return reduce(lambda a, b: self.each(op, a, b), arrays)
        if not arrays:
            return boxed(float(op == "prod"))
        result = reduce(lambda a, b: self.each("*" if op == "prod" else "+", a, b), arrays)
        return self.each("/", result, boxed(float(len(arrays)))) if op == "mean" else result

    def along(self, op, array, axis):
        slices = np.moveaxis(array, axis, 0)
        return np.broadcast_to(self.total(op, [boxed(s) for s in slices]), slices.shape[1:])

    def call(self, name, arguments, names):
        if name in names:
            function, seen = names[name]
            pairs = zip(function.parameters, arguments, strict=True)
            given = {parameter.name: self.value(argument, names) for parameter, argument in pairs}
            return self.value(function.body, seen | given)
        if isinstance(loop := arguments[0], nodes.Loop):
            return self.total(
                name, [self.value(loop.body, n) for n in self.loop(loop.clauses, names)]
            )
        first = self.value(arguments[0], names)
        if name == "where" and is_constant(first[()]):
            return self.value(arguments[1 if first[()] else 2], names)
        return self.built_in(name, first, *(self.value(other, names) for other in arguments[1:]))

    def interp(self, x, xs, ys):
        """From the last step of the table back, each takes over below its right end."""
        result = boxed(ys[-1])
        for k in reversed(range(len(xs) - 1)):
            slope = boxed((ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k]))
            along = self.each("-", self.each("max", x, boxed(xs[k])), boxed(xs[k]))
            line = self.each("+", boxed(ys[k]), self.each("*", slope, along))
            result = self.each("where", self.each("<", x, boxed(xs[k + 1])), line, result)
        return result

    def built_in(self, name, first, *rest):
        match name:
            case "sum" | "prod" | "mean" | "min" | "max" | "logsumexp" if not rest:
                return self.along(name, first.ravel(), 0)
            case "sum" | "prod" | "mean" | "logsumexp":
                return self.along(name, first, round(rest[0][()]) - 1)
            case "cumsum" | "cumprod":
                op = "+" if name == "cumsum" else "*"
                return boxed(list(itertools.accumulate(first, lambda a, b: self.scalar(op, a, b))))
            case "interp":
                return self.interp(first, *rest)
            case "norm":
                return boxed(self.scalar("norm", *first.ravel()))
            case "len":
                return boxed(float(len(first)))
            case "transpose":
                return first.T
            case _ if name in matrices.FUNCTIONS:
                return boxed(matrices.FUNCTIONS[name](self, first, *rest))
        return self.each(name, first, *rest)
