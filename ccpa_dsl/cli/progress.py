"""The progress bar of a run, shown only on a terminal."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ccpa_dsl.engine.outcome import Progress


def describe(progress: Progress) -> str:
    """The words beside the bar."""
    parts = [f"best {progress.fun:.8g}"]
    if progress.maxcv:
        parts.append(f"violation {progress.maxcv:.2g}")
    if math.isfinite(progress.gap):
        parts.append(f"bound {progress.bound:.8g}, gap {progress.gap:.2g}")
    if (proved := progress.proved)[1] > 1:
        parts.append(f"{proved[0]:,} of {proved[1]:,} groups proved")
    return ", ".join([*parts, f"{progress.nfev:,} evaluations"])


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None] | None]:
    """A callback for `solve` that draws on standard error, or None if that is no terminal."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield None
        return

    from rich import progress as rich
    from rich.console import Console

    bar = rich.Progress(
        rich.BarColumn(bar_width=12),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        rich.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=5,
        redirect_stdout=False,
    )
    task = bar.add_task("starting", total=None)

    def show(progress: Progress) -> None:
        total = None if progress.fraction is None else 1.0
        bar.update(task, description=describe(progress), total=total, completed=progress.fraction)

    bar.start()
    try:
        yield show
    finally:
        with suppress(OSError):  # the terminal has closed, and the result must still be saved
            bar.stop()
