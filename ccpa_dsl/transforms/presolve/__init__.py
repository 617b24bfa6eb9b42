"""Presolve: a smaller system with the same solutions, and with tighter bounds.

Results are always checked on the model as written, so nothing here can make a point pass.
"""

from __future__ import annotations

from ccpa_dsl.ir.system import System
from ccpa_dsl.transforms.presolve.bounds import drop_redundant, propagate, rows_to_bounds
from ccpa_dsl.transforms.presolve.substitution import substitute


def presolve(system: System) -> System:
    """`system` itself, if nothing changes."""
    for stage in (rows_to_bounds, substitute, propagate, drop_redundant):
        if system.body is not None:
            system = stage(system)
    return system
