"""One exchangeable component, with all the other variables held.

By symmetry the first stands for any. Its kernel is compiled once with the rest as held constants,
so what the rest adds is computed once for each point, and a trial costs only the component's terms.
"""

from __future__ import annotations

import numpy as np

from ccpa_dsl.analysis.symmetry import FEWEST, find_components
from ccpa_dsl.base.arrays import Floats, Ints
from ccpa_dsl.ir.groups import take_groups
from ccpa_dsl.ir.held import GIVEN, Held
from ccpa_dsl.ir.nodes import Input
from ccpa_dsl.runtime.form import Expressions
from ccpa_dsl.runtime.held_form import BoundForm, OpenForm
from ccpa_dsl.runtime.kernel import Kernel, kernel_of_form
from ccpa_dsl.transforms.holding import hold

_WIDEST = 5000
"""Placing every component of a wider group once would take minutes."""
_WIDEST_COMPONENT = 12


def components_of(kernel: Kernel) -> Ints | None:
    """(K, d): the columns of each component of its only group."""
    if not 2 * FEWEST <= kernel.width <= _WIDEST:
        return None

    def find(graphs: Expressions) -> Ints | None:
        rows = kernel.constraints
        limits = (rows.lower[0], rows.upper[0]) if rows else ()
        own = take_groups(graphs.graphs, kernel.form_rows)
        found = find_components(own, limits, kernel.domain[0], kernel.variables[0])
        return found if found is not None and found.shape[1] <= _WIDEST_COMPONENT else None

    return kernel.cached(("components", int(kernel.form_rows[0])), find)


class Component:
    def __init__(self, kernel: Kernel, rows: Ints) -> None:
        """`kernel` has one group, with no constraints, and `rows` are its components."""
        self.rows = rows[:, rows[0].argsort()]
        self._rest = np.delete(np.arange(kernel.width), rows[0])
        self._domain = domain = kernel.domain[:, self.rows[0]]

        def make(graphs: Expressions) -> OpenForm:
            values = Held(Input(size=len(self._rest), label=GIVEN).whole)
            objective = take_groups([graphs.objective], kernel.form_rows)
            ((own, _),) = hold(objective, self._rest, values, drop=True)
            return OpenForm(Expressions(own, None, rows.shape[1]), domain)

        self._form = kernel.cached(("component", int(kernel.form_rows[0])), make)

    def kernel(self, x: Floats, which: Ints) -> Kernel:
        """A group for each of the points `x` (B, k), whose variables are its component `which`."""
        every, swapped = np.arange(len(x))[:, None], x.copy()
        swapped[every, self.rows[which]] = x[:, self.rows[0]]
        domain = self._domain[np.zeros(len(x), np.intp)]
        return kernel_of_form(BoundForm(self._form, swapped[:, None, self._rest], domain, None))
