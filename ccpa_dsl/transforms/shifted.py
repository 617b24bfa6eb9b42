"""The objective as a function of how far each group's own objective moves.

Where the safe rules look through monotone functions, the objective is not the sum of the groups'.
But it still depends on a group only through the group's objective, a weighted sum of terms.
Moving one of those terms therefore shows what the objective would be if that sum were lower.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ccpa_dsl.base.arrays import Ints
from ccpa_dsl.ir.builder import Builder
from ccpa_dsl.ir.flow import upward
from ccpa_dsl.ir.linear import Term
from ccpa_dsl.ir.nodes import Const, Input, Node, Operand, Ref, ordered


def shifted_objective(goal: Operand, entries: Sequence[tuple[Term, bool]], labels: Ints) -> Operand:
    """`goal` over an input of twice the width. `entries` are those of the safe analysis.

    Element `width + i` is added to the objective of the group whose first variable is i.
    """
    width, builder = len(labels), Builder()
    both = Input(size=2 * width, label="x")
    first = np.full(labels.max() + 1, width)
    np.minimum.at(first, labels, np.arange(width))
    leaders = upward(ordered([goal]), first[labels], np.minimum)
    moves: dict[Node, list[tuple[Term, bool, Ints]]] = {}
    done = np.zeros(width, bool)
    # The last term of a group is read by none of its others.
    for term, is_factor in sorted(entries, key=lambda entry: -entry[0].ref.node.serial):
        groups = leaders[term.ref.node][term.ref.index]
        usable = np.flatnonzero(~done[groups] & (term.weights[0] != 0))
        chosen = np.zeros(len(groups), bool)
        chosen[usable[np.unique(groups[usable], return_index=True)[1]]] = True
        if chosen.any():
            done[groups[chosen]] = True
            move = term.where(chosen), is_factor, groups[chosen]
            moves.setdefault(term.ref.node, []).append(move)

    def rule(node: Node, args: list[Operand]) -> Operand:
        value = Ref(both, np.arange(width)) if isinstance(node, Input) else builder.like(node, args)
        pieces = [(np.arange(node.size), value)]
        for term, is_factor, groups in moves.get(node, ()):
            weights = Const.of(term.weights, len(groups))
            shift = builder.map("div", Ref(both, width + groups), weights)
            name, change = ("mul", builder.map("exp", shift)) if is_factor else ("add", shift)
            pieces.append((term.ref.index, builder.map(name, value.take(term.ref.index), change)))
        return builder.place(node.size, pieces) if node in moves else value

    return builder.rewrite([goal], rule)[0]
