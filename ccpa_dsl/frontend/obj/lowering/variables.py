"""`var` statements: sizes, boxes, kinds, starting values and places in the flat vector."""

from __future__ import annotations

from math import prod

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.errors import Span
from ccpa_dsl.frontend.obj.lowering.expressions import lower_expression
from ccpa_dsl.frontend.obj.lowering.labelling import Labeller
from ccpa_dsl.frontend.obj.lowering.opening import Limit
from ccpa_dsl.frontend.obj.lowering.scope import Scope, show
from ccpa_dsl.frontend.obj.lowering.values import Value, describe
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.domain import Domain, whole_bounds
from ccpa_dsl.ir.tensor import Shape
from ccpa_dsl.ir.variables import Variable

_Given = tuple[Floats, Span]
"""A bound or a starting value, and its place."""


class Variables:
    """The variables declared so far, and their bounds."""

    def __init__(self, scope: Scope, labeller: Labeller) -> None:
        self._scope, self._labeller = scope, labeller
        self._size = 0
        self.declared: list[Variable] = []
        self._domains: list[Domain] = []

    def domain(self) -> Domain:
        columns = ((one.lower, one.upper, one.integer, one.start) for one in self._domains)
        return Domain(*map(np.concatenate, zip(*columns, strict=True)))

    def declare(self, statement: nodes.Var) -> None:
        scope = self._scope
        first = len(self.declared)
        for one in statement.declared:
            shape = self._shape(one)
            variable = Variable(one.name.name, shape, self._size, span=one.span)
            self.declared.append(self._labeller.labelled(variable, statement.by))
            self._size += prod(shape)
        box = statement.box
        declared = self.declared[first:]
        bounds = []
        if box:
            lower = self._given(box.lower, "lower", declared) or (np.array(-np.inf), box.lower.span)
            upper = self._given(box.upper, "upper", declared) or (np.array(np.inf), box.upper.span)
            bounds = [lower, upper]
        start = self._given(statement.start, "start", declared) if statement.start else None
        domains: dict[Shape, Domain] = {}
        for variable in declared:
            if variable.shape not in domains:
                domains[variable.shape] = self._domain(variable, bounds, statement.kind, start)
            self._domains.append(domains[variable.shape])
            value = Value(scope.work.tensors.variables(variable.shape))
            scope.work.values[variable.name] = statement.span.end, value

    def _shape(self, declared: nodes.Declared) -> Shape:
        scope, shape = self._scope, []
        for node in declared.sizes:
            size = int(scope.whole_number(lower_expression(node, scope), "a size", node.span))
            if size < 1:
                cure = "`var x[n]` declares x[1] to x[n]"
                raise scope.error(f"a size must be at least 1, not {size}", node.span, cure)
            shape.append(size)
        if len(shape) <= limits.AXES and self._size + prod(shape) > limits.VARIABLES:
            raise scope.error(
                f"this makes {self._size + prod(shape):,} variables, "
                f"past the limit of {limits.VARIABLES:,}",
                declared.span,
                "check the sizes, or make the model smaller",
            )
        scope.reserve(tuple(shape), False, declared.span)
        return tuple(shape)

    def _given(
        self, node: nodes.Expression, limit: Limit, declared: list[Variable]
    ) -> _Given | None:
        """None if it is left open."""
        scope, value = self._scope, lower_expression(node, self._scope)
        if (opening := scope.work.opening) and not value.is_constant:
            for variable in declared:
                tensor = scope.spread(value, variable.shape, False, node.span)
                opening.limits.append((limit, variable.start, tensor))
            return None
        what = "a starting value" if limit == "start" else "a bound"
        cure = "say what a gap stands for, as in `where(isnan(v), 0, v)`"
        return scope.constants(value, what, node.span, cure), node.span

    def _domain(
        self,
        variable: Variable,
        bounds: list[_Given],
        kind: nodes.Name | None,
        start: _Given | None,
    ) -> Domain:
        size = prod(variable.shape)
        box = self._box(variable, bounds) if bounds else np.full((2, size), [[-np.inf], [np.inf]])
        if kind:
            box = self._whole_box(variable, box, kind)
        values = self._start(variable, box, start) if start else np.full(size, np.nan)
        return Domain(box[0], box[1], np.full(size, bool(kind)), values.round() if kind else values)

    def _box(self, variable: Variable, bounds: list[_Given]) -> Floats:
        """The lower and the upper bounds, as two rows."""
        lower = self._flat(variable, bounds[0], "lower bound", -np.inf)
        upper = self._flat(variable, bounds[1], "upper bound", np.inf)
        with np.errstate(over="ignore"):
            too_wide = np.isinf(upper - lower) & np.isfinite(lower) & np.isfinite(upper)
        at = int(np.argmax((lower > upper) | too_wide))
        name, span = variable.element(at), Span(bounds[0][1].start, bounds[1][1].end)
        if too_wide[at]:
            message = f"the box of {name} is too wide to compute with"
            raise self._scope.error(message, span, "write `inf` for a side that has no bound")
        if lower[at] > upper[at]:
            raise self._scope.error(
                f"the lower bound of {name}, {show(lower[at])}, "
                f"is above its upper bound, {show(upper[at])}",
                span,
                "write the box as `[LO, HI]`, the smaller first",
            )
        return np.stack([lower, upper])

    def _whole_box(self, variable: Variable, box: Floats, kind: nodes.Name) -> Floats:
        """The box, narrowed to whole numbers."""
        lower, upper = whole_bounds(box[0], box[1])
        if kind.name == "binary":
            lower, upper = np.maximum(lower, 0), np.minimum(upper, 1)
        at = int(np.argmax(lower > upper))
        if lower[at] > upper[at]:
            wanted = "neither 0 nor 1" if kind.name == "binary" else "no whole number"
            message = f"the box of {variable.element(at)}, {_shown(box, at)}, holds {wanted}"
            raise self._scope.error(message, kind.span, f"widen the box, or remove `{kind.name}`")
        return np.stack([lower, upper])

    def _start(self, variable: Variable, box: Floats, start: _Given) -> Floats:
        values = self._flat(variable, start, "starting value")
        inside = np.clip(values, *box)
        at = int(np.argmax(inside != values))
        if inside[at] != values[at]:
            self._scope.warn(
                f"{variable.element(at)} starts at {show(values[at])}, "
                f"outside its box {_shown(box, at)}",
                start[1],
                "the nearest bound is used; change the starting value or the box",
            )
        return inside

    def _flat(
        self, variable: Variable, given: _Given, what: str, infinity: float = np.nan
    ) -> Floats:
        """One number for each element of the variable: a finite one, or else `infinity`."""
        values, span = given
        try:
            flat = np.broadcast_to(values, variable.shape).ravel()
        except ValueError:
            raise self._scope.error(
                f"this {what.removeprefix('lower ').removeprefix('upper ')} is "
                f"{describe(values.shape)}, but `{variable.name}` is {describe(variable.shape)}",
                span,
                "give one number for all elements, or an array that matches the last axes",
            ) from None
        allowed = np.isfinite(flat) | (flat == infinity)
        at = int(np.argmin(allowed))
        if not allowed[at]:
            message = f"the {what} of {variable.element(at)} is {flat[at]}"
            other = f", or `{infinity}` for no bound" if np.isinf(infinity) else ""
            raise self._scope.error(message, span, f"give a finite number{other}")
        return flat


def _shown(box: Floats, position: int) -> str:
    return f"[{show(box[0, position])}, {show(box[1, position])}]"
