"""Make the runs that have no record yet, and keep each one's record as it ends."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.bench.instances import Instance, build_instance
from ccpa_dsl.bench.records import Archive, Conditions, RunRecord
from ccpa_dsl.bench.suites import SuiteFunction
from ccpa_dsl.engine.driver import drive
from ccpa_dsl.engine.halting import Halt
from ccpa_dsl.engine.pool import Halted, open_pool
from ccpa_dsl.engine.settings import check_settings
from ccpa_dsl.engine.supervisor import Supervisor

CCR_GROUP_SIZE = 100


@dataclass(frozen=True)
class CampaignPlan:
    """One run for each function, method and seed."""

    functions: Sequence[SuiteFunction]
    methods: Sequence[str]
    seeds: Sequence[int]
    conditions: Conditions
    folders: Sequence[Path]


class _Trial(NamedTuple):
    function: str
    method: str
    seed: int
    conditions: Conditions


class Campaign:
    """What is left of a plan. Making one checks the data, the folder and its earlier records."""

    def __init__(self, plan: CampaignPlan, archive: Archive) -> None:
        self._archive = archive
        earlier = archive.load()
        for record in earlier:
            self._check_conditions(record, plan.conditions)
        self._instances = {
            function.name: build_instance(function, plan.folders, plan.conditions.rules)
            for function in plan.functions
        }
        for record in earlier:
            self._check_data(record)
        archive.prepare()
        done = {(record.function, record.method, record.seed) for record in earlier}
        # Seed by seed, so that a campaign cut short has its runs spread over all the functions.
        trials = [
            _Trial(function.name, method, seed, plan.conditions)
            for seed in plan.seeds
            for function in plan.functions
            for method in plan.methods
        ]
        self._pending = [trial for trial in trials if trial[:3] not in done]
        self.total = len(trials)
        self.finished = self.total - len(self._pending)

    def run(
        self, workers: int, scheduler: str | None, report: Callable[[RunRecord], object]
    ) -> int:
        """Make the pending runs. Returns the number of the signal that stopped them, or 0."""
        if not self._pending:
            return 0
        halt = Halt()
        with halt.on_signals(), open_pool(workers, scheduler, self._instances) as pool:
            for _, record in pool.run(_perform, self._pending, halt):
                if record is not None:
                    self._archive.save(record)
                    self.finished += 1
                    report(record)
        return halt.signal

    def _check_conditions(self, record: RunRecord, wanted: Conditions) -> None:
        for name, value in asdict(wanted).items():
            if (earlier := getattr(record.conditions, name)) != value:
                setting = "ccpa-dsl" if name == "package" else "--" + name.replace("_", "-")
                earlier, value = ("not set" if v is None else v for v in (earlier, value))
                raise self._refusal(record, f"{setting} was {earlier}, and is now {value}")

    def _check_data(self, record: RunRecord) -> None:
        instance = self._instances.get(record.function)
        if instance is not None and instance.digest != record.digest:
            raise self._refusal(record, "its data files held other numbers")

    def _refusal(self, record: RunRecord, difference: str) -> ModelError:
        return ModelError(
            f"this run was made with other settings: {difference}",
            file=str(self._archive.path(record.function, record.method, record.seed)),
            help="repeat its settings to go on, or choose another --out",
        )


def _perform(instances: Mapping[str, Instance], trial: _Trial, halted: Halted) -> RunRecord | None:
    """The record of one run, or None if it was stopped from outside."""
    instance, conditions, ccr = instances[trial.function], trial.conditions, trial.method == "ccr"
    limits = conditions.max_evals, conditions.time_limit, conditions.target
    settings = replace(
        check_settings(instance.problem, "ccpa" if ccr else trial.method, trial.seed, *limits),
        milestones=conditions.milestones,
        # The paper's experiments must repeat whether or not a machine has a C compiler.
        backend="auto" if trial.method == "auto" else "numpy",
        random_groups=CCR_GROUP_SIZE if ccr else None,
    )
    # A Dask worker may run several trials in one process, each on a thread of its own.
    wall, cpu, supervisor = time.perf_counter(), time.thread_time(), Supervisor(settings.time_limit)
    result = drive(instance.problem, settings, supervisor, lambda _: halted())
    if halted():
        return None
    return RunRecord(
        *trial,
        digest=instance.digest,
        error=result.fun,
        nfev=result.nfev,
        message=result.message,
        wall_seconds=time.perf_counter() - wall,
        cpu_seconds=time.thread_time() - cpu + supervisor.cpu_seconds,
        history=[(int(count), error) for count, error in result.history.tolist()],
        x=result.x.tolist(),
    )
