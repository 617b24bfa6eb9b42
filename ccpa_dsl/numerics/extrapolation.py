"""Initial value problems, stiff or not, by extrapolation of the linearly implicit Euler method.

See Hairer and Wanner, Solving Ordinary Differential Equations II, IV.9. Its order does not depend
on the matrix in the linear systems. So a Jacobian from differences will do, and that of the state
also serves each of its sensitivities (Schlegel, Marquardt, Ehrig and Nowak, Appl. Numer. Math. 48).
`templates/native/trajectory.c.jinja` is the same method in C.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccpa_dsl.base.arrays import Floats, Ints

AT_REST = 1e300
"""As a time: whenever the state comes to rest."""


class StepControl(NamedTuple):
    order: int = 6
    """A step is taken in 1, 2 and up to so many parts."""
    most_steps: int = 4000
    steps_each: int = 40
    """An integration fails after the first, plus the second for each time that is asked for."""
    safety: float = 0.85
    least_factor: float = 0.1
    most_factor: float = 5.0
    """On the length that the error estimate allows, and the limits of its change in one step."""
    first_share: float = 1e-3
    """Of the first interval: the length of the first step that is tried."""
    of_peak: float = 1e-3
    of_largest: float = 1e-6
    """An element counts as at least these shares of its own peak, and of the largest element."""
    tiny: float = 1e-30
    slopes: float = 100.0
    """A sensitivity's tolerance is this many times wider."""
    difference: float = 1.5e-8
    """The square root of the machine precision."""
    crossing: float = 1e-9
    """A step in which the rate switches is at most this share of its interval, and of the time."""
    shortest: float = 1e-15
    """A step below this share of the time does not advance it."""
    earliest_rest: float = 1e3
    latest_rest: float = 1e30
    """Between these times, a state is at rest if a step of a third of the time does not move it."""


def tableau_of(order: int) -> Floats:
    """(2, order): the weights of the moves in 1, 2, ... parts, in the step and in its error."""
    parts = np.arange(1.0, order + 1)
    ratios = parts[:, None] / (parts[:, None] - parts + np.diag(parts))
    weights = ratios.prod(1)
    return np.array([weights, weights - np.append(0, ratios[1:, 1:].prod(1))])


def integrate(
    rate: Callable[..., Floats],
    base: Callable[..., Floats],
    n: int,
    sources: Ints,
    rtol: float,
    control: tuple[float, ...],
    tableau: Floats,
    variables: Floats,
    constants: Floats,
    grid: Floats,
    jumps: Floats,
) -> Floats:
    """For each row, the states at the times `grid`, after their `jumps`; NaN where it fails."""
    order, most_steps, steps_each, safety, least_factor, most_factor, first_share = control[:7]
    of_peak, of_largest, tiny, slopes, difference, crossing, shortest, earliest, latest = control[
        7:
    ]
    (count, length), order = grid.shape, int(order)
    jumps = (jumps + np.where(sources >= 0, variables[:, sources], 0)).reshape(count, length, -1, n)
    parts = np.arange(1.0, order + 1)
    weights, errors = tableau
    found, rows = np.full(jumps.shape, np.nan), np.arange(count)
    u, t, h, at = np.zeros(jumps[:, 0].shape), grid[:, 0].copy(), np.zeros(count), 0 * rows
    peak, most = u.copy(), min(jumps.shape[2] - 1, variables.shape[1])

    def call(body: Callable[..., Floats], state: Floats, time: Floats) -> Floats:
        values = body(state, time[..., None], variables[rows], constants[rows])
        return np.broadcast_to(values, (*state.shape[:-1], values.shape[-1]))

    for _ in range(int(most_steps + steps_each * length)):
        while len(due := np.flatnonzero((at < length) & (t >= grid[rows, at % length]))):
            u[due] += jumps[rows[due], at[due]]
            found[rows[due], at[due]] = u[due]
            at[due] += 1
        going = (at < length) & np.isfinite(u).all((1, 2)) & ((h == 0) | (h > shortest * abs(t)))
        rows, u, t, h, at, peak = (a[going & (t < latest)] for a in (rows, u, t, h, at, peak))
        if not len(rows):
            break
        end, began, peak = grid[rows, at], grid[rows, at - 1], np.maximum(peak, abs(u))
        span = np.where(end > latest, 1 + t - began, end - began)
        h = np.where(h > 0, h, first_share * span)
        step = np.minimum(h, end - t)
        # The Jacobian, and which branches the rate takes.
        sizes = abs(u[:, 0]) + of_largest * peak[:, 0].max(1, keepdims=True)
        deltas = difference * np.where(sizes > 0, sizes, 1.0)
        near = call(base, u[:, 0] + np.eye(n + 1, n, -1)[:, None] * deltas, t)
        jacobian = np.nan_to_num(
            (near[1:, :, :n] - near[0, :, :n]).swapaxes(0, 1) / deltas[..., None]
        )
        lengths = (step / parts[:, None])[..., None, None]
        try:
            inverses = lengths * np.linalg.inv(np.eye(n) - lengths * jacobian)
        except np.linalg.LinAlgError:
            h = safety * step
            continue
        times = np.stack([t, t + difference * np.maximum(step, abs(t))])
        pair = call(rate, np.stack([u, u]).reshape(2, len(u), -1), times)
        same = call(base, u[:, 0], times[1])[:, n:] == near[0, :, n:]
        drift = np.where(same, (pair[1] - pair[0]) / (times[1] - t)[:, None], 0.0)
        moves = np.zeros((order, *u.shape))
        for i in range(order):
            state = (u + moves[i:]).reshape(order - i, len(u), -1)
            rates = call(rate, state, t + i * lengths[i:, :, 0, 0]) + lengths[i:, :, 0] * drift
            moves[i:] += rates.reshape(moves[i:].shape) @ inverses[i:]
        move, error = np.tensordot(weights, moves, 1), np.tensordot(errors, moves, 1)
        size = np.maximum(abs(u), abs(u + move)) + of_peak * peak
        largest = np.maximum(size, peak).max(2, keepdims=True)
        allowed = rtol * (size + of_largest * largest) + tiny
        floor = of_peak * largest[:, :1] / (abs(variables[rows, :most, None]) + tiny)
        allowed[:, 1 : 1 + most] = slopes * (allowed[:, 1 : 1 + most] + rtol * floor)
        allowed[:, 1 + most :] = np.inf
        excess = np.fmin((abs(error) / allowed).max((1, 2)), np.inf)
        factor = (safety * (excess + tiny) ** (-1 / order)).clip(least_factor, most_factor)
        switched = call(base, (u + move)[:, 0], t + step)[:, n] != near[0, :, n]
        switched &= step > crossing * np.maximum(span, abs(t))
        good = (excess <= 1) & ~switched
        h = np.where(switched, np.minimum(factor, 0.25) * step, factor * step + good * (h - step))
        rest = (end > latest) & (t - began > earliest) & (3 * step > t - began)
        rest &= (abs(move) <= allowed).all((1, 2))
        u[good] += move[good]
        t = np.where(
            good & rest, latest, np.where(good, np.where(step < end - t, t + step, end), t)
        )
        found[rows[good & rest], -1] = u[good & rest]
    found[~np.isfinite(found).all((1, 2, 3))] = np.nan
    return found.reshape(count, -1)
