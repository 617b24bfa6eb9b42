"""A table of one rule for each kind of node, for the packages that `ir` cannot import."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

from ccpa_dsl.ir.nodes import Node

Rule = TypeVar("Rule")


class MissingRule(NotImplementedError):
    pass


class RuleTable(Generic[Rule]):
    """A kind never takes the rule of the kind that it derives from."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._rules: dict[type[Node], Rule] = {}

    def register(self, kind: type[Node]) -> Callable[[Rule], Rule]:
        """A decorator."""

        def add(rule: Rule) -> Rule:
            self._rules[kind] = rule
            return rule

        return add

    def __contains__(self, node: Node) -> bool:
        return type(node) in self._rules

    def __getitem__(self, node: Node) -> Rule:
        if (rule := self._rules.get(type(node))) is None:
            raise MissingRule(f"{type(node).__name__} has no {self._what}")
        return rule
