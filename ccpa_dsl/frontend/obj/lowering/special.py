"""Lambert's function, and the Bessel functions, whose order is a constant."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.base import limits
from ccpa_dsl.frontend.obj.lowering.arithmetic import apply
from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.values import Value
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.ir.tensor import constant


def lambertw(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    return apply(scope, "lambertw", values, call.span)


def bessel(scope: Scope, call: nodes.Call, values: Sequence[Value]) -> Value:
    name, span = call.function.name, call.arguments[0].span
    orders = scope.whole_numbers(values[0], f"the order of `{name}`", span)
    if (largest := np.abs(orders).max(initial=0)) > limits.BESSEL_ORDER:
        message = f"an order of {largest:,} is past the limit of {limits.BESSEL_ORDER:,}"
        raise scope.error(message, span, f"the order comes first: `{name}(n, x)`", None)
    return apply(scope, name, [Value(constant(orders), values[0].batched), values[1]], call.span)
