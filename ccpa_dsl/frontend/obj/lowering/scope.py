"""What an expression is lowered in: the names in sight, the loops around it and the size budget."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple, NoReturn, Protocol, TypeVar

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.base.errors import ModelError, ModelWarning, Source, Span
from ccpa_dsl.frontend.obj.lowering.gaps import SKIP_HELP, Gaps
from ccpa_dsl.frontend.obj.lowering.loading import Loader
from ccpa_dsl.frontend.obj.lowering.opening import Opening
from ccpa_dsl.frontend.obj.lowering.values import OUTSIDE, Frame, Labels, Value, describe, reshaped
from ccpa_dsl.frontend.obj.lowering.vocabulary import CONSTANTS
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.domain import WHOLE_WITHIN
from ccpa_dsl.ir.observations import ObservedTensors
from ccpa_dsl.ir.tensor import Shape, Tensor, constant

_T = TypeVar("_T")
Steps = Generator[tuple[nodes.Expression, "Scope"], Value, _T]
"""Lowering in progress. It yields each inner expression and is sent its value, so none recurses."""

_LARGEST_WHOLE = 2.0**53


@dataclass
class Workspace:
    """The state of one model's lowering."""

    source: Source
    loader: Loader
    opening: Opening | None = None
    tensors: ObservedTensors = field(default_factory=ObservedTensors)
    values: dict[str, tuple[int, Value]] = field(default_factory=dict)
    """Each declared value, after the place in the text from which it is in sight."""
    functions: dict[str, nodes.Def] = field(default_factory=dict)
    warnings: dict[Span, ModelWarning] = field(default_factory=dict)
    columns: dict[int, str] = field(default_factory=dict)
    """For each n, a param of shape (n, 1) that may have been meant as a vector."""
    labels: list[Labels] = field(default_factory=list)
    """The columns of labels so far."""
    indexed_by: dict[tuple[str, int], Labels] = field(default_factory=dict)
    """For a name and an axis, the first column of labels that was its index."""
    picks: dict[Span, tuple[Labels, str, int]] = field(default_factory=dict)
    """Each index that is a column of labels, with the array's name and the length of its axis."""
    steps: int = 0
    elements: int = 0


class Binding(NamedTuple):
    """A loop index or an argument of a def, and the iterations in which it was given."""

    value: Value
    frame: Frame
    earlier: Callable[[nodes.Index, Scope], Steps[tuple[Value, Value]]] | None = None
    """For the name of a recurrence within its own items, where `value` is the item's position.

    For `name[i, ...]`, it gives an array of items and what `i` is as an index into that.
    """


class Stage(Protocol):
    """Lowers the step of a recurrence, in which a value may differ from item to item."""

    def intercept(self, node: nodes.Expression, scope: Scope) -> Steps[Value] | None:
        """The lowering of `node`, if it is not the usual one."""

    def refuse(self, value: Value) -> NoReturn:
        """Give up the step, because `value` was needed as a constant."""


class Template(NamedTuple):
    """One term of a written-out sum, which stands for a look-alike in each iteration."""

    frame: Frame
    columns: Mapping[Any, Value]
    """The leaves that differ from term to term, and their values."""
    origins: Ints
    """The packed span of each term."""


@dataclass(frozen=True, slots=True)
class Scope:
    work: Workspace
    frame: Frame = OUTSIDE
    bindings: Mapping[str, Binding] = field(default_factory=dict)
    call: nodes.Call | None = None
    """The call, in a statement, whose def is being inlined."""
    template: Template | None = None
    stage: Stage | None = None

    @property
    def gaps(self) -> Gaps:
        return self.work.loader.gaps

    def within(self, frame: Frame) -> Scope:
        return Scope(self.work, frame, self.bindings, self.call, self.template, self.stage)

    def subset(self, iterations: Ints) -> Scope:
        """The same scope for some of its iterations, in order."""
        if len(iterations) == self.frame.count:
            return self
        return self.within(Frame(len(iterations), self.frame, iterations))

    def bind(self, values: Mapping[str, Value]) -> Scope:
        added = {name: Binding(value.named(name), self.frame) for name, value in values.items()}
        bindings = {**self.bindings, **added}
        return Scope(self.work, self.frame, bindings, self.call, self.template, self.stage)

    def lift(self, value: Value, frame: Frame) -> Value:
        """A value from an enclosing frame, in each of the current iterations."""
        is_current = frame is self.frame or not value.batched
        return value if is_current else value.take(self.frame.origin_in(frame))

    def origin(self, span: Span, rank: int) -> Span | Ints:
        """The place of a batched operation. In a template it is each iteration's own term."""
        template = self.template
        if template is None:
            return span
        origins = template.origins[self.frame.origin_in(template.frame)]
        return origins.reshape((-1,) + (1,) * rank)

    def look_up(self, node: nodes.Name) -> Value:
        if binding := self.bindings.get(node.name):
            return self.lift(binding.value, binding.frame)
        declared = self.work.values.get(node.name)
        if declared and declared[0] <= node.span.start:
            return declared[1].used_at(node.span)
        return Value(constant(CONSTANTS[node.name]))

    def function(self, node: nodes.Name) -> nodes.Def | None:
        """The def that this name calls; None if it is built in."""
        function = self.work.functions.get(node.name)
        return function if function and function.span.end <= node.span.start else None

    def text(self, span: Span) -> str:
        """The source at `span`, short enough for a message."""
        text = " ".join(self.work.source.text[span.start : span.end][:200].split())
        return text if len(text) <= 40 else text[:37] + "..."

    def error(self, message: str, span: Span, help: str, iteration: int | None = 0) -> ModelError:
        """An error that names the loop indices in that iteration, and the call that led here."""
        indices = [
            f"{clause.name.name} = {show(index.tensor.values[index.rows[iteration]])}"
            for clause, index in (self.frame.loops()[3::-1] if iteration is not None else ())
            if index.is_constant and not index.shape and index.rows is not None
        ]
        notes = ["when " + ", ".join(indices)] if indices else []
        if self.call:
            line, _ = self.work.source.place(self.call.span)
            name = self.call.function.name.partition(" ")[0]
            notes.append(f"in the call of `{name}` on line {line}")
        return ModelError(message, self.work.source, span, note=", ".join(notes), help=help)

    def warn(self, message: str, span: Span, help: str) -> None:
        """Keep the first warning about each place."""
        if span not in self.work.warnings:
            self.work.warnings[span] = ModelWarning(message, self.work.source, span, help=help)

    def check_size(self, elements: float, span: Span) -> None:
        if elements > limits.ARRAY_ELEMENTS:
            loops = "" if self.frame is OUTSIDE else " over all iterations"
            raise self.error(
                f"this needs {elements:,.0f} elements{loops}, "
                f"past the limit of {limits.ARRAY_ELEMENTS:,} for one array",
                span,
                "check the sizes, ranges and shapes here, or make the model smaller",
                None,
            )

    def check_total(self, elements: int, span: Span) -> None:
        if elements > limits.TOTAL_ELEMENTS:
            message = f"the model's arrays pass the limit of {limits.TOTAL_ELEMENTS:,} elements"
            raise self.error(message, span, "keep repeated values with `let`, or use less", None)

    def reserve(self, shape: Shape, batched: bool, span: Span) -> None:
        """Account for an array that is about to be made, or refuse it."""
        if not shape and not batched:
            return
        elements = prod(max(size, 1) for size in shape) * (self.frame.count if batched else 1)
        self.check_size(elements, span)
        self.work.elements += elements
        self.check_total(self.work.elements, span)
        if len(shape) > limits.AXES:
            message = f"this array has {len(shape)} axes, past the limit of {limits.AXES}"
            raise self.error(message, span, "remove the extra square brackets", None)

    def check_steps(self, coming: int, span: Span) -> None:
        if self.work.steps + coming > limits.INLINED_SIZE:
            raise self.error(
                f"unrolled, this loop takes the model past the limit of "
                f"{limits.INLINED_SIZE:,} operations",
                span,
                "a loop is unrolled where its shapes change with the index; keep them equal, "
                "or write the inner part as a loop over scalars",
                None,
            )

    def dense(self, value: Value, span: Span) -> Tensor:
        """The value's tensor, with one row an iteration if it is batched."""
        rows = value.rows
        if rows is None:
            return value.tensor
        self.reserve(value.shape, True, span)
        return value.tensor.rearrange(lambda array: array[rows])

    def aligned(self, value: Value, rank: int, span: Span) -> Tensor:
        """The value's tensor, ready to broadcast against values with `rank` axes."""
        if not value.batched:
            return value.tensor
        padding = (1,) * (rank - len(value.shape))
        return reshaped(self.dense(value, span), (self.frame.count, *padding, *value.shape))

    def spread(self, value: Value, shape: Shape, batched: bool, span: Span) -> Tensor:
        """The value's tensor, broadcast to `shape` and, if `batched`, to every iteration."""
        tensor = self.aligned(value, len(shape), span)
        full = (self.frame.count, *shape) if batched else shape
        if tensor.shape == full:
            return tensor
        self.reserve(shape, batched, span)
        return tensor.rearrange(lambda array: np.broadcast_to(array, full))

    def is_decided(self, condition: Value) -> bool:
        """Whether the condition is a scalar that is known to hold or to fail in each iteration."""
        is_known = condition.is_constant and not condition.shape
        return is_known and self.gaps.marks(condition.tensor) is None

    def constants(self, value: Value, what: str, span: Span, cure: str = SKIP_HELP) -> Floats:
        """As `numbers`, with no gap. `cure` says what to do about one."""
        numbers = self.numbers(value, what, span)
        self.gaps.refuse(constant(numbers), what, self.work.source, span, cure)
        return numbers

    def numbers(self, value: Value, what: str, span: Span) -> Floats:
        """The numbers of a value that must be known at compile time."""
        if value.rows is not None and not value.is_constant:
            value = Value(self.dense(value, span), True)
        if not value.is_constant and self.stage:
            self.stage.refuse(value)
        if not value.is_constant:
            raise self.error(
                f"{what} must be constant, but `{self.text(span)}` depends on a variable",
                span,
                "use numbers, params and loop indices here; "
                "`let` names a formula, and `where(condition, a, b)` chooses by a variable",
                None,
            )
        return self.dense(value, span).values

    def whole_numbers(self, value: Value, what: str, span: Span) -> Ints:
        """As `constants`. Rounding error is forgiven, so `log(1000, 10)` is 3."""
        if value.condition:
            cure = "select with `where(condition, a, b)`, or with `if` in a loop"
            raise self.error(f"{what} must be a number, not a condition", span, cure, None)
        numbers = self.constants(value, what, span)
        if not numbers.ndim and (number := float(numbers)).is_integer() and abs(number) < 2**53:
            return np.array(int(number))
        nearest = np.rint(numbers)
        good = np.abs(nearest) <= _LARGEST_WHOLE
        if good.all():
            good = np.abs(numbers - nearest) <= WHOLE_WITHIN
        if good.all():
            return np.asarray(nearest, np.intp)
        at = np.unravel_index(np.argmin(good), numbers.shape)
        message, cure = f"{what} must be a whole number", "round it with `floor` or `ceil`"
        if not abs(numbers[at]) <= _LARGEST_WHOLE:
            message, cure = f"{what} must be within the limit of 2^53", "check the formula"
        iteration = int(at[0]) if value.batched else 0
        raise self.error(f"{message}, not {show(numbers[at])}", span, cure, iteration)

    def whole_number(self, value: Value, what: str, span: Span) -> Ints:
        """As `whole_numbers`, for a scalar."""
        if value.shape:
            message = f"{what} must be a scalar, not {describe(value.shape)}"
            raise self.error(message, span, "give one number, such as `n` or `len(v)`")
        return self.whole_numbers(value, what, span)


def lower_all(expressions: Iterable[nodes.Expression], scope: Scope) -> Steps[list[Value]]:
    values = []
    for expression in expressions:
        values.append((yield expression, scope))
    return values


def show(number: float | Floats) -> str:
    return f"{number + 0:.15g}"
