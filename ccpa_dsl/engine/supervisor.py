"""Runs work on a thread of its own, so that the caller's thread can always stop it.

All of a search passes through here, with its set-up and its library calls, so no loop can make a
run deaf. After a halt, work that looks for one ends in order within the grace period. Any other is
abandoned: an exception is raised in its thread, at once or when its library call returns. This
relies only on long library calls releasing Python's lock, as NumPy, SciPy, QDLDL and HiGHS do.
"""

from __future__ import annotations

import ctypes
import math
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from ccpa_dsl.base.halting import Watch, watching
from ccpa_dsl.engine.halting import Halt

T = TypeVar("T")

GRACE_SECONDS = 0.7
"""After a halt. It leaves over half of the promised two seconds for saving the result."""
HEARTBEAT_SECONDS = 1.0
_POLL_SECONDS = 0.05


class Abandoned(BaseException):
    """The work did not end within the grace period. No `except Exception` may swallow it."""


class _Ended(NamedTuple):
    value: Any = None
    error: BaseException | None = None


class _Call(NamedTuple):
    function: Callable[[], None]
    done: threading.Event


class Supervisor:
    def __init__(self, time_limit: float | None = None) -> None:
        self.halt = Halt(time_limit)
        self.watch = Watch(self.halt)
        self.cpu_seconds = 0.0
        """What its threads have used."""
        self._inbox: SimpleQueue[_Call | _Ended] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._halted_at = math.inf

    def run(
        self,
        work: Callable[[], T],
        heartbeat: Callable[[], None] | None = None,
        grace: float = GRACE_SECONDS,
    ) -> T:
        """The result of `work`, or `Abandoned` once `grace` seconds have passed since the halt.

        This thread calls `heartbeat` whenever it has had nothing to do for a second.
        """
        self._inbox = SimpleQueue()
        arguments = self._serve, work, self._inbox
        self._thread = thread = threading.Thread(
            target=copy_context().run, args=arguments, name="ccpa", daemon=True
        )
        thread.start()
        ended = None
        try:
            ended = self._wait(heartbeat, grace)
        except BaseException:  # from a callback, or a second Ctrl-C: let the work close its pool
            self.halt.requested = True
            ended = self._wait(None, grace, serving=False)
            raise
        finally:
            if ended is None:
                self._thread = None
                _abandon(thread)
        if ended is None:
            raise Abandoned
        if ended.error is not None:
            raise ended.error
        return ended.value

    def call(self, function: Callable[[], None]) -> None:
        """From the work: have the caller's thread run `function`, and wait for that."""
        if threading.current_thread() is not self._thread:
            raise Abandoned
        self._inbox.put(call := _Call(function, threading.Event()))
        while not call.done.wait(_POLL_SECONDS):  # An endless wait could not be abandoned.
            pass

    def _serve(self, work: Callable[[], Any], inbox: SimpleQueue[_Call | _Ended]) -> None:
        with suppress(Abandoned):
            try:
                with watching(self.watch):
                    ended = _Ended(work())
            except BaseException as error:
                ended = _Ended(error=error)
            self.cpu_seconds += time.thread_time()
            inbox.put(ended)

    def _wait(
        self, heartbeat: Callable[[], None] | None, grace: float, serving: bool = True
    ) -> _Ended | None:
        idle_since, served = time.perf_counter(), -math.inf
        while True:
            try:
                message = self._inbox.get(timeout=_POLL_SECONDS)
            except Empty:
                message = None
            if isinstance(message, _Ended):
                return message
            if message is not None:
                try:
                    if serving:
                        message.function()
                except BaseException:
                    self.halt.requested = True
                    raise
                finally:
                    message.done.set()
                idle_since = served = time.perf_counter()
            elif self.halt():
                now = time.perf_counter()
                self._halted_at = min(self._halted_at, now)
                for cancel in self.watch.cancellations.copy():
                    cancel()
                if now > max(self._halted_at, served) + grace:
                    return None
            elif heartbeat and (now := time.perf_counter()) > idle_since + HEARTBEAT_SECONDS:
                idle_since = now
                heartbeat()


def _abandon(thread: threading.Thread) -> None:
    """Raise `Abandoned` in the thread, but never in an import, which it would leave half done."""
    if thread.ident is None or (frame := sys._current_frames().get(thread.ident)) is None:
        return
    if any("importlib" in f.f_code.co_filename for f, _ in traceback.walk_stack(frame)):
        retry = threading.Timer(_POLL_SECONDS, _abandon, (thread,))
        retry.daemon = True
        retry.start()
    elif thread.is_alive():
        identifier, exception = ctypes.c_ulong(thread.ident), ctypes.py_object(Abandoned)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(identifier, exception)
