"""The built-in functions of square matrices."""

from collections.abc import Callable, Sequence

from ccpa_dsl.frontend.obj.lowering.scope import Scope
from ccpa_dsl.frontend.obj.lowering.values import Value
from ccpa_dsl.frontend.obj.syntax import nodes

FUNCTIONS: dict[str, Callable[[Scope, nodes.Call, Sequence[Value]], Value]] = {}
