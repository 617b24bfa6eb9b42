"""A pool of processes on this machine."""

from __future__ import annotations

import json
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from contextvars import copy_context
from typing import IO, Any

from ccpa_dsl.base.halting import never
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
from ccpa_dsl.engine.pool.worker import HALT, receive, send

# The pipes move off the standard streams before any library loads. One that prints would garble
# the answers, and on Windows one that inspects standard input waits for ever while a thread is
# reading it (github.com/numpy/numpy/issues/24290). Ctrl-C is for the parent, which sends a halt.
_PROGRAM = """\
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
requests, answers = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = {path}
from ccpa_dsl.engine.pool.worker import serve
serve(requests, answers)
"""
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_PIPE_BYTES = 1 << 20
_DEATHS_PER_ITEM = 5
"""After so many, the item is taken to be what kills the workers."""

Answer = bytes | tuple[bool, Any] | None
"""Whether the task succeeded and what came of it, pickled by a process; None if that died."""
Answers = queue.SimpleQueue[tuple["_Worker | None", Answer]]


class _Worker:
    """One process, with a thread for each of its pipes, so that the pool never blocks on it."""

    def __init__(self, answers: Answers) -> None:
        path = json.dumps([str(entry) for entry in sys.path], ensure_ascii=False)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM.format(path=path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_COUNTS, "1"),
            # Out of the terminal's reach: the first on POSIX, the second on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        _widen(self._process.stdin, self._process.stdout)
        self.outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        for work, arguments in (
            (self._write, (self._process.stdin,)),
            (self._read, (self._process.stdout, answers)),
        ):
            threading.Thread(target=work, args=arguments, daemon=True).start()

    def kill(self) -> None:
        self._process.kill()
        self.outbox.put(None)
        self._process.wait()

    def _write(self, stream: IO[bytes]) -> None:
        with suppress(OSError), stream:
            while (message := self.outbox.get()) is not None:
                send(stream, message)

    def _read(self, stream: IO[bytes], answers: Answers) -> None:
        with suppress(OSError, EOFError), stream:
            while True:
                answers.put((self, receive(stream)))
        answers.put((self, None))


def _widen(*pipes: Any) -> None:
    """Let a job's state pass in one write, where the system allows it."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            for pipe in pipes:
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


class LocalPool:
    """Up to `count` processes, each started when there is work for it, and again if it dies.

    With `joining`, this process is one of them. It takes the first item of each batch on a thread,
    which saves sending the largest state there and back.
    """

    def __init__(self, count: int, shared: Any, *, joining: bool = False) -> None:
        self._count = count - joining
        self._joining = joining
        self._home_item: int | None = None
        self._shared = shared
        self._greeting = b""
        self._answers: Answers = queue.SimpleQueue()
        self._idle: list[_Worker] = []
        self._busy: dict[_Worker, int] = {}

    def run(
        self, task: Task[T, R], items: Sequence[T], halted: Halted = never
    ) -> Iterator[tuple[int, R]]:
        waiting, deaths = deque(range(len(items))), Counter[int]()
        give_up, lost = math.inf, ""
        try:
            # An item at home works on the caller's own state, so it is never left running.
            while self._home_item is not None or (
                (waiting or self._busy) and time.monotonic() < give_up
            ):
                if halted():
                    waiting.clear()
                    if give_up == math.inf:
                        give_up = time.monotonic() + GRACE_SECONDS
                        for worker in self._busy:
                            worker.outbox.put(HALT)
                if joins := bool(waiting and self._joining and self._home_item is None):
                    self._home_item = own = waiting.popleft()
                try:
                    while waiting and len(self._busy) < self._count:
                        self._assign(waiting.popleft(), task, items)
                except OSError as error:
                    lost = f"a worker could not be started: {error.strerror}"
                if joins:
                    work = self._work_at_home, task, items[own], halted
                    threading.Thread(target=copy_context().run, args=work, daemon=True).start()
                match self._collect():
                    case index, None:
                        deaths[index] += 1
                        if deaths[index] == _DEATHS_PER_ITEM:
                            lost = WORKERS_KEEP_DYING
                        waiting.appendleft(index)
                    case index, answer:
                        succeeded, value = (
                            pickle.loads(answer) if isinstance(answer, bytes) else answer
                        )
                        if not succeeded:
                            raise value
                        yield index, value
                if lost:
                    waiting.clear()
                    self._kill_busy()
        finally:
            self._kill_busy()
        if lost:
            raise WorkersLost(lost)

    def close(self) -> None:
        self._kill_busy()
        while self._idle:
            self._idle.pop().kill()

    def _work_at_home(self, task: Task[T, R], item: T, halted: Halted) -> None:
        try:
            self._answers.put((None, (True, task(self._shared, item, halted))))
        except Exception as error:
            self._answers.put((None, (False, error)))

    def _kill_busy(self) -> None:
        while self._busy:
            self._busy.popitem()[0].kill()

    def _assign(self, index: int, task: Task[T, R], items: Sequence[T]) -> None:
        if not self._idle:
            self._idle.append(_Worker(self._answers))
            self._greeting = self._greeting or pickle.dumps(self._shared, pickle.HIGHEST_PROTOCOL)
            self._idle[0].outbox.put(self._greeting)
        worker = self._idle.pop()
        self._busy[worker] = index
        worker.outbox.put(pickle.dumps((task, items[index]), pickle.HIGHEST_PROTOCOL))

    def _collect(self) -> tuple[int, Answer] | None:
        """An item's index with its answer, or with None if its worker died; None if no news."""
        try:
            worker, answer = self._answers.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None
        if worker is None:
            index, self._home_item = self._home_item, None
            return None if index is None else (index, answer)
        index = self._busy.pop(worker, None)
        if answer is None:
            worker.kill()
            self._idle = [other for other in self._idle if other is not worker]
        elif index is not None:
            self._idle.append(worker)
        return None if index is None else (index, answer)
