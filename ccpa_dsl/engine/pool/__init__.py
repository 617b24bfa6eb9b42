"""Pools: the same pure tasks in this process, in local processes or on a Dask cluster."""

from __future__ import annotations

from contextlib import AbstractContextManager, closing
from typing import Any

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.engine.pool.base import FallbackPool, Halted, Pool, SerialPool
from ccpa_dsl.engine.pool.local import LocalPool
from ccpa_dsl.engine.settings import whole_number

__all__ = ["Halted", "Pool", "open_pool"]


def open_pool(
    workers: int = 1, scheduler: str | None = None, shared: Any = None, *, joining: bool = False
) -> AbstractContextManager[Pool]:
    """A pool to use in a `with` statement. `shared` is sent to each worker once.

    `joining` makes this process one of the local workers, and the only one if all the others,
    local or remote, are lost.
    """
    count = whole_number("workers", workers, least=1)
    if scheduler is None and count == 1:
        return closing(SerialPool(shared))
    pool = _parallel_pool(count, scheduler, shared, joining)
    return closing(FallbackPool(pool, shared) if joining else pool)


def _parallel_pool(count: int, scheduler: str | None, shared: Any, joining: bool) -> Pool:
    if scheduler is None:
        return LocalPool(count, shared, joining=joining)
    if count > 1:
        raise ModelError(
            "workers and scheduler cannot be given together",
            help="a scheduler brings its own workers; leave one of the two out",
        )
    from ccpa_dsl.engine.pool.cluster import ClusterPool

    return ClusterPool(scheduler, shared)
