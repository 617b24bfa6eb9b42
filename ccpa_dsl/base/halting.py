"""What running work shares with whoever may stop it.

The engine's supervisor stops any work by force. Work that looks here stops sooner, and in order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from ccpa_dsl.base.arrays import Floats, Ints


class Interrupted(Exception):
    """The run is halting."""


def never() -> bool:
    """The halt signal of work that nothing can halt."""
    return False


@dataclass(frozen=True)
class Watch:
    """Another thread reads the two collections, so they change only by single operations."""

    halted: Callable[[], bool] = never
    cancellations: list[Callable[[], None]] = field(default_factory=list)
    """Each asks a library call that is under way to return."""
    proposals: dict[tuple[int, int], tuple[Ints, Floats]] = field(default_factory=dict)
    """Variables and their values in the round under way. A later entry overrides an earlier."""

    def latest(self, x: Floats) -> Floats:
        """`x` with the proposals in it. They are not evaluated, and may be half written."""
        x = x.copy()
        for variables, values in self.proposals.copy().values():
            x[variables] = values
        return x


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(watch: Watch) -> Iterator[None]:
    token = _watch.set(watch)
    try:
        yield
    finally:
        _watch.reset(token)


@contextmanager
def halting_when(halted: Callable[[], bool]) -> Iterator[None]:
    """Within this block, `check_halt` follows `halted`."""
    with watching(replace(_watch.get() or Watch(), halted=halted)):
        yield


def check_halt() -> None:
    if (watch := _watch.get()) and watch.halted():
        raise Interrupted


@contextmanager
def cancellable(cancel: Callable[[], None]) -> Iterator[None]:
    """Around a library call that `cancel` can cut short from another thread."""
    cancellations = watch.cancellations if (watch := _watch.get()) else []
    cancellations.append(cancel)
    try:
        yield
    finally:
        cancellations.remove(cancel)


def expose(variables: Ints, values: Floats) -> None:
    """Let a run that ends in mid-round find some groups' best `values`, which may yet change."""
    if watch := _watch.get():
        key = int(variables[0, 0]), len(variables)
        watch.proposals.pop(key, None)
        watch.proposals[key] = variables, values
