"""`by`: the labels along the first axis of a variable or of a constraint."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.expressions import lower_expression
from ccpa_dsl.frontend.obj.lowering.recipe import Recipe
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.values import describe
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.variables import Variable, plain_label

_V = TypeVar("_V", bound=Variable)
_Key = tuple[str, ...]
"""The texts that 1, 2, ... stand for. Empty for plain numbers."""

_PUNCTUATION = re.compile(r"[,\[\]]")


class Labeller:
    def __init__(self, scope: Scope, program: nodes.Program, recipe: Recipe) -> None:
        self._scope, self._recipe = scope, recipe
        self._definitions = {
            statement.name.name: statement
            for statement in program.statements
            if isinstance(statement, nodes.Param | nodes.Let)
        }

    def labelled(self, owner: _V, by: Sequence[nodes.Expression]) -> _V:
        if not by:
            return owner
        scope, span = self._scope, Span(by[0].span.start, by[-1].span.end)
        if not owner.shape:
            message = f"`{owner.name}` is a scalar, so it has no axis to label"
            raise scope.error(message, span, "remove `by`, or give it a statement of its own")
        columns = [self._column(owner, node) for node in by]
        labels = tuple(map(",".join, zip(*columns, strict=True)))
        rows: dict[str, int] = {}
        for row, label in enumerate(labels, 1):
            if (first := rows.setdefault(label, row)) != row:
                message = f"rows {first} and {row} of `{owner.name}` are both `{label[:60]}`"
                cure = "add a column that tells them apart, as in `by plant, market`"
                raise scope.error(message, span, cure)
        titles = tuple(scope.text(node.span) for node in by)
        return replace(owner, labels=labels, label_titles=titles)

    def _column(self, owner: Variable, node: nodes.Expression) -> list[str]:
        scope, span = self._scope, node.span
        value = lower_expression(node, scope)
        if value.shape != owner.shape[:1]:
            raise scope.error(
                f"`{scope.text(span)}` is {describe(value.shape)}, "
                f"but the first axis of `{owner.name}` has length {owner.shape[0]}",
                span,
                "give one label or id for each index of that axis",
            )
        numbers = scope.constants(value, "a label", span, "give every row a label")
        if not np.isfinite(numbers).all():
            message = f"the id in row {np.argmin(np.isfinite(numbers)) + 1} is not a finite number"
            raise scope.error(message, span, "give every row a label")
        if not (key := self._key(node)):
            return [repr(number + 0.0).removesuffix(".0") for number in numbers.tolist()]
        texts = [plain_label(key[int(number) - 1]) for number in numbers.tolist()]
        if faulty := next(filter(_PUNCTUATION.search, texts), None):
            message = f"the label `{faulty[:60]}` holds a comma or a square bracket"
            cure = "these separate the parts of a name such as `ship[a,b]`; change it in the data"
            raise scope.error(message, span, cure)
        return texts

    def _key(self, node: nodes.Expression) -> _Key:
        """That of the column of labels from which `node` only picks elements."""
        while True:
            match node:
                case nodes.Group(inner) | nodes.Index(inner):
                    node = inner
                case nodes.Comprehension(loop):
                    node = self._picked_from(loop)
                case nodes.Name(name) if given := self._definitions.get(name):
                    if given.span.end > node.span.start:
                        return ()
                    if name in self._recipe.overrides:
                        return self._recipe.overrides[name].key
                    node = given.value
                case nodes.Call(function, arguments) if function.name == "labels":
                    texts = [one.value for one in arguments if isinstance(one, nodes.Text)]
                    loaded = self._recipe.tables.get(repr(("labels", *[*texts, None, None][:3])))
                    return loaded.data.key if loaded else ()
                case _:
                    return ()

    @staticmethod
    def _picked_from(loop: nodes.Loop) -> nodes.Expression:
        """The body of a loop, or what its index runs over if the body is that index."""
        body = loop.body
        for clause in reversed(loop.clauses):
            while isinstance(body, nodes.Group | nodes.Index):
                body = nodes.children(body)[0]
            match clause, body:
                case nodes.Each(index, values), nodes.Name(name) if index.name == name:
                    body = values
        return body
