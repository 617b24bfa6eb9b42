"""A pool on the workers of a Dask scheduler."""

from __future__ import annotations

import math
import operator
import pickle
import queue
import time
import uuid
import warnings
from asyncio import CancelledError
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError as CancelledFuture
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import Any

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.base.halting import never
from ccpa_dsl.base.version import __version__
from ccpa_dsl.engine.pool.base import (
    GRACE_SECONDS,
    POLL_SECONDS,
    WORKERS_KEEP_DYING,
    Halted,
    R,
    T,
    Task,
    WorkersLost,
)
from ccpa_dsl.engine.pool.dask_worker import Parcel

CONNECT_SECONDS = 3
PATIENCE_SECONDS = 30
"""How long a scheduler may be without workers before the pool gives up."""
SILENCE_SECONDS = 10
"""A scheduler that takes longer to answer a question is frozen, or out of reach."""
_CENSUS_SECONDS = 1.0
_HOW_TO_START = "start one with `dask scheduler`, and its workers with `dask worker ADDRESS`"


class ClusterPool:
    """Sends items to a running scheduler. Its workers need the package, and no shared files.

    The scheduler sees only bytes and standard functions, so it does not need the package.
    """

    def __init__(self, address: Any, shared: Any) -> None:
        self._dask = _distributed()
        self._lost_touch = False
        self._address = address
        self._client = self._connect()
        # A task, unlike scattered data, is run again if the workers that hold its result die.
        parcel = Parcel(pickle.dumps(shared, pickle.HIGHEST_PROTOCOL), __version__)
        self._parcel = self._submit(pickle.loads, pickle.dumps(parcel))
        self._last_census = self._last_staffed = time.monotonic()

    def run(
        self, task: Task[T, R], items: Sequence[T], halted: Halted = never
    ) -> Iterator[tuple[int, R]]:
        if halted():
            return
        halt = f"ccpa-halt-{uuid.uuid4().hex}"  # the name of a Dask event
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pending = {}
        give_up = math.inf
        try:
            # Left alone, Dask would queue every item on the worker that has the parcel.
            for (index, item), worker in zip(enumerate(items), cycle(self._census() or [None])):
                request = pickle.dumps((task, item, halt), pickle.HIGHEST_PROTOCOL)
                future = self._submit(operator.call, self._parcel, request, worker=worker)
                pending[future] = index
                future.add_done_callback(finished.put)
            while pending and time.monotonic() < give_up:
                if halted() and give_up == math.inf:
                    give_up = time.monotonic() + GRACE_SECONDS
                    self._ask("event_set", name=halt)
                if (news := self._collect(finished)) is not None:
                    yield pending.pop(news[0]), pickle.loads(news[1])
        finally:
            if pending and self._connected:
                with suppress(WorkersLost):
                    self._ask("event_set", name=halt)
                for future in pending:
                    future.release()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_SECONDS)

    @property
    def _connected(self) -> bool:
        return self._client.status == "running" and not self._lost_touch

    def _connect(self) -> Any:
        example = "an address looks like tcp://HOST:8786"
        if not isinstance(self._address, str) or not self._address.strip():
            raise ModelError(f"{self._address!r} is not a scheduler's address", help=example)
        try:
            return self._dask.Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError:
            message = f"no Dask scheduler answers at {self._address}"
            raise ModelError(message, help=_HOW_TO_START) from None
        except (ValueError, TypeError, OverflowError) as error:
            message = f"{self._address!r} is not a scheduler's address: {error}"
            raise ModelError(message, help=example) from None

    def _submit(self, function: Any, *arguments: Any, worker: str | None = None) -> Any:
        placing = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with warnings.catch_warnings(), self._in_touch():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False, **placing)

    def _collect(self, finished: queue.SimpleQueue[Any]) -> tuple[Any, bytes] | None:
        """A finished future with its answer, or None if there is no news."""
        try:
            future = finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            if time.monotonic() > self._last_census + _CENSUS_SECONDS:
                self._census()
            return None
        if future.cancelled():
            raise self._lost()
        try:
            return future, future.result(timeout=CONNECT_SECONDS)
        except TimeoutError:  # its worker died with the answer, and Dask is doing it again
            future.add_done_callback(finished.put)
        except (self._dask.comm.CommClosedError, CancelledError, CancelledFuture):
            raise self._lost() from None
        except self._dask.KilledWorker:
            raise WorkersLost(WORKERS_KEEP_DYING) from None
        except ModuleNotFoundError as error:
            raise ModelError(
                f"a Dask worker has no module {error.name}",
                help=f"install ccpa-dsl[cluster]=={__version__} on every worker",
            ) from None
        return None

    def _census(self) -> list[str]:
        """The workers' addresses, once for each thread."""
        threads = self._ask("ncores")
        self._last_census = time.monotonic()
        if threads:
            self._last_staffed = self._last_census
        elif self._last_census > self._last_staffed + PATIENCE_SECONDS:
            raise WorkersLost(
                f"the Dask scheduler at {self._address} has had no worker for {PATIENCE_SECONDS} s",
                help=f"start some with `dask worker {self._address}`",
            )
        turns = range(max(threads.values(), default=0))
        return [worker for turn in turns for worker, count in threads.items() if turn < count]

    def _ask(self, operation: str, **arguments: Any) -> Any:
        """An operation of the scheduler. The client's own methods would wait for ever."""
        with self._in_touch():
            question = getattr(self._client.scheduler, operation)
            return self._client.sync(question, callback_timeout=SILENCE_SECONDS, **arguments)

    @contextmanager
    def _in_touch(self) -> Iterator[None]:
        """Around a call that runs none of our code, so that any failure is the connection's."""
        if not self._connected:
            raise self._lost()
        try:
            yield
        except (Exception, CancelledError) as error:
            raise self._lost() from error

    def _lost(self) -> WorkersLost:
        self._lost_touch = True
        return WorkersLost(
            f"lost the Dask scheduler at {self._address}",
            help="start it again; a checkpoint or a benchmark's records resume where they stopped",
        )


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise ModelError(
            "a scheduler needs dask.distributed, which is not installed",
            help="pip install 'ccpa-dsl[cluster]'",
        ) from None
    return distributed
