"""The loops of the published method: SaNSDE's generation, and Algorithm 1's probes and update.

Each returns None or False unless the kernel is compiled.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.meter import Meter
from ccpa_dsl.codegen.native.rendering import render
from ccpa_dsl.engine.ccpa.draws import F_DEVIATION, F_MEAN, Draws
from ccpa_dsl.runtime.kernel import Kernel
from ccpa_dsl.solvers.native.library import callee, exported

if TYPE_CHECKING:
    from ccpa_dsl.engine.ccpa.sansde import Population

_contiguous = np.ascontiguousarray


def trial_points(kernel: Kernel, population: Population, draws: Draws) -> Floats | None:
    if (function := exported(kernel, _source, "trial_points")) is None:
        return None
    x, trials = population.x, np.empty(population.x.shape)
    arrays = x, population.values, population.cr, *draws, kernel.lower, kernel.upper
    function(*x.shape, *map(_contiguous, arrays), trials)
    return trials


def select_trials(
    kernel: Kernel, population: Population, draws: Draws, trials: Floats, values: Floats
) -> Floats | None:
    if (function := exported(kernel, _source, "select_trials")) is None:
        return None
    for name in ("x", "values", "tally"):
        if not (array := getattr(population, name)).flags.carray:
            setattr(population, name, array.copy())
    changed, gains = (population.x, population.values, population.tally), np.empty(values.shape)
    read = map(_contiguous, (population.cr, draws.options, trials, values))
    function(*trials.shape, *changed, *read, gains)
    return gains


def probe(kernel: Kernel, meter: Meter, x: Floats, first: int, there: Floats) -> Floats | None:
    function, objective = exported(kernel, _source, "probe"), callee(kernel.objective, len(x))
    if function is None or objective is None or not meter.affords(there.size):
        return None
    meter.used += there.size
    context, values = (*objective.inputs, x)[0], np.empty(there.shape)
    sizes = *there.shape, x.shape[1], first, context.shape[-1]
    arrays = map(_contiguous, (x, there, context))
    function(*sizes, *arrays, objective.handle, objective.rows, values)
    return np.fmin(values, np.inf)


def update_inverse(kernel: Kernel, matrices: Floats, s: Floats, y: Floats, rho: Floats) -> bool:
    if (function := exported(kernel, _source, "update_inverse")) is None:
        return False
    changed = _contiguous(matrices)
    function(*s.shape, changed, *map(_contiguous, (s, y, rho)), np.empty(s.shape[1]))
    if changed is not matrices:
        matrices[...] = changed
    return True


def _source() -> str:
    return render("ccpa.c.jinja", F_MEAN=F_MEAN, F_DEVIATION=F_DEVIATION)
