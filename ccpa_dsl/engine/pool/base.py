"""The interface of a pool, and the pool that is just this process."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from ccpa_dsl.engine.meter import never

T = TypeVar("T")
R = TypeVar("R")
Halted = Callable[[], bool]
Task = Callable[[Any, T, Halted], R]

POLL_SECONDS = 0.02
GRACE_SECONDS = 0.3
"""How long after a halt a pool still waits for the items under way."""
WORKERS_KEEP_DYING = "one worker after another died on the same piece of work; is memory short?"


class Pool(Protocol):
    """Workers that each hold a copy of one shared object."""

    def run(
        self, task: Task[T, R], items: Sequence[T], halted: Halted = never
    ) -> Iterator[tuple[int, R]]:
        """Yield `index, task(shared, items[index], halted)` for each item, as they finish.

        `task` is a pure module-level function, since the items of a worker that dies are done
        again. Its exceptions are raised here. Once `halted()` is true no item starts, those under
        way see the halt, and those that do not end promptly are left out.
        """

    def close(self) -> None:
        """Release the workers, also in the middle of an item."""


class SerialPool:
    """Does each item in this process."""

    def __init__(self, shared: Any) -> None:
        self._shared = shared

    def run(
        self, task: Task[T, R], items: Sequence[T], halted: Halted = never
    ) -> Iterator[tuple[int, R]]:
        for index, item in enumerate(items):
            if halted():
                return
            yield index, task(self._shared, item, halted)

    def close(self) -> None:
        """There is nothing to release."""
