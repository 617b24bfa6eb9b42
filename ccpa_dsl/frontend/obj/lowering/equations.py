"""`ode`, `steady` and `root`."""

from ccpa_dsl.frontend.obj.lowering.scope import Scope, Steps
from ccpa_dsl.frontend.obj.lowering.values import Value
from ccpa_dsl.frontend.obj.syntax import nodes


def lower_equation(call: nodes.Call, scope: Scope) -> Steps[Value]:
    return (yield call.arguments[1], scope)
