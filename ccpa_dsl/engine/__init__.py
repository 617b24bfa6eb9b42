"""The engine: minimises a compiled problem, in rounds that can be shared out and resumed."""

from ccpa_dsl.engine.driver import solve
from ccpa_dsl.engine.result import Progress, Result, SolverNote

__all__ = ["Progress", "Result", "SolverNote", "solve"]
