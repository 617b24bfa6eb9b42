"""A model as straight-line code in scalars. It shares only the parser with the compiler."""

import numpy as np

from tests.support.interpreter import Interpreter, is_constant


class Formula(Interpreter):
    """A float is a constant. An int is a place in the list of values, which holds the variables
    and the results of `steps` in the order in which the text makes them."""

    def __init__(self, text):
        self.names, self.steps = [], []
        self.objective = self.run(text)
        self.lower, self.upper, self.integer = map(np.array, zip(*self.domains, strict=True))
        self.sign = -1 if self.maximize else 1

    def variable(self, name, position):
        self.names.append(name)
        return self.append("variable", position)

    def operate(self, op, *elements):
        if op == "*" and any(is_constant(element) and element == 0 for element in elements):
            return 0.0  # In the language, a zero coefficient removes its term.
        return self.append("neg" if op == "-" and len(elements) == 1 else op, elements)

    def append(self, op, operands):
        self.steps.append((op, operands))
        return len(self.steps) - 1

    def evaluate(self, x, constant, operate):
        """The objective and the constraints' bodies, in the arithmetic of the two functions."""
        values = []

        def value(element):
            return constant(element) if is_constant(element) else values[element]

        for op, operands in self.steps:
            values.append(x[operands] if op == "variable" else operate(op, *map(value, operands)))
        return value(self.objective), [value(body) for _, body, _ in self.rows]
