"""The interface of a pool, and the pool that is just this process."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.base.halting import never

T = TypeVar("T")
R = TypeVar("R")
Halted = Callable[[], bool]
Task = Callable[[Any, T, Halted], R]

POLL_SECONDS = 0.02
GRACE_SECONDS = 0.3
"""How long after a halt a pool still waits for the items under way."""
WORKERS_KEEP_DYING = "one worker after another died on the same piece of work (is memory short?)"


class WorkersLost(ModelError):
    """A pool has no workers left that could do its items."""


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


class FallbackPool:
    """Another pool until that loses its workers, and this process from then on."""

    def __init__(self, pool: Pool, shared: Any) -> None:
        self._pool, self._shared = pool, shared

    def run(
        self, task: Task[T, R], items: Sequence[T], halted: Halted = never
    ) -> Iterator[tuple[int, R]]:
        waiting = dict(enumerate(items))
        try:
            for index, answer in self._pool.run(task, items, halted):
                del waiting[index]
                yield index, answer
        except WorkersLost as error:
            warnings.warn(ModelWarning(f"{error.message}; going on in this process"), stacklevel=2)
            self._pool.close()
            self._pool, indices = SerialPool(self._shared), list(waiting)
            for place, answer in self._pool.run(task, list(waiting.values()), halted):
                yield indices[place], answer

    def close(self) -> None:
        self._pool.close()
