"""The record of one run, and the folder that keeps them."""

from __future__ import annotations

import json
from bisect import bisect_right
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from ccpa_dsl.base.atomic import check_writable, reason, write_atomic
from ccpa_dsl.base.errors import ModelError
from ccpa_dsl.bench.suites import FUNCTIONS
from ccpa_dsl.tables.text import read_text

FORMAT, VERSION = "ccpa-bench record", 1
METHODS = ("ccpa", "ccr", "auto")
MILESTONES = (120_000, 600_000, 3_000_000)
_RECORD_BYTES = 1 << 24


@dataclass(frozen=True)
class Conditions:
    """What runs must have in common to stand in one table."""

    data: str
    """Either "official" or "generated"."""
    rules: str
    max_evals: int
    time_limit: float | None
    target: float | None
    package: str
    """The version of ccpa-dsl."""

    @property
    def milestones(self) -> tuple[int, ...]:
        """The evaluation counts at which errors are reported; the budget is the last."""
        return (*(count for count in MILESTONES if count < self.max_evals), self.max_evals)

    @property
    def label(self) -> str:
        return "official data" if self.data == "official" else "generated instances"


@dataclass(frozen=True)
class RunRecord:
    """One finished run."""

    function: str
    method: str
    seed: int
    conditions: Conditions
    digest: str
    """Of the data files."""
    error: float
    nfev: int
    message: str
    wall_seconds: float
    cpu_seconds: float
    history: list[tuple[int, float]]
    """Evaluations used, and the least error by then. Exact at each milestone."""
    x: list[float]

    def error_at(self, evaluations: float) -> float:
        """The least error within `evaluations`. A run that ended earlier keeps its last."""
        rows = bisect_right(self.history, evaluations, key=lambda row: row[0])
        return self.history[max(rows, 1) - 1][1]


class Archive:
    """The records of one suite, one file a run, under `folder`/records."""

    def __init__(self, folder: Path, suite: str) -> None:
        self._folder, self._suite = folder / "records", suite

    def path(self, function: str, method: str, seed: int) -> Path:
        return self._folder / f"{function.replace('/', '-')}-{method}-seed{seed}.json"

    def prepare(self) -> None:
        """Make the folder, and make sure that it can be written to."""
        make_folder(self._folder)
        check_writable(self._folder / "record.json")

    def save(self, record: RunRecord) -> None:
        document = {"format": FORMAT, "version": VERSION, **asdict(record)}
        write_atomic(self.path(record.function, record.method, record.seed), json.dumps(document))

    def load(self) -> list[RunRecord]:
        """Every record, in order of function, method and seed."""
        records = [self._read(path) for path in self._folder.glob(f"{self._suite}-*.json")]
        return sorted(records, key=lambda r: (r.function, METHODS.index(r.method), r.seed))

    def _read(self, path: Path) -> RunRecord:
        try:
            document = json.loads(read_text(path, limit=_RECORD_BYTES))
            if document["format"] == FORMAT and document["version"] > VERSION:
                raise ModelError(
                    f"the record has version {document['version']}, "
                    f"and this ccpa-dsl reads up to version {VERSION}",
                    file=str(path),
                    help="upgrade ccpa-dsl, or choose another --out",
                )
            record = _record(document)
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise ModelError(
                "this is not a record of a run, or it is damaged",
                file=str(path),
                help="delete it, and the run is made again",
            ) from None
        if path != (own := self.path(record.function, record.method, record.seed)):
            raise ModelError(
                f"this is a copy of the record {own.name}, and would count as another run",
                file=str(path),
                help="give it that name, or move it out of the folder",
            )
        return record


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        message = f"cannot make the folder: {reason(error)}"
        raise ModelError(message, file=str(folder), help="choose another --out") from None


def _record(document: dict[str, Any]) -> RunRecord:
    values = {field.name: document[field.name] for field in fields(RunRecord)}
    values["conditions"] = Conditions(**values["conditions"])
    values["history"] = [(int(count), float(error)) for count, error in values["history"]]
    values |= {name: int(values[name]) for name in ("seed", "nfev")}
    values |= {name: float(values[name]) for name in ("error", "wall_seconds", "cpu_seconds")}
    record = RunRecord(**values)
    known = record.function in FUNCTIONS and record.method in METHODS
    if not (document["format"] == FORMAT and known and record.history):
        raise ValueError
    return record
