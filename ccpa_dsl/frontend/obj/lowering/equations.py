"""`ode`, `steady` and `root`."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.frontend.obj.lowering.arithmetic import as_number
from ccpa_dsl.frontend.obj.lowering.closures import Closure, as_value
from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps, lower_all, show
from ccpa_dsl.frontend.obj.lowering.values import Value, common, describe, reshaped
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.frontend.obj.syntax.desugaring import option_name
from ccpa_dsl.frontend.recurrence import as_operand
from ccpa_dsl.ir.blockwise import Body
from ccpa_dsl.ir.bodies import slot
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.equations import FINEST_RTOL, Root, Trajectory
from ccpa_dsl.ir.nodes import Const, Map, Operand, Reduce, ordered, pack
from ccpa_dsl.ir.tensor import Shape, Tensor, constant
from ccpa_dsl.numerics.extrapolation import AT_REST, StepControl

_RTOL, _RTOL_RANGE = 1e-7, (FINEST_RTOL, 1e-2)
"""The error of a solution is usually below that of one step."""
_MOST_STATES = 300
"""Each step inverts dense matrices of this order."""
_SWITCHES = ("lt", "le", "gt", "ge", "sign", "floor", "ceil")


def lower_equation(call: nodes.Call, scope: Scope) -> Steps[Value]:
    name, (own, *rest) = call.function.name, call.arguments
    assert isinstance(own, nodes.Name)
    function, plain = scope.function(own), [one for one in rest if not option_name(one)]
    assert function is not None
    named = {option_name(one): nodes.children(one)[0] for one in rest if option_name(one)}
    parts = [*plain, *named.values()]
    values = [as_number(scope, v, call.span) for v in (yield from lower_all(parts, scope))]
    for part, value in zip(parts, values, strict=True):
        scope.gaps.refuse(scope.dense(value, part.span), f"`{name}`", scope.work.source, part.span)
    if scope.stage and not all(value.is_constant for value in values):
        scope.stage.refuse(next(value for value in values if not value.is_constant))
    extra = len(plain) - (1 if name == "steady" else 2)
    if len(function.parameters) != (wanted := extra + (1 if name == "root" else 2)):
        first = "y" if name == "root" else "t, u"
        message = f"`{name}` gives `{own.name}` {wanted} arguments, not {len(function.parameters)}"
        cure = f"write `def {own.name}({first}, ...)`, with a further parameter for each of `args`"
        raise scope.error(message, own.span, cure, None)
    equation = _Equation(scope, call, function, any(value.batched for value in values))
    if name == "root":
        return (yield from equation.root(values))
    options = dict(zip(named, values[len(plain) :], strict=True))
    start, *args = values[: len(plain)]
    times = args.pop(0) if name == "ode" else None
    return (yield from equation.trajectory(start, times, args, options))


class _Equation:
    def __init__(self, scope: Scope, call: nodes.Call, function: nodes.Def, batched: bool) -> None:
        self._scope, self._call, self._function, self._batched = scope, call, function, batched
        self._count, self._span = scope.frame.count if batched else 1, call.span

    def _rows(self, value: Value, shape: Shape) -> Tensor:
        """(iterations, elements)."""
        spread = self._scope.spread(value, shape, self._batched, self._span)
        return reshaped(spread, (self._count, prod(shape)))

    def _refuse(self, message: str, cure: str) -> Exception:
        return self._scope.error(message, self._span, cure, None)

    def _result(self, found: Operand, positions: Ints, shape: Shape) -> Value:
        self._scope.reserve(shape, self._batched, self._span)
        full = (self._count, *shape) if self._batched else shape
        pieces = [(np.arange(positions.size), found.take(positions.ravel()))]
        return Value(self._scope.work.tensors.assemble(full, pieces), self._batched)

    def root(self, values: Sequence[Value]) -> Steps[Value]:
        try:
            shape = np.broadcast_shapes(*(value.shape for value in values))
        except ValueError:
            shapes = ", ".join(str(value.shape) for value in values)
            message = f"`root` works element by element, but its arguments have shapes {shapes}"
            raise self._refuse(message, "give scalars, or arrays of one shape") from None
        if not (blocks := self._count * prod(shape)):
            return Value(constant(np.zeros(shape)))
        closure, y, tensors = (
            Closure(self._scope, self._call, blocks),
            slot(1, 0),
            self._scope.work.tensors,
        )
        columns = [reshaped(self._rows(value, shape), (blocks, 1)) for value in values]
        args = [
            closure.placeholder(column, ()) if value.batched or value.shape else value
            for value, column in zip(values[2:], columns[2:], strict=True)
        ]
        g = yield from closure.lower(self._function, [as_value(y, ()), *args])
        if g.shape:
            message = f"`{self._function.name.name}` gives {describe(g.shape)}, not a scalar"
            raise self._refuse(message, "pass each array that it reads as an argument of `root`")
        body = closure.body(g.tensor.flat(), [y])
        ends = as_operand(tensors.builder, tensors.concatenate(columns[:2], 1), 1)
        found = tensors.builder.blockwise(
            Root, [*closure.arguments(), ends], pack(self._span), g=body
        )
        return self._result(found, np.arange(blocks), shape)

    def trajectory(
        self, start: Value, times: Value | None, args: Sequence[Value], options: dict[str, Value]
    ) -> Steps[Value]:
        scope, shape, count, width = self._scope, start.shape, self._count, prod(start.shape)
        if not 0 < width <= _MOST_STATES:
            raise self._refuse(f"the state has {width:,} elements", f"give 1 to {_MOST_STATES}")
        grid, jumps = self._events(start, times, options)
        asked = 1 if times is None else prod(times.shape)
        scope.reserve((grid.shape[1], width), self._batched, self._span)
        order = grid.argsort(axis=1, kind="stable")
        if not jumps.is_constant and "doses" in options:  # Blocks share the places of variables.
            common(np.unique(order, axis=0, return_inverse=True)[1].ravel())
        jumps = jumps.rearrange(
            lambda a: np.take_along_axis(a, order[:, :, None], 1).reshape(count, -1)
        )
        closure, varies = (
            Closure(scope, self._call, count),
            ~jumps.fixed().reshape(count, -1).all(0),
        )
        sources, fixed = np.full(jumps.shape[1], -1), np.zeros(jumps.shape)
        sources[varies] = closure.add(jumps.rearrange(lambda a: a[:, varies]), 0)
        if not varies.all():
            fixed[:, ~varies] = jumps.rearrange(lambda a: a[:, ~varies]).values
        state, time = slot(width, 0), slot(1, 1)
        given = [
            closure.placeholder(self._rows(a, a.shape), a.shape) if a.batched else a for a in args
        ]
        rate = yield from closure.lower(
            self._function, [as_value(time, ()), as_value(state, shape), *given]
        )
        if rate.shape != shape:
            message = f"the rate is {describe(rate.shape)}, but the state is {describe(shape)}"
            raise self._refuse(message, "give one rate for each element of the state")
        body = closure.body(rate.tensor.flat(), [state, time])
        if _switches_with_variables(body):
            message = "a variable moves a jump of this rate, which its derivatives leave out"
            scope.warn(
                message,
                self._span,
                "write a smooth step, as with `sigmoid`, or distrust the standard errors",
            )
        if not asked:
            return Value(constant(np.zeros((0, *shape))))
        constants = (Const.of(a.ravel(), a.size) for a in (np.sort(grid, axis=1), fixed))
        settings = {
            "rate": body,
            "base": _with_branches(body),
            "sources": sources,
            "rtol": self._rtol(options),
        }
        operands = [*closure.arguments(), *constants]
        found = scope.work.tensors.builder.blockwise(
            Trajectory, operands, pack(self._span), **settings
        )
        items = order.argsort(axis=1)[:, -asked:] + grid.shape[1] * np.arange(count)[:, None]
        positions = items[:, :, None] * width + np.arange(width)
        return self._result(found, positions, (*(times.shape if times else ()), *shape))

    def _numbers(self, value: Value, what: str, most_axes: int) -> Floats:
        """(iterations, elements) of a constant."""
        numbers = self._scope.constants(value, what, self._span)
        if len(value.shape) > most_axes or not (np.abs(numbers) < StepControl().latest_rest).all():
            wanted = "a vector of finite numbers" if most_axes else "one finite number"
            raise self._refuse(f"{what} must be {wanted}", "check its shape and its values")
        return self._rows(value, value.shape).values

    def _rtol(self, options: dict[str, Value]) -> float:
        given = self._numbers(options.get("rtol", Value(constant(_RTOL))), "`rtol`", 0)[:, 0]
        common(np.unique(given, return_inverse=True)[1])
        if not _RTOL_RANGE[0] <= given[0] <= _RTOL_RANGE[1]:
            raise self._refuse(f"`rtol` is {show(given[0])}", "give 1e-12 to 1e-2")
        return float(given[0])

    def _events(
        self, start: Value, times: Value | None, options: dict[str, Value]
    ) -> tuple[Floats, Tensor]:
        """The start, the doses and then the times that are asked for, with the jump at each."""
        first = self._numbers(options.get("t0", Value(constant(0))), "`t0`", 0)
        asked = first + AT_REST if times is None else self._numbers(times, "the times", 1)
        grid, jumps = [first], [self._rows(start, start.shape)]
        if ("doses" in options) != ("dose_times" in options):
            raise self._refuse("`doses` and `dose_times` go together", "give both, or neither")
        if "doses" in options:
            grid.append(self._numbers(options["dose_times"], "`dose_times`", 1))
            wanted = (*options["dose_times"].shape, *start.shape)
            if options["doses"].shape != wanted:
                message = f"`doses` is {describe(options['doses'].shape)}, not {describe(wanted)}"
                raise self._refuse(message, "give an item of the state's shape for each dose time")
            jumps.append(self._rows(options["doses"], wanted))
        every, width = np.hstack([*grid, asked]), prod(start.shape)
        if (early := every < first).any():
            message = f"the time {show(every[early][0])} lies before the start"
            raise self._refuse(message, "the equation starts at 0, unless you give `t0=`")
        jumps.append(constant(np.zeros((self._count, asked.shape[1] * width))))
        joined = self._scope.work.tensors.concatenate([one for one in jumps if one.shape[1]], 1)
        return every, reshaped(joined, (*every.shape, width))


def _with_branches(rate: Body) -> Body:
    """The rate, and a number that tells which side it takes of each of its jumps and kinks."""
    builder, signals = Builder(), list[Operand]()
    for node in ordered([rate.output]):
        name = (
            node.op.name if isinstance(node, Map) else node.op if isinstance(node, Reduce) else ""
        )
        if name in _SWITCHES:
            signals.append(node.whole)
        elif name == "mod":
            signals.append(builder.map("floor", builder.map("div", *node.args)))
        elif name in ("min", "max", "abs"):  # Which argument is taken.
            spread = np.arange(node.size).repeat(node.lengths if isinstance(node, Reduce) else 1)
            signals.append(builder.map("eq", node.whole.take(spread), node.args[0]))
    sizes = [one.size for one in signals]
    # With irrational weights, two switches in one step do not cancel.
    weights = np.split(np.sqrt(np.pi + np.arange(sum(sizes))), np.cumsum(sizes, dtype=np.intp))
    terms = [
        builder.map("mul", Const.of(w, s.size), s) for w, s in zip(weights, signals, strict=False)
    ]
    width = rate.state.size
    pieces = [(np.arange(width), rate.output), (np.array([width]), builder.total(terms))]
    return Body(rate.state, rate.given, builder.place(width + 1, pieces))


def _switches_with_variables(rate: Body) -> bool:
    reached = {rate.given[1].node}
    for node in ordered([rate.output]):
        if any(ref.node in reached for ref in node.refs):
            if isinstance(node, Map) and node.op.name in (*_SWITCHES, "mod"):
                return True
            reached.add(node)
    return False
