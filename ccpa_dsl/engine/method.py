"""What the driver asks of a method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from ccpa_dsl.engine.minima import MetMinima
from ccpa_dsl.engine.outcome import SolverNote

if TYPE_CHECKING:
    from ccpa_dsl.engine.run import Run
    from ccpa_dsl.runtime.kernel import Kernel


class Method(Protocol):
    """A search that advances by rounds. It is built from the problem alone.

    All that it learns lives in its state (see `state.py`), so a run can stop after any round and
    resume in another process. Nothing but a halt may depend on the clock or on the workers.
    """

    @property
    def kernels(self) -> Sequence[Kernel]:
        """Those that native code would speed up."""

    def start(self, run: Run) -> Any:
        """The state before the first round. `run.x` is the starting point, already evaluated."""

    def step(self, run: Run, state: Any) -> str | None:
        """Run one round, changing `state` in place. Return why the search is over, or None.

        A round that spends no evaluation says that `run.left` is too little to use.
        """

    def work(self, run: Run, state: Any) -> float:
        """The seconds that the run has taken, as the cost model estimates them."""

    def notes(self, state: Any) -> tuple[SolverNote, ...]:
        """Which solver each kind of group got."""


@runtime_checkable
class KeepsMinima(Protocol):
    def minima(self, state: Any) -> tuple[MetMinima, ...]:
        """The local minima that the method has met."""
