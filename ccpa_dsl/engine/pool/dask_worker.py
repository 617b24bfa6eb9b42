"""What runs on a Dask worker."""

from __future__ import annotations

import pickle
import time
from functools import cached_property
from typing import Any

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.base.version import __version__
from ccpa_dsl.engine.threads import ONE_BLAS_THREAD

_HALT_POLL_SECONDS = 0.1


class Parcel:
    """A pool's shared object. It travels as bytes, and each worker opens it once."""

    def __init__(self, content: bytes, version: str) -> None:
        self._content, self._version = content, version

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self._content, self._version)

    def __call__(self, request: bytes) -> bytes:
        """The pickled answer to a pickled (task, item, name of the halt event)."""
        if self._version != __version__:
            raise ModelError(
                f"a Dask worker has ccpa-dsl {__version__}, and this machine {self._version}",
                help="install the same release everywhere",
            )
        task, item, halt_name = pickle.loads(request)
        shared = self._shared  # first, so that the limit reaches the libraries that it loads
        with ONE_BLAS_THREAD:
            return pickle.dumps(task(shared, item, _RemoteHalt(halt_name)), pickle.HIGHEST_PROTOCOL)

    @cached_property
    def _shared(self) -> Any:
        return pickle.loads(self._content)


class _RemoteHalt:
    """Asks the scheduler now and then whether the client has halted."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._halted = False
        self._next_poll = time.monotonic() + _HALT_POLL_SECONDS

    def __call__(self) -> bool:
        if not self._halted and time.monotonic() >= self._next_poll:
            import distributed

            dask: Any = distributed
            self._halted = dask.Event(self._name).is_set()
            self._next_poll = time.monotonic() + _HALT_POLL_SECONDS
        return self._halted
