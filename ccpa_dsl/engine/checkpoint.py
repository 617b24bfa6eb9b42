"""Checkpoints: a run's state after a whole round, as a NumPy archive with no pickled object."""

from __future__ import annotations

import hashlib
import json
import os
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ccpa_dsl.base.arrays import Floats
from ccpa_dsl.base.atomic import atomic_open, check_writable
from ccpa_dsl.base.errors import ModelError, ModelWarning
from ccpa_dsl.base.records import Arrays, flatten, unflatten
from ccpa_dsl.base.version import __version__
from ccpa_dsl.engine.run import RunState
from ccpa_dsl.engine.settings import Settings

if TYPE_CHECKING:
    from ccpa_dsl.runtime.problem import Problem

FORMAT = "ccpa-dsl checkpoint"
VERSION = 3
STATE_LAYOUTS = {"auto": 6, "ccpa": 1, "local": 1}
"""Raise one when its method's records or solvers change: older states are then dropped."""
_INTERVAL = 1.0
"""The least seconds between two writes."""
_WRITING_SHARE = 0.05
"""The share of a run's time that writing may take; large states are written less often."""
_START_AFRESH = "name another checkpoint file, or delete this one to start afresh"


class Checkpoint:
    """The file that one run resumes from and saves to."""

    def __init__(self, path: Any, problem: Problem, settings: Settings) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"checkpoint must be the path of a file, not {path!r}")
        self._path = Path(path)
        check_writable(self._path)
        self._problem, self._method, self._seed = problem, settings.method, settings.seed
        self._layout = STATE_LAYOUTS["local" if settings.search == "local" else settings.method]
        self._model = {"code": problem.fingerprint, "inputs": problem.inputs}
        self._identity = _identity(problem, settings)
        self._kept: tuple[Any, Arrays] | None = None
        self._kept_x: Floats | None = None
        self._unsaved = False
        self.interim: Floats | None = None
        """A better point than the run state's, from a round that did not end."""
        self._due = 0.0
        self._failing = False

    def load(self) -> tuple[RunState, Any, str | None] | None:
        """What was last given to `keep`, or None if there is no file yet.

        The method's state fits only the kernels and the solvers that it was made on. With
        others, as in another release, the state is None and the run state carries on.
        """
        if not self._path.exists():
            return None
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                self._check(header)
                arrays = [archive[f"arr_{index}"] for index in range(header["arrays"])]
                if header.get("interim"):
                    self.interim = archive["interim"].reshape(self._problem.size)
            same_code = header["model"]["code"] == self._model["code"]
            fits = header["layout"] == self._layout and (same_code or self._method == "ccpa")
            parts = header["state"]["tuple"] if fits else [header["state"]["tuple"][0], None, None]
            run_state, state, verdict = unflatten(parts, arrays)
            seed = run_state.seed
            if fits and not same_code and not _same_groups(state, self._problem):
                fits, state, verdict = False, None, None
        except ModelError:
            raise
        except Exception as error:  # zipfile, NumPy and json each fail in many ways of their own
            raise self._refusal("this file is damaged, or is not a checkpoint") from error
        if self._seed not in (None, seed):
            raise self._mismatch("seed", seed, self._seed)
        if not fits:
            message = "saved with other generated code or solvers; going on from its best point"
            warnings.warn(ModelWarning(message, file=str(self._path)), stacklevel=2)
        return run_state, state, verdict

    def keep(self, run_state: RunState, state: Any, verdict: str | None) -> None:
        """Remember the run as it stands after a whole round."""
        arrays: Arrays = []
        self._kept = None  # free the old copy before making the new
        self._kept = flatten((run_state, state, verdict), arrays), arrays
        self._kept_x, self._unsaved = run_state.x, True

    def keep_interim(self, x: Floats) -> None:
        """Remember the best point that has been seen, where that is not the kept run state's."""
        interim = None if x is self._kept_x else x
        self.interim, self._unsaved = interim, self._unsaved or interim is not self.interim

    def write_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Write what was last kept. A failure is a warning, since the run is still worth having."""
        if self._kept is None or not self._unsaved:
            return
        started = time.monotonic()
        state, arrays = self._kept
        extra: dict[str, Any] = {} if self.interim is None else {"interim": self.interim}
        header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "release": __version__}
        header |= {"layout": self._layout, "model": self._model, "run": self._identity}
        text = json.dumps({**header, "arrays": len(arrays), "interim": bool(extra), "state": state})
        try:
            with atomic_open(self._path) as file:
                np.savez(file, *arrays, header=np.frombuffer(text.encode(), np.uint8), **extra)
        except ModelError as error:
            if not self._failing:
                message = f"{error.message}; the run goes on without this checkpoint"
                warnings.warn(ModelWarning(message, file=str(self._path)), stacklevel=2)
            self._failing = True
        else:
            self._unsaved = self._failing = False
        now = time.monotonic()
        self._due = now + max(_INTERVAL, (now - started) / _WRITING_SHARE)

    def _check(self, header: dict[str, Any]) -> None:
        if header["format"] != FORMAT:
            raise self._refusal("this file is not a checkpoint")
        if header["version"] > VERSION:
            raise self._refusal(
                f"this checkpoint has format {header['version']}, "
                f"and this ccpa-dsl reads format {VERSION}",
                "upgrade ccpa-dsl",
            )
        if not header["model"].items() & self._model.items():
            raise self._refusal("this checkpoint belongs to another model, or to other data")
        saved = {"gap": None, "search": "global"} | header["run"]  # what older formats lack
        for name, ours in self._identity.items():
            if (theirs := saved.get(name, ours)) != ours:
                raise self._mismatch(name, theirs, ours)

    def _mismatch(self, name: str, theirs: Any, ours: Any) -> ModelError:
        was, now = ("none" if value is None else value for value in (theirs, ours))
        return self._refusal(
            f"this checkpoint belongs to a run with another {name}: {was} then, {now} now",
            f"resume with the same {name}, or {_START_AFRESH}",
        )

    def _refusal(self, message: str, cure: str = _START_AFRESH) -> ModelError:
        return ModelError(message, file=str(self._path), help=cure)


def _identity(problem: Problem, settings: Settings) -> dict[str, Any]:
    """All that must be the same for a run to resume, but for the model and the seed."""
    x0 = settings.x0
    return {
        "rule set": problem.rules,
        "method": settings.method,
        "search": settings.search,
        "evaluation budget": settings.max_evals,
        "target": settings.target,
        "starting point": None if x0 is None else hashlib.sha256(x0.tobytes()).hexdigest()[:16],
        "list of milestones": list(settings.milestones),
        "size of random groups": settings.random_groups,
        "gap": settings.gap,
        "feasibility tolerance": settings.feasibility_tol,
        "back end": settings.backend,
    }


def _same_groups(cycle: Any, problem: Problem) -> bool:
    """Whether every turn of a saved `ccpa` cycle finds its variables in the kernel it names.

    That is all that the method's state knows of the generated code.
    """
    kernels = problem.group_kernels
    return all(
        plan.source < len(kernels)
        and plan.coupled == kernels[plan.source].needs_context
        and np.array_equal(
            kernels[plan.source].variables[plan.first_row :][: len(plan.variables)], plan.variables
        )
        for plan in (turn.plan for turn in cycle.turns)
        if plan.source is not None
    )
