"""Holding BLAS to one thread while any of our work runs, and no longer."""

from __future__ import annotations

import threading
from contextlib import ExitStack

from threadpoolctl import threadpool_limits


class _ThreadLimit:
    """The limit is the whole process's, so its threads share it, and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:  # Each user sets it again, for the libraries that have loaded since.
            self._limits.enter_context(threadpool_limits(1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


ONE_BLAS_THREAD = _ThreadLimit()
