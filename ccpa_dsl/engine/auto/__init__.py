"""The default method: each group gets the solvers that suit what the compiler proved about it."""

from ccpa_dsl.engine.auto.loop import Auto

__all__ = ["Auto"]
