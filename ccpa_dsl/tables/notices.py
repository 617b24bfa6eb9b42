"""Pass on the reader's warnings: as values to a caller that collects them, or else to Python."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ccpa_dsl.base.errors import ModelWarning

_collector: ContextVar[list[ModelWarning] | None] = ContextVar("collector", default=None)


def tell(warning: ModelWarning) -> None:
    if (found := _collector.get()) is None:
        warnings.warn(warning, stacklevel=2)
    else:
        found.append(warning)


@contextmanager
def collected() -> Iterator[list[ModelWarning]]:
    """The warnings of this thread's reading. The process's warning filters are left alone."""
    found: list[ModelWarning] = []
    token = _collector.set(found)
    try:
        yield found
    finally:
        _collector.reset(token)
