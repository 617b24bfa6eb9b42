"""Running a function along every path that its tests of variables allow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ccpa_dsl.tracing import places
from ccpa_dsl.tracing.arrays import RULES, Traced, lift
from ccpa_dsl.tracing.tape import Node, Tape

MAX_PATHS = 256


def follow(tape: Tape, function: Any, call: Callable[[], Any]) -> Traced:
    """The value of `call`, which runs `function`, with its branches joined by `where`."""
    paths = 0

    def explore(taken: dict[Node, bool]) -> Traced:
        nonlocal paths
        paths += 1
        if paths > MAX_PATHS:
            message = f"the function's tests of its variables make over {MAX_PATHS} paths"
            cure = "choose with np.where, np.maximum or np.minimum"
            raise places.error_at(next(reversed(taken)).place, message, cure)
        tape.decisions = dict(taken)
        try:
            with np.errstate(all="ignore"):
                value = lift(tape, call())
        except (Exception, places.Untraceable) as error:
            cause = error.__cause__ if isinstance(error.__cause__, places.Untraceable) else error
            name = "" if isinstance(cause, places.Untraceable) else f"{type(cause).__name__}: "
            place = places.of_exception(error, function)
            raise places.error_at(place, f"this cannot be traced: {name}{cause}") from error
        value = value.over(value.cells.copy())
        met = list(tape.decisions.items())
        for depth in reversed(range(len(taken), len(met))):
            condition = met[depth][0]
            other = explore(dict(met[:depth]) | {condition: False})
            if other.size != value.size:
                raise places.error_at(condition.place, "the branches give different shapes")
            test = Traced.of(tape, condition, (), "b")
            value = RULES[np.where](test, value, other.reshape(value.shape))
        return value

    return explore({})
