"""Python's memory around the compiler's passes."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from ccpa_dsl.base.errors import ModelError


@contextmanager
def paused_collector() -> Iterator[None]:
    """Trees hold no cycles, and looking for some takes a third of the time on a long formula."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@contextmanager
def short_of_memory(file: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ModelError("the model needs more memory than there is", file=file) from None
