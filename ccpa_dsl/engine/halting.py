"""What ends a run from outside: the time limit, a callback, Ctrl-C, SIGTERM and SIGHUP."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_ECHO_SECONDS = 1.0
"""`timeout` and some shells send one signal twice within microseconds; a person cannot."""


class Halt:
    """Call it to learn whether work should stop. Once true, it stays true."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._started = time.monotonic()
        self._deadline = self._started + (time_limit or math.inf)
        self._signalled = math.inf
        self.signal = 0
        """The signal that has come, or 0. Any other outranks Ctrl-C, which a caller may ignore."""
        self.requested = False

    def __call__(self) -> bool:
        return self.requested or self.signal != 0 or time.monotonic() >= self._deadline

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def reason(self) -> str:
        if self.signal:
            return "interrupted"
        return "stopped by the callback" if self.requested else "reached the time limit"

    def lift_time_limit(self) -> None:
        """For work that follows the search, and that only a signal may stop."""
        self._deadline = math.inf

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Turn the signals that end a program into a halt. Only the main thread can.

        Read `signal` after the block: until then, one can still come.
        """
        previous = {}
        if threading.current_thread() is threading.main_thread():
            previous = {n: signal.signal(n, self._receive) for n in _ending_signals()}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        now = time.monotonic()
        self._signalled = min(self._signalled, now)
        if self.signal in (0, signal.SIGINT):
            self.signal = number
        if number == signal.SIGINT and now > self._signalled + _ECHO_SECONDS:
            raise KeyboardInterrupt


def _ending_signals() -> list[signal.Signals]:
    """SIGHUP is left out where there is none, and where it is ignored, as under `nohup`."""
    hangup = getattr(signal, "SIGHUP", None)
    wanted = hangup is not None and signal.getsignal(hangup) is not signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if wanted else [])]
