"""Compile a formula into variable groups and NumPy kernels, then minimise it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.base.version import __version__

if TYPE_CHECKING:
    from ccpa_dsl.api.many import solve_many
    from ccpa_dsl.api.result import Result
    from ccpa_dsl.api.scipy_style import compile_function, curve_fit, minimize
    from ccpa_dsl.api.solving import solve
    from ccpa_dsl.compiler import compile_file, compile_source
    from ccpa_dsl.runtime.problem import Problem

__all__ = [
    "ModelError",
    "ModelWarning",
    "Problem",
    "Result",
    "__version__",
    "compile_file",
    "compile_function",
    "compile_source",
    "curve_fit",
    "minimize",
    "solve",
    "solve_many",
]

# Imported on first use, so that a worker never loads the compiler, nor ccpa-compile the engine.
_HOMES = {
    "compile_file": "compiler",
    "compile_source": "compiler",
    "compile_function": "api.scipy_style",
    "curve_fit": "api.scipy_style",
    "minimize": "api.scipy_style",
    "Problem": "runtime.problem",
    "Result": "api.result",
    "solve": "api.solving",
    "solve_many": "api.many",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
