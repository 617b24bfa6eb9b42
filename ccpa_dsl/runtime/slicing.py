"""The statements that one `let` needs: a backward slice of its program (Weiser, 1984)."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.frontend.obj.syntax import nodes
from ccpa_dsl.frontend.obj.syntax.declarations import declared_by


def sliced(program: nodes.Program, name: str) -> nodes.Program:
    """A program with that `let`, what it reads, and a constant objective. No bound is kept."""
    wanted, kept = {name}, list[nodes.Statement]()
    for statement in reversed(program.statements):
        if not any(declared.name in wanted for declared in declared_by(statement)):
            continue
        if isinstance(statement, nodes.Var):
            declared = tuple(one for one in statement.declared if one.name.name in wanted)
            statement = replace(
                statement, declared=declared, box=None, kind=None, start=None, by=()
            )
        local = _names(statement.parameters) if isinstance(statement, nodes.Def) else set()
        wanted |= _names(statement) - local
        kept.append(statement)
    if not any(isinstance(statement, nodes.Var) for statement in kept):
        raise ModelError(f"`{name}` depends on no variable, so the fit predicts nothing of it")
    span = kept[0].span
    return nodes.Program((*reversed(kept), nodes.Objective(False, nodes.Number(0.0, span), span)))


def _names(root: Any) -> set[str]:
    """Every name in a part of a syntax tree, with those of the functions that it calls."""
    found, pending = set(), [root]
    while pending:
        node = pending.pop()
        if isinstance(node, nodes.Name):
            found.add(node.name)
        elif isinstance(node, tuple):
            pending += node
        elif is_dataclass(node):
            pending += [getattr(node, field.name) for field in fields(node)]
    return found
